"""The Hessians of short rows, by differences of their Jacobian (Coleman and More, 1984).

Variables that share no row move together, so a measurement costs about as many calls of jac as
the longest row has entries. It gives each row's own Hessian, and so holds for any multipliers.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from ..._problem import Array, Compressed, Index, Mask
from ..linalg.formats import row_of

#: In sizes of x. It is long enough for a Jacobian that comes from differences itself.
_STEP = 1e-6


class Jacobian(Protocol):
    def at(self, x: Array) -> Compressed:
        """That of the curved rows, at any x within the bounds."""

    def colour(self, pattern: Compressed) -> Index:
        """A colour for each variable, such that no row has one twice."""


class _Entries(NamedTuple):
    """The lower triangle of a sum of Hessians, and what each row adds to which of its entries."""

    starts: Index
    first: Index
    second: Index
    row: Index
    slot: Index
    value: Array


class RowHessians:
    def __init__(self, jacobian: Jacobian, lower: Array, upper: Array) -> None:
        self._jacobian, self._lower, self._upper = jacobian, lower, upper
        none = np.zeros(0, np.intp)
        starts = np.zeros(len(lower) + 1, np.intp)
        self._entries = _Entries(starts, none, none, none, none, np.zeros(0))

    def measure(self, x: Array, jacobian: Compressed, chosen: Mask, size: Array) -> None:
        """Those of the chosen rows, whose Jacobian at x is given."""
        n, row = len(x), row_of(jacobian.starts)
        kept = np.flatnonzero(chosen[row] & (self._lower < self._upper)[jacobian.column])
        if len(kept) == 0:
            return
        row, column, base = row[kept], jacobian.column[kept], jacobian.value[kept]
        starts = np.searchsorted(row, np.arange(len(chosen) + 1))
        colours = self._jacobian.colour(Compressed(starts, column, base))
        reach = _STEP * np.maximum(size, np.abs(x))
        is_upwards = self._upper - x >= np.minimum(x - self._lower, reach)
        shifted = np.clip(x + np.where(is_upwards, reach, -reach), self._lower, self._upper)
        found, of_entry = [], colours[column]
        for colour in np.flatnonzero(np.bincount(of_entry)):
            other = self._jacobian.at(np.where(colours == colour, shifted, x))
            change = _values_on(jacobian, other, n)[kept] - base
            # The variable that has moved in each row.
            moved, own = np.full(len(chosen), -1), np.flatnonzero(of_entry == colour)
            moved[row[own]] = column[own]
            at = np.flatnonzero((change != 0) & (moved[row] >= column) & np.isfinite(change))
            found.append((at, moved[row[at]], change[at]))
        at, moved, change = (np.concatenate(parts) for parts in zip(*found, strict=True))
        pairs, slot = np.unique(moved * n + column[at], return_inverse=True)
        first, second = np.divmod(pairs, n)
        starts = np.searchsorted(first, np.arange(n + 1))
        self._entries = _Entries(
            starts, first, second, row[at], slot, change / (shifted - x)[moved]
        )

    def triangle(self, weights: Array) -> Compressed:
        """The lower triangle of the Hessians' sum, with those weights."""
        entries = self._entries
        value = np.bincount(entries.slot, weights[entries.row] * entries.value, len(entries.first))
        return Compressed(entries.starts, entries.second, value.astype(float, copy=False))

    def times(self, weights: Array, step: Array) -> Array:
        """That sum's product with a step."""
        first, second = self._entries.first, self._entries.second
        value = self.triangle(weights).value
        below = np.bincount(first, value * step[second], len(step))
        above = np.bincount(second, value * step[first] * (first != second), len(step))
        return np.asarray(below + above, float)


def _values_on(pattern: Compressed, other: Compressed, width: int) -> Array:
    """The other matrix's values at the entries of the pattern."""
    if np.array_equal(pattern.starts, other.starts) and np.array_equal(
        pattern.column, other.column
    ):
        return other.value
    wanted, held = (row_of(rows.starts) * width + rows.column for rows in (pattern, other))
    at = np.searchsorted(held, wanted)
    return np.where(np.append(held, -1)[at] == wanted, np.append(other.value, 0)[at], 0)
