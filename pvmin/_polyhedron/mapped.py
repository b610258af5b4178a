"""An objective over coordinates u, where x is ``matrix @ u``: the paper's section 5."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator, lsqr

from .._core.linalg.formats import dense, sparse
from .._problem import Array, Index, Matrix, Outcome, Problem, Progress
from .described import Description

#: The user's gradients are kept at this many points, since ``matrix.T`` cannot be undone.
REMEMBERED = 4
#: A dense Hessian is formed for at most this many coordinates; beyond, it stays a product.
LARGEST_HESSIAN = 500


class Mapped:
    """``f(matrix @ u)`` and its derivatives. Its methods pickle if the user's functions do."""

    def __init__(self, problem: Problem, description: Description) -> None:
        self._fun, self._args, self._size = problem.fun, problem.args, len(problem.x0)
        self._jac: Any = problem.jac
        self._partial: Any = problem.partial
        self._hess: Any = problem.hess
        self._hessp: Any = problem.hessp
        self._system, self.matrix = description
        self._transpose = self.matrix.T
        self._gradients: deque[tuple[Array, Array]] = deque(maxlen=REMEMBERED)
        self._npartial = 0

    def pose(self, problem: Problem) -> Problem:
        """The problem with these functions in place of the user's."""
        return problem._replace(
            fun=self.both if self._jac is True else self.fun,
            jac=self.jac if callable(self._jac) else self._jac,
            partial=None if self._partial is None else self.partial,
            hess=None if self._hess is None else self.hess,
            hessp=None if self._hessp is None else self.hessp,
            args=(),
        )

    def fun(self, u: Array) -> Any:
        return self._fun(_times(self.matrix, u), *self._args)

    def both(self, u: Array) -> Any:
        answer = self.fun(u)
        is_sequence = isinstance(answer, (tuple, list)) or getattr(answer, "ndim", 0) > 0
        if not is_sequence or len(answer) < 2:
            return answer  # for the engine to refuse
        if isinstance(answer[0], float) and not np.isfinite(answer[0]):
            return answer[0], np.full(len(u), np.nan)
        return answer[0], self._inward(u, _vector("jac", answer[1], self._size))

    def jac(self, u: Array) -> Array:
        answer = self._jac(_times(self.matrix, u), *self._args)
        return self._inward(u, _vector("jac", answer, self._size))

    def partial(self, u: Array, indices: Index) -> Array:
        if len(indices) == len(u):
            return self._inward(u, self._partials(u, np.arange(self._size)))[indices]
        rows, gradient = self._transpose[indices], np.zeros(self._size)
        needed = np.unique(rows.nonzero()[1]).astype(np.intp)
        if len(needed):
            gradient[needed] = self._partials(u, needed)
        return _times(rows, gradient)

    def hessp(self, u: Array, p: Array) -> Array:
        answer = self._hessp(_times(self.matrix, u), _times(self.matrix, p), *self._args)
        return _times(self._transpose, _vector("hessp", answer, self._size))

    def hess(self, u: Array) -> Matrix:
        hessian = self._hess(_times(self.matrix, u), *self._args)
        if not (sp.issparse(hessian) or hasattr(hessian, "matvec")):
            hessian = np.atleast_2d(np.asarray(hessian, dtype=float))
        if hessian.shape != (self._size, self._size):
            raise ValueError(
                f"hess returned shape {hessian.shape}; expected shape ({self._size}, {self._size})."
            )
        return _congruent(self._transpose, hessian, len(u) <= LARGEST_HESSIAN)

    def progress(self, now: Progress) -> Progress:
        """The same state in the user's variables."""
        gradient = self._recall(now.x)
        return now._replace(
            x=_times(self.matrix, now.x), jac=self._fit(now.jac) if gradient is None else gradient
        )

    def restore(self, outcome: Outcome) -> None:
        """Put the outcome into the user's variables."""
        u = outcome.x
        if self._recall(u) is None and np.isfinite(outcome.jac).all():
            if callable(self._jac):
                outcome.njev += 1
                self.jac(u)
            elif self._partial is not None:
                self.partial(u, np.arange(len(u)))
        gradient = self._recall(u)
        outcome.jac = self._fit(outcome.jac) if gradient is None else gradient
        outcome.x, outcome.npartial = _times(self.matrix, u), self._npartial
        outcome.bound_multipliers = np.zeros(self._size)
        if outcome.hess_inv is not None:
            outcome.hess_inv = _congruent(self.matrix, outcome.hess_inv, True)
        if outcome.unresolved is not None:
            outcome.unresolved = _congruent(self.matrix, outcome.unresolved, True)
        if outcome.vertices is not None:
            outcome.vertices = sp.csr_array(outcome.vertices) @ self._transpose

    def _partials(self, u: Array, indices: Index) -> Array:
        self._npartial += len(indices)
        answer = self._partial(_times(self.matrix, u), indices.copy(), *self._args)
        return _vector("partial", answer, len(indices))

    def _inward(self, u: Array, gradient: Array) -> Array:
        self._gradients.appendleft((u.copy(), gradient))
        return _times(self._transpose, gradient)

    def _recall(self, u: Array) -> Array | None:
        return next((g.copy() for at, g in self._gradients if np.array_equal(at, u)), None)

    def _fit(self, slopes: Array) -> Array:
        """A short gradient in the user's variables that has those slopes along the set."""
        if not np.isfinite(slopes).all():
            return np.full(self._size, np.nan)
        system = self._system
        rows, movable = sparse(system.rows, len(slopes)), system.lower < system.upper
        span = sp.hstack([sp.csr_array(self._transpose), rows.T], format="csr")[movable]
        with np.errstate(all="ignore"):
            fitted: Array = lsqr(span, slopes[movable], atol=1e-13, btol=1e-13)[0]
        return fitted[: self._size]


def _times(matrix: Matrix, vector: Array) -> Array:
    with np.errstate(all="ignore"):
        product: Array = matrix @ vector
    return product


def _congruent(outer: Matrix, inner: Matrix, may_fill: bool) -> Matrix:
    """``outer @ inner @ outer.T``: sparse if both are, else dense if allowed, else an operator."""
    with np.errstate(all="ignore"):
        if sp.issparse(outer) and sp.issparse(inner):
            return sp.csr_array(outer @ inner @ outer.T)
        if may_fill and not hasattr(inner, "matvec"):
            return dense(outer @ (outer @ inner).T)
    middle, size = aslinearoperator(inner), outer.shape[0]

    def product(p: Array) -> Array:
        return _times(outer, middle.matvec(_times(outer.T, p)))

    return LinearOperator((size, size), product, product, dtype=float)


def _vector(name: str, answer: Any, size: int) -> Array:
    try:
        if isinstance(answer, np.ma.MaskedArray):
            answer = np.ma.filled(answer.astype(float), np.nan)
        vector = np.array(answer.toarray() if sp.issparse(answer) else answer, dtype=float)
    except (TypeError, ValueError):
        vector = np.zeros(0)
    if vector.size != size or answer is None:
        raise ValueError(
            f"{name} returned {type(answer).__name__} of shape {vector.shape}; "
            f"expected {size} real numbers."
        )
    return vector.ravel()
