"""One adapter over HiGHS: warm-started through `highspy` if installed, else through `linprog`."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from .._core.arrays import Array, Matrix

#: HiGHS's tolerances are absolute, so callers scale their data to about 1. It allows 1e-10.
TOLERANCE = 1e-9
#: For a second try, when the first could not meet it. This is HiGHS's default.
LOOSE = 1e-7
#: Simplex iterations allowed for each row and column; far more than any LP that is not cycling.
ITERATIONS_PER_LINE = 50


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
    way on without it.
    """

    def __init__(
        self,
        matrix: Matrix,
        low: Array,
        high: Array,
        time_left: Callable[[], float] = lambda: np.inf,
    ) -> None:
        self._matrix, self._low, self._high = sp.csr_array(matrix), low, high
        self._matrix.indices = self._matrix.indices.astype(np.int32)
        self._matrix.indptr = self._matrix.indptr.astype(np.int32)
        self._time_left = time_left
        self._iterations = 1000 + ITERATIONS_PER_LINE * sum(matrix.shape)
        self._module = _highspy()
        self._highs: Any = None

    def solve(self, cost: Array, lower: Array, upper: Array) -> Solution | None:
        if not np.isfinite(cost).all() or self._time_left() <= 0:
            return None
        solve = self._by_highspy if self._module else self._by_linprog
        # Presolve can misjudge a nearly infeasible set, and a stale basis can be singular.
        found = solve(cost, lower, upper, True) or solve(cost, lower, upper, False)
        return (
            found
            if found and np.isfinite(found.x).all() and np.isfinite(found.duals).all()
            else None
        )

    def _by_linprog(self, cost: Array, lower: Array, upper: Array, first: bool) -> Solution | None:
        equal = self._low == self._high
        rows = [
            np.flatnonzero(mask)
            for mask in (equal, ~equal & (self._high < np.inf), ~equal & (self._low > -np.inf))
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
                "time_limit": max(self._time_left(), 0.0),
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
        highs.changeColsCost(n, columns, cost)
        highs.changeColsBounds(n, columns, lower, upper)
        # The limit applies to the clock of all runs together.
        highs.setOptionValue("time_limit", highs.getRunTime() + max(self._time_left(), 0.0))
        highs.run()
        if highs.getModelStatus() != self._module.HighsModelStatus.kOptimal:
            return None
        solution = highs.getSolution()
        return Solution(np.array(solution.col_value), np.array(solution.row_dual))

    def _load(self, lower: Array, upper: Array, first: bool) -> Any:
        highs, matrix = self._module.Highs(), self._matrix
        options = {
            "output_flag": False,
            "solver": "simplex",
            "presolve": "on" if first else "off",
            **_tolerances(first),
            "small_matrix_value": 1e-12,
            "simplex_iteration_limit": self._iterations,
        }
        for name, value in options.items():
            highs.setOptionValue(name, value)
        highs.addVars(len(lower), lower, upper)
        highs.addRows(
            len(self._low),
            self._low,
            self._high,
            matrix.nnz,
            matrix.indptr[:-1],
            matrix.indices,
            matrix.data,
        )
        return highs
