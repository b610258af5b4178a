"""Whether a polyhedron is bounded, which is to say that its recession cone is a point."""

from __future__ import annotations

import numpy as np

from .._core.linalg.formats import row_of
from .._core.problem.start import nearest_point
from .._problem import Array, System

#: A projection shorter than this share of its vector is the cone's tip and its rounding.
RAY = 1e-7


def is_bounded(system: System, deadline: float = np.inf) -> bool:
    """Decided without an LP. If a projection fails or is late, the set counts as unbounded."""
    rows, low, high, lower, upper = system
    size = len(lower)
    below, above = np.isfinite(lower), np.isfinite(upper)
    if np.count_nonzero(below & above) == size:
        return True
    # It takes n two-sided limits, or n + 1 of any kind, to hold n variables.
    under, over = np.isfinite(low), np.isfinite(high)
    limits = np.count_nonzero(below | above) + np.count_nonzero(under | over)
    if limits < size or not len(low):
        return False
    if limits == size and np.count_nonzero(below ^ above) + np.count_nonzero(under ^ over):
        return False
    # A variable that no row resists runs away alone.
    row, positive = row_of(rows.starts), rows.value > 0
    for closed, rising in ((above, positive), (below, ~positive)):
        held = closed.copy()
        held[rows.column[np.where(rising, over[row], under[row])]] = True
        if np.count_nonzero(held) < size:
            return False
    # If both v and -v project to 0, the cone is orthogonal to v; for a patternless v it is empty.
    cone = System(rows, _tip(low), _tip(high), _tip(lower), _tip(upper))
    v = np.where(above, -1.0, 1.0) * (1 + (np.sqrt(np.arange(2.0, size + 2) * np.pi) * 1e3) % 1)
    rays = (nearest_point(cone, direction, deadline) for direction in (v, -v))
    return all(ray is not None and np.abs(ray).max() <= RAY for ray in rays)


def _tip(sides: Array) -> Array:
    return np.where(np.isfinite(sides), 0.0, sides)
