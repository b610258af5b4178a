"""Constraints in every spelling."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._polyhedron.matrices import compress
from .._problem import Array, Constraint
from .bounds import read_sides, spread
from .passes import EQUALITY, INEQUALITY, first_not_finite, open_sides, state_sides


def read_constraints(constraints: Any, size: int) -> tuple[tuple[Constraint, ...], list[bytes]]:
    """The constraints, and for each the sides that its rows state."""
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


def _read_dict(name: str, given: Mapping[str, Any]) -> tuple[Constraint, bytes]:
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
    return constraint, EQUALITY if equal else INEQUALITY


def _read_function(name: str, given: Any) -> tuple[Constraint, bytes]:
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


def _read_matrix(name: str, given: Any, size: int) -> tuple[Constraint, bytes]:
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
    if (entry := first_not_finite(rows.value)) >= 0:
        row = rows.starts.searchsorted(entry, side="right") - 1
        raise ValueError(
            f"{name} has nan or inf in row {row} of its matrix; expected finite numbers."
        )
    low, high, stated = _read_limits(name, given, count)
    if len(low) != count:
        low, high = spread(low, count), spread(high, count)
    return Constraint(name, low, high, rows), stated


def _read_limits(name: str, given: Any, count: int | None) -> tuple[Array, Array, bytes]:
    low, high = read_sides(name, given.lb, given.ub, count)
    stated = state_sides(low, high)
    open_sides(name, low, high)
    return low, high, stated
