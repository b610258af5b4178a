"""Linear programs with far more rows than variables, by generating the few rows that matter."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._problem import Array, Index, Mask, Matrix
from .lp import TOLERANCE, LinearProgram, Solution

#: The first LP has so many rows, and so many more for each variable.
FIRST_ROWS, ROWS_PER_VARIABLE = 200, 2
#: With so many times more rows than that, several such LPs cost less than the whole one.
TALL = 5
#: While rows are left out, a box keeps the LP bounded. The data are scaled to about 1.
FAR = 1e4


def is_tall(count: int, size: int) -> bool:
    return count > TALL * _first_rows(size)


def _first_rows(size: int) -> int:
    return FIRST_ROWS + ROWS_PER_VARIABLE * size


def lowest_above(
    matrix: Matrix, sides: Array, cost: Array, lower: Array, upper: Array, deadline: float
) -> Solution | None:
    """Minimize over ``matrix @ x >= sides``. The bounds alone must keep the cost from falling."""

    def solve(rows: Index) -> Solution | None:
        program = LinearProgram(matrix[rows], sides[rows], np.full(len(rows), np.inf), deadline)
        return program.solve(cost, lower, upper)

    def misses(x: Array) -> Array:
        missed: Array = sides - matrix @ x
        return missed

    worst = np.argsort(-misses(np.clip(0.0, lower, upper)))[: _first_rows(len(cost))]
    return _generate(solve, misses, np.sort(worst))


def lowest_with_slacks(
    matrix: Matrix, is_loose: Mask, cost: Array, lower: Array, upper: Array, deadline: float
) -> Solution | None:
    """Minimize over ``matrix @ v == 0``, which 0 meets. The last entries of v are the values of
    the loose rows. None also if the answer is far."""
    size, loose = len(cost) - int(is_loose.sum()), is_loose.nonzero()[0]
    rows_of_x = matrix[:, :size]
    boxed = np.maximum(lower, -FAR), np.minimum(upper, FAR)
    boxed[0][size:], boxed[1][size:] = lower[size:], upper[size:]

    def solve(rows: Index) -> Solution | None:
        columns = np.append(np.arange(size), size + loose.searchsorted(rows[is_loose[rows]]))
        zero = np.zeros(len(rows))
        found = LinearProgram(matrix[rows][:, columns], zero, zero, deadline).solve(
            cost[columns], boxed[0][columns], boxed[1][columns]
        )
        if found is None:
            return None
        v = np.append(found.x[:size], (rows_of_x @ found.x[:size])[loose])
        v[columns] = found.x
        return Solution(v, found.duals)

    def misses(v: Array) -> Array:
        missed = np.zeros(len(is_loose))
        missed[loose] = np.maximum(lower - v, v - upper)[size:]
        return missed

    is_taken = ~is_loose
    is_taken[loose[cost[size:] != 0]] = True
    is_taken[np.argsort(-misses(np.zeros(len(cost))))[: is_taken.sum() + _first_rows(size)]] = True
    found = _generate(solve, misses, is_taken.nonzero()[0])
    return found if found is not None and np.abs(found.x[:size]).max() < FAR else None


def _generate(
    solve: Callable[[Index], Solution | None], misses: Callable[[Array], Array], taken: Index
) -> Solution | None:
    """Add the rows that each answer misses most, until it misses none."""
    while (found := solve(taken)) is not None:
        missed = misses(found.x)
        missed[taken] = 0
        wanted = (missed > TOLERANCE).nonzero()[0]
        if not len(wanted):
            duals = np.zeros(len(missed))
            duals[taken] = found.duals
            return Solution(found.x, duals)
        # Doubling keeps the rounds few, even if every row is needed.
        taken = np.union1d(taken, wanted[np.argsort(-missed[wanted])[: len(taken)]])
    return None
