"""Rows that the bounds keep just short of their sides, as a floor of 1e-12 keeps a sum from 0."""

from __future__ import annotations

import numpy as np

from ..._problem import Array, System
from ..linalg.formats import row_of

#: A miss below this share of a row's terms at x0 was not meant. Entries of x0 count as 1 at most,
#: lest a wild start excuse a real conflict.
UNMEANT = 1e-9


def within_reach(system: System, x0: Array) -> tuple[System, float]:
    """The system with such sides moved to where the bounds let the row go, and the longest move."""
    (starts, column, value), count = system.rows, len(system.low)
    row = row_of(starts)
    with np.errstate(all="ignore"):
        ends = value * system.lower[column], value * system.upper[column]
        least = np.bincount(row, np.minimum(*ends), count)
        most = np.bincount(row, np.maximum(*ends), count)
        excused = UNMEANT * np.bincount(row, np.abs(value * x0[column].clip(-1, 1)), count)
        miss = np.fmax(least - system.high, system.low - most)
    moved = (miss > 0) & (miss <= excused)
    reach = np.where(least > system.high, least, most)
    low, high = np.where(moved, reach, system.low), np.where(moved, reach, system.high)
    return system._replace(low=low, high=high), float(miss[moved].max(initial=0))
