"""Removing the rows that say nothing new, so that a set's structure shows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import EPS, Array, Index, Mask, clip, scatter
from ._system import EmptySet, Entries, System

#: Sides that cross by this share of their size are taken to meet: the user's data is rounded too.
CROSSING = 1e-9
#: Numbers this close, relatively, are one number computed in two ways.
SAME = 16 * EPS


@dataclass(frozen=True)
class Presolved:
    """A reduced system, and which given row stands behind each of its sides.

    Sides are listed for the variables and then for the rows; -1 marks a plain bound.
    """

    system: System
    lower_source: Index
    upper_source: Index
    #: Each given row is this multiple of the variable or row that stands for it.
    factor: Array

    def multipliers(self, prices: Array, unknown: Mask | None) -> Array:
        """Spread the prices of variables and rows over the given rows; nan where `unknown`."""
        result = np.zeros(len(self.factor))
        for source, side in ((self.lower_source, prices > 0), (self.upper_source, prices < 0)):
            held = side & (source >= 0)
            result[source[held]] = prices[held] / self.factor[source[held]]
            if unknown is not None:
                result[source[unknown & (source >= 0)]] = np.nan
        return result


def presolve(given: System) -> Presolved:
    """Turn single-variable rows into bounds, merge parallel rows and drop slack ones."""
    entries, (m, n) = given.entries, given.entries.shape
    counts = entries.counts
    if _is_plain(given):
        rows = np.concatenate([np.full(n, -1), np.arange(m)])
        return Presolved(given, rows, rows, np.ones(m))
    if ((counts == 0) & ((given.low > 0) | (given.high < 0))).any():
        raise EmptySet
    first = np.minimum(entries.starts[:-1], len(entries.value) - 1)
    lead = entries.value[first] if len(entries.value) else np.ones(m)
    leader = _leaders(entries, lead, first)
    factor = np.where(counts == 1, lead, lead / np.abs(lead[leader]))
    low, high = given.low / factor, given.high / factor
    low, high = np.where(factor > 0, low, high), np.where(factor > 0, high, low)

    # Every given row tightens one slot: a variable, or the first row parallel to it.
    slot, live = n + leader, counts.nonzero()[0]
    single = counts == 1
    slot[single] = entries.column[first[single]]
    lower, lower_source = _tightest(given.lower, low, slot, live)
    upper, upper_source = _tightest(-given.upper, -high, slot, live)
    upper = 0.0 - upper
    _close_crossings(lower, upper, slot)
    if single.any():
        lower[:n], upper[:n] = (clip(side[:n], given.lower, given.upper) for side in (lower, upper))

    kept = (counts > 1) & (leader == np.arange(m))
    signs = np.sign(lead)
    if (signs < 0).any():
        entries = replace(entries, value=entries.value * signs[entries.row])
    if (lower[n:] < upper[n:]).any():
        least, most = map(entries.by_row, entries.term_ranges(lower[:n], upper[:n]))
        kept &= (least < lower[n:]) | (most > upper[n:])
    system = System(entries.select(kept), lower[n:][kept], upper[n:][kept], lower[:n], upper[:n])
    if not kept.all():
        slots = np.concatenate([np.ones(n, dtype=bool), kept])
        lower_source, upper_source = lower_source[slots], upper_source[slots]
    return Presolved(system, lower_source, upper_source, factor)


def _is_plain(given: System) -> bool:
    """Whether there is nothing to do. The commonest sets are so, and small ones are all set-up."""
    entries = given.entries
    if np.count_nonzero(given.low != given.high) or np.count_nonzero(entries.counts < 2):
        return False
    return entries.is_disjoint and not np.count_nonzero(entries.value[entries.starts[:-1]] < 0)


def _tightest(bounds: Array, sides: Array, slot: Index, live: Index) -> tuple[Array, Index]:
    """The greatest lower side in each slot, and the row that gives it."""
    best = np.concatenate([bounds, np.full(len(sides), -np.inf)])
    np.maximum.at(best, slot[live], sides[live])
    source = np.full(len(best), -1)
    winners = live[(sides[live] == best[slot[live]]) & (sides[live] > -np.inf)][::-1]
    source[slot[winners]] = winners
    return best, source


def _close_crossings(lower: Array, upper: Array, slots: Index) -> None:
    low, high = lower[slots], upper[slots]
    size = np.minimum(np.abs(low), np.abs(high))
    if (low - high > CROSSING * size).any():
        raise EmptySet
    meeting = slots[(high - low <= SAME * size) & (size < np.inf)]
    lower[meeting] = upper[meeting] = np.minimum(lower[meeting], upper[meeting])


def _leaders(entries: Entries, lead: Array, first: Index) -> Index:
    """For each row, the first row that it is a multiple of."""
    leader = np.arange(entries.shape[0])
    if entries.is_disjoint:
        return leader
    unit = entries.value / lead[entries.row]
    # Rounded to 9 digits, parallel rows have equal signatures; candidates are then compared.
    rough = np.round(np.log(np.abs(unit)), 9) + np.where(unit > 0, 1.0, np.pi)
    signature = entries.by_row(np.cos(rough) * scatter(entries.shape[1])[entries.column])
    _, earliest, group = np.unique(signature, return_index=True, return_inverse=True)
    if len(earliest) == len(leader):
        return leader
    candidate = earliest[group]
    candidate = np.where(entries.counts == entries.counts[candidate], candidate, leader)
    twin = np.arange(len(unit)) + (first[candidate] - first)[entries.row]
    differs = (entries.column != entries.column[twin]) | (np.abs(unit / unit[twin] - 1) > SAME)
    return np.where(entries.by_row(differs.astype(float)) == 0, candidate, leader)
