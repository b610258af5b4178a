"""The options: their names, defaults and checks."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeWarning

from .._core.accuracy import DEFAULT_TOL
from ..domains import Domain

Variant = Literal["pvm", "mdm", "cgm"]
Step = Literal["armijo", "exact", "lipschitz", "fixed", "divergent"]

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
    maxiter: float | None
    maxfev: float | None
    maxtime: float | None
    disp: bool | int
    iprint: int
    verbose: int
    eps: ArrayLike | None
    finite_diff_rel_step: ArrayLike | None
    workers: int | Callable[..., Iterable[Any]] | None
    domain: Domain | None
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
    warm_start: Mapping[str, Any] | None


@dataclass(frozen=True)
class Settings:
    """The options, checked. Only the code that assembles a run reads them."""

    tol: float = DEFAULT_TOL
    gap_tol: float | None = None
    maxiter: float | None = None
    maxfev: float = np.inf
    maxtime: float = np.inf
    disp: bool = False
    iprint: int = 2
    eps: Any = None
    finite_diff_rel_step: Any = None
    workers: Any = None
    domain: Domain | None = None
    partial: Callable[..., Any] | None = None
    accelerate: bool = True
    variant: str = "pvm"
    step: str = "armijo"
    lipschitz: float | None = None
    delta0: float | None = None
    epsilon0: float | None = None
    nu: float | None = None
    beta: float = 0.5
    theta: float | None = None
    return_weights: bool = False
    return_history: bool = False
    warm_start: Mapping[str, Any] | None = None


def _real(test: Callable[[Any], Any]) -> Callable[[Any], bool]:
    return lambda v: isinstance(v, numbers.Real) and bool(test(v))


def _steps(value: Any) -> bool:
    array = np.asarray(value)
    return array.dtype.kind in "fiu" and bool(((array > 0) & np.isfinite(array)).all())


_SHARE = (_real(lambda v: 0 < v < 1), "a number between 0 and 1, exclusive")
_POSITIVE = (_real(lambda v: 0 < v < np.inf), "a positive number")
_AMOUNT = (_real(lambda v: v >= 0), "a number, at least 0")
_FLAG = (lambda v: isinstance(v, (numbers.Integral, np.bool_)), "True or False")
_CHECKS: dict[str, tuple[Callable[[Any], bool], str]] = {
    **dict.fromkeys(("tol", "ftol", "gtol", "gap_tol", "maxiter", "maxtime"), _AMOUNT),
    **dict.fromkeys(("epsilon0", "nu", "beta", "theta"), _SHARE),
    **dict.fromkeys(("delta0", "lipschitz"), _POSITIVE),
    **dict.fromkeys(("accelerate", "return_weights", "return_history"), _FLAG),
    **dict.fromkeys(
        ("eps", "finite_diff_rel_step"), (_steps, "a positive number, or one for each variable")
    ),
    **dict.fromkeys(("iprint", "verbose"), (_real(np.isfinite), "an integer")),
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
_KNOWN = frozenset(field.name for field in fields(Settings)) | frozenset(_CHECKS) | _IGNORED


def read_options(options: Mapping[str, Any]) -> Settings:
    """Check the options. None means the default; an unknown name is a warning, as in SciPy."""
    if unknown := [name for name in options if name not in _KNOWN]:
        warnings.warn(
            f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=3
        )
    given = {
        k: v for k, v in options.items() if v is not None and k in _KNOWN and k not in _IGNORED
    }
    for name, value in given.items():
        if name in _CHECKS and not _CHECKS[name][0](value):
            raise ValueError(f"{name} is {value!r:.60}; expected {_CHECKS[name][1]}.")
    given["tol"] = min(given.pop(name, DEFAULT_TOL) for name in ("tol", "ftol", "gtol"))
    if verbose := given.pop("verbose", 0):
        given |= {"disp": True, "iprint": verbose}
    if given.get("variant", "pvm") != "pvm":
        if given.get("accelerate"):
            raise ValueError(
                f"accelerate=True does not go with the baseline {given['variant']!r}; leave it out."
            )
        given["accelerate"] = False
    if given.get("step") == "lipschitz" and "lipschitz" not in given:
        raise ValueError("step='lipschitz' needs lipschitz=, the gradient's Lipschitz constant.")
    return Settings(**given)
