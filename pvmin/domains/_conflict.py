"""Which constraints of an empty set contradict each other."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._core.arrays import Array, Index, Matrix
from ._extent import typical_sizes
from ._lp import LinearProgram, Solution
from ._system import System

#: Conflicts of up to this many rows are thinned, at one LP a row, until each row is needed.
THINNED = 30
#: In scaled units, smaller misses and multipliers are the LP's tolerance.
NEGLIGIBLE = 1e-10


@dataclass(frozen=True)
class Conflict:
    rows: Index
    bounds: Index
    #: With the rest of the conflict met, `worst_row` misses by `miss`, in its own units.
    worst_row: int
    miss: float


def find_conflict(system: System, x0: Array) -> Conflict | None:
    """A small set of rows and bounds that no point meets; None if the LP finds none."""
    entries = system.entries
    scale = typical_sizes(system, system.lower, system.upper, x0)
    value = entries.value * scale[entries.column]
    size = entries.by_row(np.abs(value), np.maximum)
    size[size == 0] = 1
    matrix = sp.csr_array(
        (value / size[entries.row], entries.column, entries.starts), entries.shape
    )
    low, high, lower, upper = (
        system.low / size,
        system.high / size,
        system.lower / scale,
        system.upper / scale,
    )

    def relax(rows: Index, costs: Array) -> tuple[float, Solution | None]:
        return _least_miss(matrix[rows], low[rows], high[rows], lower, upper, costs)

    rows: Index = np.arange(entries.shape[0])
    miss, found = relax(rows, np.ones(len(rows)))
    if found is None or miss <= 0:
        return None
    rows = rows[np.abs(found.duals) > NEGLIGIBLE]
    for row in rows[::-1] if 1 < len(rows) <= THINNED else ():
        rest = rows[rows != row]
        if len(rest) and relax(rest, np.ones(len(rest)))[0] > 1e-3 * miss:
            rows = rest
    if not len(rows):
        return None
    # Let the last row take the whole miss, so that the figure has one unit.
    _, found = relax(rows, np.append(np.full(len(rows) - 1, 1e6), 1.0))
    if found is None:
        return None
    misses = found.x[len(scale) :].reshape(2, -1).sum(axis=0)
    worst = int(misses.argmax())
    pull = np.abs(found.duals @ matrix[rows])
    bounds = (pull > 1e-7 * (np.abs(found.duals) @ abs(matrix[rows]))).nonzero()[0]
    return Conflict(rows, bounds, int(rows[worst]), float(misses[worst] * size[rows[worst]]))


def _least_miss(
    matrix: Matrix, low: Array, high: Array, lower: Array, upper: Array, costs: Array
) -> tuple[float, Solution | None]:
    m, n = matrix.shape
    cost = np.concatenate([np.zeros(n), costs, costs])
    program = LinearProgram(sp.hstack([matrix, sp.identity(m), -sp.identity(m)]), low, high)
    found = program.solve(
        cost, np.append(lower, np.zeros(2 * m)), np.append(upper, np.full(2 * m, np.inf))
    )
    return (0.0, None) if found is None else (float(cost @ found.x), found)
