"""Finding points of a polyhedron: the nearest one, and one well inside."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from .._core.arrays import EPS, Array, Mask, clip
from ._lp import LinearProgram
from ._polyhedron import Polyhedron
from ._settle import settle
from ._system import CLEAN, FEASIBLE, EmptySet

#: A start that misses the rows by less than this is mended without leaving its face.
NEARLY = 1e-7
#: Rows that contradict each other by less than this share of their terms are taken to agree.
CONTRADICTION = 1e-9
#: How far from each bound, as a share of its range, an inner point is first sought.
DEPTHS = (1e-1, 1e-3)


def nearest(polyhedron: Polyhedron, x0: Array, time_left: Callable[[], float]) -> Array:
    """A feasible point near x0, with its slacks. Raises `EmptySet` if there is none."""
    v = polyhedron.with_slacks(x0)
    if polyhedron.miss(v) <= NEARLY and settle(polyhedron, v) is not None:
        return v
    found = _project(polyhedron, v, polyhedron.lower, polyhedron.upper)
    if found is not None and settle(polyhedron, found) is not None:
        return found
    found = _least_violation(polyhedron, v, time_left)
    if found is None:
        raise EmptySet
    if settle(polyhedron, found) is None:
        if polyhedron.miss(found) > CONTRADICTION:
            raise EmptySet
        polyhedron.target = polyhedron.rows.times(found)
    return found


def _project(polyhedron: Polyhedron, v: Array, lower: Array, upper: Array) -> Array | None:
    weights = polyhedron.scale**2 * (lower < upper)
    slack = CLEAN * polyhedron.terms(np.zeros(len(v)))
    return polyhedron.rows.project(v, weights, lower, upper, slack, polyhedron.target)[0]


def _least_violation(
    polyhedron: Polyhedron, v: Array, time_left: Callable[[], float]
) -> Array | None:
    """A point within the bounds that misses the rows least, refined past the LP's tolerance."""
    matrix, scale = polyhedron.scaled_matrix, polyhedron.scale
    m, n = matrix.shape
    elastic = sp.hstack([matrix, sp.identity(m), -sp.identity(m)])
    cost = np.append(np.zeros(n), np.ones(2 * m))
    for _ in range(3):
        miss = (polyhedron.target - polyhedron.rows.times(v)) / polyhedron.row_scale
        if polyhedron.miss(v) <= FEASIBLE:
            break
        unit = min(1.0, max(np.abs(miss).max(), 1e-6)) * scale
        miss *= scale[0] / unit[0]
        lower = np.append((polyhedron.lower - v) / unit, np.zeros(2 * m))
        upper = np.append((polyhedron.upper - v) / unit, np.full(2 * m, np.inf))
        found = LinearProgram(elastic, miss, miss, time_left).solve(cost, lower, upper)
        if found is None:
            break
        v = polyhedron.arrive(v, found.x[:n] * unit)
    return v


def interior(polyhedron: Polyhedron, v: Array) -> tuple[Array, Mask]:
    """A point off every bound that can be left, and the variables that cannot leave theirs."""
    lower, upper = polyhedron.lower, polyhedron.upper
    down, up = polyhedron.reach(v)
    width = np.minimum(up - down, np.maximum(np.abs(v), polyhedron.scale))
    width *= width > 16 * EPS * np.abs(v)
    # Within a row, variables share the room.
    entries, crowd = polyhedron.entries, np.ones(len(v))
    np.maximum.at(crowd, entries.column, entries.counts[entries.row])
    for depth in DEPTHS:
        margin = depth * width / crowd
        found = _project(
            polyhedron, clip(v, lower + margin, upper - margin), lower + margin, upper - margin
        )
        if found is not None and settle(polyhedron, found) is not None:
            return found, width == 0
    return _widest_direction(polyhedron, v)


def _widest_direction(polyhedron: Polyhedron, v: Array) -> tuple[Array, Mask]:
    """By LP: a direction that leaves every bound that any direction leaves."""
    below, above = v - polyhedron.lower, polyhedron.upper - v
    near = FEASIBLE * np.maximum(np.abs(v), polyhedron.scale)
    sense = (below <= near).astype(float) - (above <= near)
    tight, fixed = sense.nonzero()[0], (below <= near) & (above <= near)
    matrix = polyhedron.scaled_matrix
    (m, n), k = matrix.shape, len(tight)
    inward = sp.csr_array((sense[tight], (np.arange(k), tight)), shape=(k, n))
    rows = sp.bmat([[matrix, None], [inward, -sp.identity(k)]]) if k else matrix
    program = LinearProgram(rows, np.zeros(m + k), np.append(np.zeros(m), np.full(k, np.inf)))
    free = np.where(fixed, 0.0, np.inf)
    found = program.solve(
        np.append(np.zeros(n), -np.ones(k)),
        np.append(-free, np.zeros(k)),
        np.append(free, np.ones(k)),
    )
    if found is None:
        return v, fixed
    fixed[tight] = found.x[n:] < 0.5
    step = found.x[:n] * polyhedron.scale * ~fixed
    room = np.minimum(np.where(step > 0, above, below), polyhedron.scale)[step != 0]
    moved = v + 0.5 * (room / np.abs(step[step != 0])).min(initial=1.0) * step
    settled = settle(polyhedron, moved)
    return v if settled is None else settled, fixed
