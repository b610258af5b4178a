"""How far each variable of a polyhedron can go, and how large it probably is."""

from __future__ import annotations

import numpy as np

from .._core.arrays import EPS, Array, Mask, largest
from ._system import Entries, System

#: Rounds of propagation from row to row. More would help only long chains.
ROUNDS = 4
#: Sweeps of the balancing. It only needs the orders of magnitude.
SWEEPS = 6
#: Sizes within this factor of the median are taken to be in one unit.
ONE_UNIT = 30.0
#: A range below this share of the variable is a single point and its rounding.
POINT = 1e-9
#: An entry of x0 below this share of the largest says nothing about its unit.
DUST = 1e-14
#: Tiny entries make a column look long; no unit exceeds its range, or a usual one, by more
#: than this factor.
LOOSE = 3.0
#: A bound this many times beyond every other hint stands for "no bound".
REMOTE = 1e3


def implied_bounds(
    entries: Entries, low: Array, high: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """Bounds, at least as tight as those given, on the points with ``low <= A x <= high``."""
    floor, ceiling = lower.copy(), upper.copy()
    positive, missing = entries.value > 0, 2 * len(lower) + 1
    for _ in range(1 if entries.is_disjoint else ROUNDS):
        least, most = entries.term_ranges(floor, ceiling)
        top = _leftover(entries, high, least) / entries.value
        bottom = -_leftover(entries, -low, -most) / entries.value
        np.minimum.at(ceiling, entries.column, np.where(positive, top, bottom))
        np.maximum.at(floor, entries.column, np.where(positive, bottom, top))
        before, missing = missing, int(np.count_nonzero(np.isinf((floor, ceiling))))
        if missing in (0, before):
            break
    return floor, ceiling


def _leftover(entries: Entries, side: Array, least: Array) -> Array:
    """The most that each term can be when the others in its row are at their least."""
    endless = np.isinf(least)
    finite = np.where(endless, 0.0, least)
    spare, rounding = side - entries.by_row(finite), 4 * EPS * entries.by_row(np.abs(finite))
    # A row with only rounding to spare holds its variables at their bounds.
    spare = np.where(np.abs(spare) <= rounding, 0.0, spare + rounding)
    result: Array = spare[entries.row] + finite
    if np.count_nonzero(endless):
        result[entries.by_row(endless.astype(float))[entries.row] > endless] = np.inf
    return result


def without_dust(x: Array) -> Array:
    """The entries' sizes, with 0 for those that are only an earlier computation's rounding."""
    sizes = np.abs(x)
    sizes[sizes < max(DUST * largest(sizes), DUST * DUST)] = 0
    return sizes


def typical_sizes(system: System, floor: Array, ceiling: Array, x0: Array) -> Array:
    """A guess at each variable's unit, from its range, x0 and the rows.

    It sets the first metric, the reach of a pair and the LP's scaling. The curvature model
    corrects it, and the gap does not depend on it.
    """
    width, sizes = ceiling - floor, without_dust(x0)
    credible = (width > POINT * sizes) & (width <= REMOTE * max(1, largest(sizes) or REMOTE))
    if credible.all() and (system.entries.is_disjoint or width.max() <= ONE_UNIT * width.min()):
        return _one_unit(width)
    sizes = np.where(credible, width, sizes)
    if len(system.entries.value):
        sides = np.abs(np.stack([system.low, system.high]))
        sizes = _balanced(system.entries, np.where(np.isfinite(sides), sides, 0).max(axis=0), sizes)
    if credible.any():
        longest = LOOSE * np.maximum(width, np.percentile(width[credible], 75))
        sizes = np.where(credible, np.minimum(sizes, longest), sizes)
    return _one_unit(
        np.where(sizes > 0, sizes, np.median(sizes[sizes > 0]) if sizes.any() else 1.0)
    )


def _balanced(entries: Entries, sides: Array, hints: Array) -> Array:
    """Sizes at which the terms of each row are alike, and like its side.

    Geometric means alternate between rows and variables. The matrix speaks first and alone,
    because a side or a hint may be a rounded zero.
    """
    row, column = entries.row, entries.column
    logs, n = np.log(np.abs(entries.value)), len(hints)
    counts = np.append(np.bincount(column, minlength=n), entries.counts)
    votes = np.log(np.append(hints, sides))
    sizes = np.zeros(len(votes))

    def sweep(own: Array, heard: Mask) -> None:
        shares = np.maximum(counts + heard, 1)
        sizes[n:] = (entries.by_row(logs + sizes[column]) + own[n:]) / shares[n:]
        sizes[:n] = (np.bincount(column, sizes[n:][row] - logs, n) + own[:n]) / shares[:n]

    sweeps = 1 if entries.is_disjoint else SWEEPS
    for _ in range(sweeps):
        sweep(np.zeros(len(votes)), np.zeros(len(votes), dtype=bool))
    offsets = (votes - sizes)[np.isfinite(votes) & (counts > 0)]
    offsets = offsets[offsets > offsets.max(initial=-np.inf) + np.log(POINT)]
    sizes += np.median(offsets) if len(offsets) else -np.median(sizes[:n][counts[:n] > 0])
    heard = np.abs(votes - sizes) < np.log(1 / POINT)
    for _ in range(1 + sweeps // 2):
        sweep(np.where(heard, votes, 0), heard)
    return np.where(counts[:n] > 0, np.exp(sizes[:n]), hints)


def _one_unit(sizes: Array) -> Array:
    if not np.count_nonzero(sizes != sizes[0]):
        return sizes
    middle = float(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2])
    return np.where((sizes < ONE_UNIT * middle) & (ONE_UNIT * sizes > middle), middle, sizes)
