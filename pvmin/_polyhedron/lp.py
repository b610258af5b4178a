"""One adapter over HiGHS: warm-started through `highspy` if installed, else through `linprog`."""

from __future__ import annotations

import importlib
import time
from dataclasses import dataclass
from typing import Any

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
#: HiGHS takes a side this large for infinity, and rejects a lower side of infinity.
INFINITE = 1e20


@dataclass(frozen=True)
class Solution:
    x: Array
    #: ``cost - matrix.T @ duals`` are the reduced costs.
    duals: Array


def _highspy() -> Any:
    try:
        return importlib.import_module("highspy")
    except ImportError:
        return None


def _tolerances(first: bool) -> dict[str, float]:
    tolerance = TOLERANCE if first else LOOSE
    return {"primal_feasibility_tolerance": tolerance, "dual_feasibility_tolerance": tolerance}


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
        self._module = _highspy()
        self._highs: Any = None

    def solve(self, cost: Array, lower: Array, upper: Array) -> Solution | None:
        if not np.isfinite(cost).all() or self._time_left() <= 0:
            return None
        least, most = np.append(self._low, lower), np.append(self._high, upper)
        if not ((least < INFINITE) & (most > -INFINITE)).all():
            return None
        solve = self._by_highspy if self._module else self._by_linprog
        # Presolve can misjudge a nearly infeasible set, and a stale basis can be singular.
        found = solve(cost, lower, upper, True) or solve(cost, lower, upper, False)
        return (
            found
            if found and np.isfinite(found.x).all() and np.isfinite(found.duals).all()
            else None
        )

    def _time_left(self) -> float:
        return max(self._deadline - time.perf_counter(), 0.0)

    def _by_linprog(self, cost: Array, lower: Array, upper: Array, first: bool) -> Solution | None:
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
                "presolve": first,
                **_tolerances(first),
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

    def _by_highspy(self, cost: Array, lower: Array, upper: Array, first: bool) -> Solution | None:
        if self._highs is None or not first:
            self._highs = self._load(lower, upper, first)
        highs, n = self._highs, len(cost)
        columns = np.arange(n, dtype=np.int32)
        if highs is None or self._failed(
            highs.changeColsCost(n, columns, cost),
            highs.changeColsBounds(n, columns, lower, upper),
            # The limit applies to the clock of all runs together.
            highs.setOptionValue("time_limit", highs.getRunTime() + self._time_left()),
        ):
            return None
        try:
            status = highs.run()
        finally:
            # The first run in a thread fixes its number of workers, and a later run that asks for
            # another number fails. That choice belongs to the user's own models.
            self._module.Highs.resetGlobalScheduler(True)
        if self._failed(status) or highs.getModelStatus() != self._module.HighsModelStatus.kOptimal:
            return None
        solution = highs.getSolution()
        return Solution(np.array(solution.col_value), np.array(solution.row_dual))

    def _load(self, lower: Array, upper: Array, first: bool) -> Any:
        """The model, or None if HiGHS rejects any part of it."""
        highs, matrix = self._module.Highs(), self._matrix
        options = {
            "output_flag": False,
            "solver": "simplex",
            "presolve": "on" if first else "off",
            **_tolerances(first),
            "small_matrix_value": 1e-12,
            "simplex_iteration_limit": self._iterations,
        }
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        failed = self._failed(
            *(highs.setOptionValue(name, value) for name, value in options.items()),
            highs.addVars(len(lower), lower, upper),
            highs.addRows(len(self._low), self._low, self._high, *entries),
        )
        return None if failed else highs

    def _failed(self, *statuses: Any) -> bool:
        return self._module.HighsStatus.kError in statuses
