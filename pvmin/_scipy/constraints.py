"""Constraints in every spelling."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._polyhedron.matrices import compress
from .._problem import Array, Constraint, Mask
from .bounds import open_sides, read_sides, spread


class Stated(NamedTuple):
    """Which rows are equalities, and which sides the others state; a bool holds for every row.

    SLSQP gives each stated side a multiplier, even one of 1e20 that limits nothing.
    """

    equal: Mask | bool
    low: Mask | bool
    high: Mask | bool


_EQUALITY, _INEQUALITY = Stated(True, False, False), Stated(False, True, False)


def read_constraints(constraints: Any, size: int) -> tuple[tuple[Constraint, ...], list[Stated]]:
    if isinstance(constraints, (list, tuple)):
        listed = constraints
    elif isinstance(constraints, (dict, Mapping)) or not hasattr(constraints, "__iter__"):
        listed = [] if constraints is None else [constraints]
    else:
        listed = list(constraints)
    read, stated = [], []
    for index, given in enumerate(listed):
        name = f"constraints[{index}]"
        if hasattr(given, "A"):
            constraint, sides = _read_matrix(name, given, size)
        elif isinstance(given, (dict, Mapping)):
            constraint, sides = _read_dict(name, given)
        elif hasattr(given, "fun") and hasattr(given, "lb"):
            constraint, sides = _read_function(name, given)
        else:
            raise ValueError(
                f"{name} is a {type(given).__name__}; expected a dict, a LinearConstraint "
                "or a NonlinearConstraint."
            )
        if constraint.rows is None and not callable(constraint.fun):
            raise ValueError(f"{name} has {constraint.fun!r} as its 'fun'; expected a callable.")
        read.append(constraint)
        stated.append(sides)
    return tuple(read), stated


def _read_dict(name: str, given: Mapping[str, Any]) -> tuple[Constraint, Stated]:
    kind, jac, args = given.get("type"), given.get("jac"), given.get("args", ())
    if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
        raise ValueError(f"{name} has the type {kind!r}; expected 'eq' or 'ineq'.")
    equal = kind.lower() == "eq"
    constraint = Constraint(
        name,
        np.zeros(1),
        np.zeros(1) if equal else spread(np.inf, 1),
        fun=given.get("fun"),
        jac=jac if callable(jac) else None,
        args=tuple(args) if hasattr(args, "__iter__") else (args,),
    )
    return constraint, _EQUALITY if equal else _INEQUALITY


def _read_function(name: str, given: Any) -> tuple[Constraint, Stated]:
    low, high, stated = _read_limits(name, given, None)
    jac, hess = getattr(given, "jac", None), getattr(given, "hess", None)
    kept = np.array(getattr(given, "keep_feasible", False), dtype=bool).ravel()
    constraint = Constraint(
        name,
        low,
        high,
        fun=given.fun,
        jac=jac if callable(jac) else None,
        hess=hess if callable(hess) else None,
        keep_feasible=kept if np.count_nonzero(kept) else None,
    )
    return constraint, stated


def _read_matrix(name: str, given: Any, size: int) -> tuple[Constraint, Stated]:
    matrix = given.A if hasattr(given.A, "tocsr") else np.asarray(given.A)
    if matrix.ndim < 2:
        matrix = matrix.reshape(1, -1)
    if matrix.ndim != 2 or matrix.shape[1] != size:
        raise ValueError(
            f"{name} has a matrix of shape {matrix.shape}; expected {size} columns, "
            "one for each entry of x0."
        )
    if matrix.dtype.kind in "cSU":
        raise ValueError(f"{name} has a matrix of {matrix.dtype}; expected real numbers.")
    rows, count = compress(matrix), matrix.shape[0]
    finite = np.isfinite(rows.value)
    if np.count_nonzero(finite) < len(finite):
        row = rows.starts.searchsorted(finite.argmin(), side="right") - 1
        raise ValueError(
            f"{name} has nan or inf in row {row} of its matrix; expected finite numbers."
        )
    low, high, stated = _read_limits(name, given, count)
    if len(low) != count:
        low, high = spread(low, count), spread(high, count)
    return Constraint(name, low, high, rows), stated


def _read_limits(name: str, given: Any, count: int | None) -> tuple[Array, Array, Stated]:
    low, high = read_sides(name, given.lb, given.ub, count)
    least, most = (low.item(), high.item()) if len(low) == 1 else (low, high)
    equal = least == most
    stated = Stated(equal, (least > -np.inf) ^ equal, (most < np.inf) ^ equal)
    open_sides(name, low, high)
    return low, high, stated
