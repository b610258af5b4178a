"""SciPy's arguments, read into one `Problem`."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._problem import Counted, Function, Problem
from .bounds import read_bounds, read_x0
from .constraints import read_constraints

_DIFFERENCES = ("2-point", "3-point", "cs")


def read_problem(
    fun: Any,
    x0: Any,
    args: Any,
    jac: Any,
    partial: Any,
    hess: Any,
    hessp: Any,
    bounds: Any,
    constraints: Any,
) -> tuple[Problem, list[bytes]]:
    """The problem, and the sides that each constraint states."""
    fun, jac = _read_objective(fun, jac)
    # SciPy's strings and update strategies ask for a model, which pvmin has.
    if hess in _DIFFERENCES if isinstance(hess, str) else hasattr(hess, "get_matrix"):
        hess = None
    for name, given in (("hess", hess), ("hessp", hessp)):
        if given is not None and not callable(given):
            raise ValueError(
                f"{name} is {given!r:.60}; expected a callable, such as lambda x: matrix."
            )
    hess = None if hess is None else Counted(hess)
    hessp = None if hessp is None else Counted(hessp)
    x, args = read_x0(x0), args if isinstance(args, tuple) else (args,)
    lower, upper = read_bounds(bounds, len(x))
    read, stated = read_constraints(constraints, len(x))
    return Problem(fun, jac, partial, hess, hessp, args, x, lower, upper, read), stated


def _read_objective(fun: Any, jac: Any) -> tuple[Function, Function | bool]:
    if not callable(fun):
        raise ValueError(f"fun is {fun!r:.60}; expected a callable.")
    if callable(jac):
        # `minimize` hides jac=True behind a cache, which would make calls that go uncounted.
        cache: Any = getattr(jac, "__self__", None)
        if cache is fun and type(cache).__name__ == "MemoizeJac":
            return cache.fun, True
        return fun, jac
    if jac is None or (isinstance(jac, str) and jac in _DIFFERENCES):
        return fun, False
    if isinstance(jac, (bool, np.bool_)):
        return fun, bool(jac)
    raise ValueError(
        f"jac is {jac!r:.60}; expected a callable, True, None, '2-point', '3-point' or 'cs'."
    )
