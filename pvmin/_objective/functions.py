"""The user's callables: counted, and their answers checked."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.arrays import Array, Index, Matrix
from .._core.guard import Guard
from .._core.monitor import Limits, limit_reached

Function = Callable[..., Any]
Mapper = Callable[[Callable[[Array], Any], Iterable[Array]], Iterable[Any]]


def _describe(answer: object) -> str:
    shape = getattr(answer, "shape", (len(answer),) if isinstance(answer, (list, tuple)) else None)
    return type(answer).__name__ + ("" if shape is None else f" of shape {shape}")


def _numbers(answer: Any) -> Array | None:
    """A float copy, or None if the answer is not made of real numbers."""
    try:
        array = np.array(answer.toarray() if sp.issparse(answer) else answer)
        if (
            answer is None
            or array.dtype.kind in "SU"
            or (array.dtype.kind == "c" and array.imag.any())
        ):
            return None
        return array.real.astype(float, copy=False)
    except (TypeError, ValueError):
        return None


def read_value(answer: Any) -> float:
    if isinstance(answer, float):
        return float(answer)
    array = _numbers(answer)
    if array is None or array.size != 1:
        hint = " If it returns the value and the gradient, pass jac=True." * isinstance(
            answer, tuple
        )
        raise ValueError(f"fun returned {_describe(answer)}; expected one real number.{hint}")
    return float(array.item())


def read_vector(name: str, answer: Any, size: int) -> Array:
    if type(answer) is np.ndarray and answer.shape == (size,) and answer.dtype.kind == "f":
        return answer.astype(float)
    array = _numbers(answer)
    if array is None or array.size != size:
        raise ValueError(f"{name} returned {_describe(answer)}; expected {size} real numbers.")
    return array.ravel()


@dataclass(frozen=True)
class _Bound:
    """fun with its arguments, in a form that other processes can unpickle."""

    fun: Function
    args: tuple[Any, ...]

    def __call__(self, x: Array) -> Any:
        return self.fun(x, *self.args)


class Functions:
    """fun and its derivatives, in the user's variables. Each call may overwrite its x."""

    def __init__(
        self,
        fun: Function,
        jac: Function | bool,
        partial: Function | None,
        args: tuple[Any, ...],
        guard: Guard,
        limits: Limits,
        maxfev: float,
    ) -> None:
        self._fun, self._jac, self._partial, self._args = fun, jac, partial, args
        self._guard, self._limits, self._maxfev = guard, limits, maxfev
        self.has_partial = partial is not None
        self.has_gradient = jac is not False or self.has_partial
        self.nfev = self.njev = self.npartial = 0

    def _spend(self, calls: int) -> None:
        # The first call is always made, so that there is a point to return.
        if self.nfev:
            if self.nfev + calls > self._maxfev:
                raise limit_reached("Evaluation", "maxfev", self._maxfev)
            self._limits.check_time()
        self.nfev += calls

    def value(self, x: Array) -> tuple[float, Array | None]:
        """The value, and the gradient if fun returns that too."""
        self._spend(1)
        answer = self._guard(self._fun, x, *self._args)
        if self._jac is not True:
            return read_value(answer), None
        if not isinstance(answer, (tuple, list)) or len(answer) != 2:
            raise ValueError(
                f"fun returned {_describe(answer)}; with jac=True, expected (value, gradient)."
            )
        self.njev += 1
        value = read_value(answer[0])
        return value, read_vector("jac", answer[1], len(x)) if np.isfinite(value) else None

    def values(self, points: list[Array], mapper: Mapper | None) -> Array:
        """The values at several points, through `mapper` if there is one."""
        if mapper is None:
            return np.array([self.value(x)[0] for x in points])
        self._spend(len(points))
        answers = self._guard(lambda: list(mapper(_Bound(self._fun, self._args), points)))
        # Dask's `Client.map` and executors' `submit` hand back futures.
        return np.array([read_value(a.result() if hasattr(a, "result") else a) for a in answers])

    def gradient(self, x: Array) -> Array:
        if not callable(self._jac):
            return self.partials(x, np.arange(len(x)))
        self.njev += 1
        return read_vector("jac", self._guard(self._jac, x, *self._args), len(x))

    def partials(self, x: Array, indices: Index) -> Array:
        assert self._partial is not None
        self.npartial += len(indices)
        return read_vector(
            "partial", self._guard(self._partial, x, indices.copy(), *self._args), len(indices)
        )

    def hessian(self, hess: Function | None, hessp: Function | None, x: Array) -> Matrix:
        """An array, a sparse array, or a function that multiplies by the Hessian at x."""
        n = len(x)
        if hess is None:
            assert hessp is not None
            return lambda p: read_vector("hessp", self._guard(hessp, x.copy(), p, *self._args), n)
        answer = self._guard(hess, x, *self._args)
        operator = hasattr(answer, "matvec")
        matrix = (
            answer if operator or sp.issparse(answer) else np.atleast_2d(np.asarray(answer, float))
        )
        if matrix.shape != (n, n):
            raise ValueError(f"hess returned {_describe(answer)}; expected shape ({n}, {n}).")
        if operator:
            return lambda p: read_vector("hess", self._guard(answer.matvec, p), n)
        return sp.csr_array(matrix) if sp.issparse(matrix) else matrix
