"""Mending the rounding by which a point misses a polyhedron's rows."""

from __future__ import annotations

import numpy as np

from .._core.arrays import EVERY, Array, Columns, clip, largest
from ._polyhedron import LEAST_SIZE, NOISE, Polyhedron
from ._system import CLEAN, FEASIBLE, NEARLY_CLEAN

#: Tries that leave the variables at a bound alone, and then tries that may move any.
GENTLE, THOROUGH = 4, 2
#: A variable's say in the mending is at least that of one with this much room, in its own unit.
LEAST_ROOM = 1e-3


def settle(polyhedron: Polyhedron, v: Array, columns: Columns = EVERY) -> Array | None:
    """Remove a small miss of the rows, in place, moving only `columns`; None if it stays.

    Each variable moves in proportion to its size and its room, so that rounding ends up in the
    largest terms, and variables at a bound stay there unless the others cannot do it.
    """
    least = polyhedron.miss(v)
    if least <= CLEAN:
        return v
    rows, scale, trial = polyhedron.rows.take(columns), polyhedron.scale[columns], v.copy()
    lower, upper = polyhedron.lower[columns], polyhedron.upper[columns]
    for attempt in range(GENTLE + THOROUGH):
        part = trial[columns]
        if attempt == 1:
            # On a degenerate face, variables that belong at a bound come out as noise.
            noise = NOISE * scale * max(1.0, largest(np.abs(part) / scale))
            part = np.where(part - lower < noise, lower, part)
            trial[columns] = part = np.where(upper - part < noise, upper, part)
        size = np.maximum(np.abs(part), LEAST_SIZE * scale)
        room = np.minimum(np.minimum(part - lower, upper - part), size)
        miss = polyhedron.target - polyhedron.rows.times(trial)
        if attempt < GENTLE:
            step: Array | None = rows.tangent(room * np.maximum(room, LEAST_ROOM * scale)).lift(
                miss
            )
        else:
            metric, slack = (room + LEAST_ROOM * scale) ** 2, 10 * CLEAN * polyhedron.terms(trial)
            step, _ = rows.project(0 * part, metric, lower - part, upper - part, slack, miss)
        if step is None:
            break
        trial[columns] = clip(part + step, lower, upper)
        if (now := polyhedron.miss(trial)) < least:
            v[columns], least = trial[columns], now
        if least <= (NEARLY_CLEAN if attempt < 2 else FEASIBLE):
            break
    return v if least <= FEASIBLE else None
