"""The steps that keep some rows."""

from __future__ import annotations

from collections.abc import Callable

from .._core.arrays import TINY, Array

#: Solves ``A diag(weights) A.T multipliers = right_side``, for one column or several.
NormalSolver = Callable[[Array], Array]
Product = Callable[[Array], Array]


class RowsTangent:
    """For any rows, given their products and a solver for these weights."""

    def __init__(
        self, times: Product, transposed: Product, solve: NormalSolver, weights: Array
    ) -> None:
        self._times, self._transposed, self._solve, self.weights = times, transposed, solve, weights

    def prices(self, gradient: Array) -> Array:
        """The multipliers that leave least of the gradient."""
        return self._solve(self._times(self.weights * gradient))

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


class OneRowTangent(RowsTangent):
    """The same for a single row, in a third of the calls. Small problems are all call overhead."""

    def __init__(self, row: Array, weights: Array) -> None:
        self._row, self._rate, self.weights = row, weights * row, weights
        total = float(row.dot(self._rate))
        self._inverse = 1 / (total + TINY) if total > 0 else 0.0

    def prices(self, gradient: Array) -> Array:
        prices: Array = self._rate[None].dot(gradient) * self._inverse
        return prices

    def reduce(self, gradient: Array) -> Array:
        return gradient - self._inverse * float(self._rate.dot(gradient)) * self._row

    def lift(self, miss: Array) -> Array:
        return self._inverse * miss * self._rate

    def restore(self, step: Array) -> Array:
        return step - self._inverse * float(self._row.dot(step)) * self._rate

    def across(self, steps: Array) -> tuple[Array, Array]:
        changes = self._row.dot(steps)[None]
        return changes, changes * self._inverse
