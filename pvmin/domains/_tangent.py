"""The steps that keep some rows."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dger

from .._core.arrays import TINY, Array, dot, plus

#: Solves ``A diag(weights) A.T multipliers = right_side``, for one column or several.
NormalSolver = Callable[[Array], Array]
Product = Callable[[Array], Array]


class RowsTangent:
    """For any rows, given their products and a solver for these weights.

    `rank` is a number of rows that the variables of positive weight are known to move freely.
    """

    def __init__(
        self, times: Product, transposed: Product, solve: NormalSolver, weights: Array, rank: int
    ) -> None:
        self._times, self._transposed, self._solve = times, transposed, solve
        self.weights, self.rank = weights, rank

    def prices(self, gradient: Array) -> Array:
        """The multipliers that leave least of the gradient."""
        return self._solve(self._times(self.weights * gradient))

    def split(self, gradient: Array) -> tuple[Array, Array]:
        """Those multipliers, and what they leave."""
        multipliers = self.prices(gradient)
        return multipliers, gradient - self._transposed(multipliers)

    def reduce(self, gradient: Array) -> Array:
        return gradient - self._transposed(self.prices(gradient))

    def lift(self, miss: Array) -> Array:
        """The shortest step that changes the rows by `miss`."""
        return self.weights * self._transposed(self._solve(miss))

    def restore(self, step: Array) -> Array:
        return step - self.lift(self._times(step))

    def across(self, steps: Array) -> tuple[Array, Array]:
        changes = self._times(steps)
        return changes, self._solve(changes)

    def add_overlap(self, matrix: Array, steps: Array) -> Array:
        changes, solved = self.across(steps.T)
        matrix += changes.T.dot(solved)
        return matrix


class OneRowTangent(RowsTangent):
    """The same for a single row, in a third of the calls. Small problems are all call overhead."""

    def __init__(self, row: Array, weights: Array) -> None:
        self._row, self._rate, self.weights = row, weights * row, weights
        total = dot(row, self._rate)
        self._inverse, self.rank = (1 / (total + TINY), 1) if total > 0 else (0.0, 0)

    def prices(self, gradient: Array) -> Array:
        return self.split(gradient)[0]

    def split(self, gradient: Array) -> tuple[Array, Array]:
        price = self._inverse * dot(self._rate, gradient)
        return np.array([price]), plus(gradient, -price, self._row)

    def reduce(self, gradient: Array) -> Array:
        return plus(gradient, -self._inverse * dot(self._rate, gradient), self._row)

    def lift(self, miss: Array) -> Array:
        return self._inverse * miss * self._rate

    def restore(self, step: Array) -> Array:
        return plus(step, -self._inverse * dot(self._row, step), self._rate)

    def across(self, steps: Array) -> tuple[Array, Array]:
        changes = self._row.dot(steps)[None]
        return changes, changes * self._inverse

    def add_overlap(self, matrix: Array, steps: Array) -> Array:
        changes = steps.dot(self._row)
        total: Array = dger(self._inverse, changes, changes, 1, 1, matrix.T, 1, 1, 1).T
        return total
