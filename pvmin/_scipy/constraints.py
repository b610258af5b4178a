"""Constraints in every spelling, read into one system that remembers where each row came from."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.arrays import Array
from ..domains._conflict import Conflict
from ..domains._system import Entries, System
from .bounds import read_bounds, read_sides
from .probing import Probed

#: A message names at most this many rows, and as many bounds.
NAMED = 8


@dataclass(frozen=True)
class _Part:
    entries: Entries
    low: Array
    high: Array
    probed: Probed | None = None


class Constraints:
    """The user's bounds and constraints."""

    def __init__(self, constraints: Any, bounds: Any, x0: Array) -> None:
        lower, upper = read_bounds(bounds, len(x0))
        self._parts = [
            _read(f"constraints[{index}]", given, x0, lower, upper)
            for index, given in enumerate(as_list(constraints))
        ]
        low = np.concatenate([np.zeros(0), *(part.low for part in self._parts)])
        high = np.concatenate([np.zeros(0), *(part.high for part in self._parts)])
        entries = Entries.stack([part.entries for part in self._parts], len(x0))
        self.system = System(entries, low, high, lower, upper)

    def check(self, x: Array) -> None:
        """Raise if a constraint function has turned out not to be linear at x."""
        for part in self._parts:
            if part.probed:
                part.probed.check(x)

    def in_slsqp_order(self, multipliers: Array) -> Array:
        """Equalities first; then each constraint's lower sides, and its upper sides.

        As in SciPy's conversion, the inequalities of a constraint that has equalities too come
        after those of all the others.
        """
        plain: list[Array] = []
        mixed: list[Array] = []
        equal, start = [np.zeros(0)], 0
        for part in self._parts:
            own, start = multipliers[start : start + len(part.low)], start + len(part.low)
            same = part.low == part.high
            equal.append(own[same])
            if not same.all():
                sides = [own[~same & (part.low > -np.inf)], -own[~same & (part.high < np.inf)]]
                (mixed if same.any() else plain).append(np.maximum(np.concatenate(sides), 0.0))
        return np.concatenate(equal + plain + mixed)

    def explain(self, conflict: Conflict | None) -> str:
        """The message for an empty set."""
        if conflict is None:
            return (
                "No feasible point was found, though no contradiction could be proved. The "
                "constraints may be nearly incompatible or badly scaled: loosen them slightly, "
                "or give a feasible x0."
            )
        names = _listed([self._name(row) for row in conflict.rows[:NAMED]], len(conflict.rows))
        if len(conflict.bounds):
            names += " with " + _listed(
                [f"bounds[{i}]" for i in conflict.bounds[:NAMED]], len(conflict.bounds)
            )
        return (
            f"The constraints are infeasible. No point meets {names}: at best, "
            f"{self._name(conflict.worst_row)} misses by {conflict.miss:.3g}. "
            "Loosen or remove one of them."
        )

    def _name(self, row: int) -> str:
        ends = np.cumsum([len(part.low) for part in self._parts])
        index = int(ends.searchsorted(row, side="right"))
        rows = len(self._parts[index].low)
        return f"constraints[{index}]" + (f" row {row - ends[index] + rows}" if rows > 1 else "")


def _listed(names: list[str], count: int) -> str:
    return ", ".join(names) + (f" and {count - len(names)} more" if count > len(names) else "")


def as_list(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    if isinstance(constraints, Mapping) or not hasattr(constraints, "__iter__"):
        return [constraints]
    return list(constraints)


def _read(name: str, given: Any, x0: Array, lower: Array, upper: Array) -> _Part:
    if hasattr(given, "A"):
        return _read_matrix(name, given, len(x0))
    if isinstance(given, Mapping):
        kind, fun, jac, args = (
            given.get("type"),
            given.get("fun"),
            given.get("jac"),
            given.get("args", ()),
        )
        if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
            raise ValueError(f"{name} has the type {kind!r}; expected 'eq' or 'ineq'.")
        sides = (0.0, 0.0 if kind.lower() == "eq" else np.inf)
        args = tuple(args) if hasattr(args, "__iter__") else (args,)
    elif hasattr(given, "fun") and hasattr(given, "lb"):
        fun, jac, args, sides = given.fun, given.jac, (), (given.lb, given.ub)
    else:
        raise ValueError(
            f"{name} is a {type(given).__name__}; expected a dict, a LinearConstraint "
            "or a NonlinearConstraint."
        )
    if not callable(fun):
        raise ValueError(f"{name} has {fun!r} as its 'fun'; expected a callable.")

    def bind(function: Callable[..., Any]) -> Callable[[Array], Any]:
        return lambda x: function(x, *args)

    probed = Probed(name, bind(fun), bind(jac) if callable(jac) else None, x0, lower, upper)
    low, high = read_sides(name, *sides, len(probed.constant))
    return _Part(probed.entries, low - probed.constant, high - probed.constant, probed)


def _read_matrix(name: str, given: Any, size: int) -> _Part:
    matrix = given.A if sp.issparse(given.A) else np.atleast_2d(np.asarray(given.A, dtype=float))
    if matrix.ndim == 1:
        matrix = matrix.reshape(1, -1)
    if matrix.ndim != 2 or matrix.shape[1] != size:
        raise ValueError(
            f"{name} has a matrix of shape {matrix.shape}; expected {size} columns, "
            "one for each entry of x0."
        )
    entries = Entries.of(matrix)
    if not np.isfinite(entries.value).all():
        row = entries.row[np.isfinite(entries.value).argmin()]
        raise ValueError(
            f"{name} has nan or inf in row {row} of its matrix; expected finite numbers."
        )
    return _Part(entries, *read_sides(name, given.lb, given.ub, matrix.shape[0]))
