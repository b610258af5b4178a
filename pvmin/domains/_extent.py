"""How far each variable of a polyhedron can go, and how large it probably is."""

from __future__ import annotations

import numpy as np

from .._core.arrays import EPS, Array, Mask
from ._system import Entries, System

#: Rounds of propagation from row to row. More would help only long chains.
ROUNDS = 4
#: Sizes within this factor of the median are taken to be in one unit.
ONE_UNIT = 30.0
#: A bound this many times beyond every other hint stands for "no bound".
REMOTE = 1e3


def implied_bounds(entries: Entries, low: Array, high: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Bounds that every point with ``low <= A x <= high`` obeys, at least as tight as those given."""
    floor, ceiling = lower.copy(), upper.copy()
    positive, missing = entries.value > 0, 2 * len(lower) + 1
    for _ in range(1 if entries.is_disjoint else ROUNDS):
        least, most = entries.term_ranges(floor, ceiling)
        top = _leftover(entries, high, least) / entries.value
        bottom = -_leftover(entries, -low, -most) / entries.value
        np.minimum.at(ceiling, entries.column, np.where(positive, top, bottom))
        np.maximum.at(floor, entries.column, np.where(positive, bottom, top))
        before, missing = missing, int(np.isinf(floor).sum() + np.isinf(ceiling).sum())
        if missing in (0, before):
            break
    return floor, ceiling


def _leftover(entries: Entries, side: Array, least: Array) -> Array:
    """The most that each term can be when the others in its row are at their least."""
    endless = np.isinf(least)
    finite = np.where(endless, 0.0, least)
    rounding = 4 * EPS * entries.by_row(np.abs(finite))
    result: Array = (side - entries.by_row(finite) + rounding)[entries.row] + finite
    if endless.any():
        result[entries.by_row(endless.astype(float))[entries.row] > endless] = np.inf
    return result


def typical_sizes(system: System, floor: Array, ceiling: Array, x0: Array) -> Array:
    """A guess at each variable's unit, from its range, x0 and the rows.

    It only sets the first metric and the reach of a pair; the curvature model corrects it.
    """
    width, sizes = ceiling - floor, np.abs(x0)
    if 0 < width.min() and width.max() <= REMOTE * sizes.max():
        return _one_unit(width)
    credible = (width > 0) & (width <= REMOTE * (sizes.max() or REMOTE))
    sizes = np.where(credible, width, sizes)
    entries = system.entries
    if len(entries.value) and not credible.all():
        sides = np.abs(np.stack([system.low, system.high]))
        sides = np.where(np.isfinite(sides), sides, 0).max(axis=0)
        sizes = _from_rows(entries, sides, sizes, credible)
    sizes = np.where(sizes > 0, sizes, np.median(sizes[sizes > 0]) if sizes.any() else 1.0)
    return _one_unit(np.where(width > 0, np.minimum(sizes, width), sizes))


def _from_rows(entries: Entries, sides: Array, sizes: Array, fixed: Mask) -> Array:
    """Give each variable the size at which it would matter in its rows."""
    magnitude, n = np.abs(entries.value), len(sizes)
    for _ in range(ROUNDS):
        if not (sizes.any() or sides.any()):
            sides = np.ones(len(sides))
        rows = np.maximum(sides, entries.by_row(magnitude * sizes[entries.column], np.maximum))
        known = rows[entries.row] > 0
        logs = np.log(rows[entries.row][known] / magnitude[known])
        votes = np.bincount(entries.column[known], minlength=n)
        guess = np.exp(np.bincount(entries.column[known], logs, n) / np.maximum(votes, 1))
        fresh = (votes > 0) & ~fixed
        sizes, fixed = np.where(fresh, guess, sizes), fixed | fresh
        if known.all():
            break
    return sizes


def _one_unit(sizes: Array) -> Array:
    if sizes.min() == sizes.max():
        return sizes
    middle = float(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2])
    return np.where((sizes < ONE_UNIT * middle) & (ONE_UNIT * sizes > middle), middle, sizes)
