"""Linear programs, by SciPy's HiGHS."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from .._problem import Array, Matrix

#: HiGHS's tolerances are absolute, so callers scale their data to about 1. It allows 1e-10.
TOLERANCE = 1e-9
#: For a second try, when the first could not meet it. This is HiGHS's default.
LOOSE = 1e-7
#: Simplex iterations allowed for each row and column; far more than any LP that is not cycling.
ITERATIONS_PER_LINE = 50
#: Presolve's substitutions are quadratic in a row's length, and ignore the time limit. It is left
#: out where the rows hold more entries than this on average.
PRESOLVED_LENGTH = 8
#: HiGHS takes a side this large for infinity, and rejects a lower side of infinity.
INFINITE = 1e20


@dataclass(frozen=True)
class Solution:
    x: Array
    #: ``cost - matrix.T @ duals`` are the reduced costs.
    duals: Array


class LinearProgram:
    """Minimizes over ``low <= matrix @ x <= high`` for changing costs and bounds.

    `solve` returns None unless HiGHS reports an optimum. Every other status, from infeasible
    to out of time, means the same to the callers: they check what they get, and have a
    way on without it. `deadline` is a time by `time.perf_counter`.
    """

    def __init__(
        self,
        matrix: Matrix,
        low: Array,
        high: Array,
        deadline: float = np.inf,
    ) -> None:
        self._matrix, self._low, self._high = sp.csr_array(matrix, copy=True), low, high
        self._matrix.indices = self._matrix.indices.astype(np.int32)
        self._matrix.indptr = self._matrix.indptr.astype(np.int32)
        self._deadline = deadline
        self._iterations = 1000 + ITERATIONS_PER_LINE * sum(matrix.shape)

    def solve(self, cost: Array, lower: Array, upper: Array) -> Solution | None:
        if not np.isfinite(cost).all() or self._time_left() <= 0:
            return None
        least, most = np.append(self._low, lower), np.append(self._high, upper)
        if not ((least < INFINITE) & (most > -INFINITE)).all():
            return None
        # Presolve can misjudge a nearly infeasible set.
        found = self._attempt(cost, lower, upper, True) or self._attempt(cost, lower, upper, False)
        return (
            found
            if found and np.isfinite(found.x).all() and np.isfinite(found.duals).all()
            else None
        )

    def _time_left(self) -> float:
        return max(self._deadline - time.perf_counter(), 0.0)

    def _attempt(self, cost: Array, lower: Array, upper: Array, first: bool) -> Solution | None:
        tolerance = TOLERANCE if first else LOOSE
        equal = self._low == self._high
        rows = [
            np.flatnonzero(mask)
            for mask in (equal, ~equal & (self._high < INFINITE), ~equal & (self._low > -INFINITE))
        ]
        result = linprog(
            cost,
            A_ub=sp.vstack([self._matrix[rows[1]], -self._matrix[rows[2]]]),
            b_ub=np.concatenate([self._high[rows[1]], -self._low[rows[2]]]),
            A_eq=self._matrix[rows[0]],
            b_eq=self._low[rows[0]],
            bounds=np.column_stack([lower, upper]),
            method="highs-ds",
            options={
                "presolve": first and self._matrix.nnz <= PRESOLVED_LENGTH * len(equal),
                "primal_feasibility_tolerance": tolerance,
                "dual_feasibility_tolerance": tolerance,
                "maxiter": self._iterations,
                "time_limit": self._time_left(),
            },
        )
        if result.status != 0:
            return None
        duals, sides = np.zeros(len(equal)), result.ineqlin.marginals
        duals[rows[0]] = result.eqlin.marginals
        duals[rows[1]] += sides[: len(rows[1])]
        duals[rows[2]] -= sides[len(rows[1]) :]
        return Solution(result.x, duals)
