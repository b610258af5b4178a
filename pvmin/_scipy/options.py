"""The options: their names, defaults and checks."""

from __future__ import annotations

import contextlib
import math
import numbers
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike

import pvmin

from .._problem import DEFAULT_TOL, Array, Problem, Settings
from .._warn import warn
from .bounds import spread
from .result import stored_curvature

Variant = Literal["pvm", "mdm", "cgm"]
Step = Literal["armijo", "exact", "lipschitz", "fixed", "divergent"]

#: Without the correction, some variants and step rules converge too slowly ever to meet the
#: default stop. They get this many iterations, and as many again for each thousand variables.
PLAIN_ITERATIONS = 100_000
#: trust-constr's options that steer only its own algorithm.
_IGNORED = frozenset(
    {"xtol", "barrier_tol", "sparse_jacobian", "factorization_method", "initial_constr_penalty",
     "initial_tr_radius", "initial_barrier_parameter", "initial_barrier_tolerance"}
)  # fmt: skip


class Options(TypedDict, total=False):
    """The keyword options of `minimize_pvm`, for type checkers."""

    ftol: float | None
    gtol: float | None
    gap_tol: float | None
    accuracy: float | None
    residuals: bool
    maxiter: float | None
    maxfev: float | None
    maxtime: float | None
    disp: bool | int
    iprint: int
    verbose: int
    eps: ArrayLike | None
    finite_diff_rel_step: ArrayLike | None
    workers: int | Callable[..., Iterable[Any]] | None
    domain: pvmin.domains.Domain | None
    partial: Callable[..., ArrayLike] | None
    accelerate: bool
    variant: Variant
    step: Step
    lipschitz: float | None
    delta0: float | None
    epsilon0: float | None
    nu: float | None
    beta: float
    theta: float | None
    return_weights: bool
    return_history: bool
    return_hess_inv: bool
    warm_start: Mapping[str, Any] | None


def _real(test: Callable[[Any], Any]) -> Callable[[Any], bool]:
    return lambda v: isinstance(v, (float, int, numbers.Real)) and bool(test(v))


def _steps(value: Any) -> bool:
    if isinstance(value, float):
        return 0 < abs(value) < np.inf
    array = np.asarray(value)
    return array.dtype.kind in "fiu" and bool(((array != 0) & np.isfinite(array)).all())


_SHARE = (_real(lambda v: 0 < v < 1), "a number between 0 and 1, exclusive")
_AMOUNT = (_real(lambda v: v >= 0), "a number, at least 0")
_FLAG = (lambda v: isinstance(v, (int, numbers.Integral, np.bool_)), "True or False")
_CHECKS: dict[str, tuple[Callable[[Any], bool], str]] = {
    **dict.fromkeys(("tol", "ftol", "gtol", "gap_tol", "maxiter", "maxtime"), _AMOUNT),
    **dict.fromkeys(("accuracy", "nu", "beta", "theta"), _SHARE),
    **dict.fromkeys(("accelerate", "residuals"), _FLAG),
    **dict.fromkeys(("return_weights", "return_history", "return_hess_inv"), _FLAG),
    **dict.fromkeys(
        ("eps", "finite_diff_rel_step"), (_steps, "a number other than 0, or one for each variable")
    ),
    **dict.fromkeys(("iprint", "verbose"), (_real(math.isfinite), "an integer")),
    "disp": (lambda v: True, "True or False"),
    "delta0": (_real(lambda v: 0 <= v < np.inf), "a finite number, at least 0"),
    "epsilon0": (_real(lambda v: 0 <= v < 1), "a number, at least 0 and less than 1"),
    "lipschitz": (_real(lambda v: 0 < v < np.inf), "a positive number"),
    "maxfev": (_real(lambda v: v >= 1), "a number, at least 1"),
    "workers": (
        lambda v: callable(v) or (isinstance(v, numbers.Integral) and (v == -1 or int(v) > 0)),
        "a positive integer, -1 for every core, or a map-like callable",
    ),
    "domain": (lambda v: callable(getattr(v, "vertex", None)), "an object with a method vertex(c)"),
    "partial": (callable, "a callable partial(x, indices)"),
    "variant": (lambda v: v in ("pvm", "mdm", "cgm"), "'pvm', 'mdm' or 'cgm'"),
    "step": (
        lambda v: v in ("armijo", "exact", "lipschitz", "fixed", "divergent"),
        "'armijo', 'exact', 'lipschitz', 'fixed' or 'divergent'",
    ),
    "warm_start": (
        lambda v: isinstance(v, Mapping) and np.asarray(v.get("x", 0)).dtype.kind in "fiu",
        "an earlier result",
    ),
}


def read_options(options: Mapping[str, Any], problem: Problem, started: float) -> Settings:
    """Check the options. None means the default; an unknown name is a warning, as in SciPy."""
    if not options:
        return Settings(started=started)
    given = check_options(options)
    given.pop("partial", None)
    tol = min(
        given.pop("tol", DEFAULT_TOL),
        given.pop("ftol", DEFAULT_TOL),
        given.pop("gtol", DEFAULT_TOL),
    )
    if verbose := given.pop("verbose", 0):
        given |= {"disp": True, "iprint": verbose}
    for name in ("eps", "finite_diff_rel_step"):
        if name in given:
            given[name] = _read_steps(name, given[name], problem)
    if (earlier := given.pop("warm_start", None)) is not None:
        x = np.array(earlier.get("x", ()), dtype=float)
        given["warm_x"] = x if x.shape == problem.x0.shape and np.isfinite(x).all() else None
        given["warm_curvature"] = stored_curvature(earlier)
    if "accuracy" in given and "gap_tol" in given:
        raise ValueError("accuracy and gap_tol each set the stop; leave one of them out.")
    if given.get("residuals") and problem.partial is not None:
        raise ValueError("partial does not go with residuals=True; give the Jacobian as jac.")
    if given.get("step") == "lipschitz" and "lipschitz" not in given:
        raise ValueError("step='lipschitz' needs lipschitz=, the gradient's Lipschitz constant.")
    if given.get("variant", "pvm") != "pvm" and given.setdefault("accelerate", False):
        raise ValueError(
            f"accelerate=True does not go with the baseline {given['variant']!r}; leave it out."
        )
    if not given.get("accelerate", True):
        given.setdefault("maxiter", PLAIN_ITERATIONS * (1 + len(problem.x0) // 1000))
        for name in ("delta0", "epsilon0"):
            if given.get(name) == 0:
                raise ValueError(f"{name} is 0; expected a positive number with accelerate=False.")
    return Settings(started=started, tol=float(tol), **given)


def check_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Each by itself. Return those that pvmin knows and that are not None."""
    given, unknown = {}, []
    for name, value in options.items():
        if name not in _CHECKS:
            if name not in _IGNORED:
                unknown.append(name)
        elif value is not None:
            holds, expected = _CHECKS[name]
            read = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
            if not holds(read) and not holds(read := _as_number(read)):
                raise ValueError(f"{name} is {value!r:.60}; expected {expected}.")
            given[name] = read
    if unknown:
        warn(f"Unknown solver options: {', '.join(unknown)}")
    return given


def _as_number(value: Any) -> Any:
    """The number that it spells, as a string from a file of settings or a `Decimal` may."""
    with contextlib.suppress(TypeError, ValueError):
        number = float(value)
        return int(number) if number.is_integer() and abs(number) <= sys.maxsize else number
    return value


def _read_steps(name: str, steps: Any, problem: Problem) -> Array | None:
    size, given = len(problem.x0), np.abs(np.ravel(steps))
    if len(given) in (1, size):
        return spread(given, size)
    if problem.jac is False and problem.partial is None:
        raise ValueError(f"{name} has {len(given)} entries; expected one, or {size}.")
    return None
