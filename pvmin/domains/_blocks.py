"""Disjoint rows with bounds: the box, simplices of every kind, and their products.

Everything here has a closed form and is vectorised over the blocks.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._core.arrays import EPS, TINY, Array, Columns, Index, Matrix, clip, dot, largest
from ._system import CLEAN, Entries
from ._tangent import OneRowTangent, RowsTangent

#: Each pass of the projection holds at least one more variable, and usually about half.
PASSES = 200
#: Above this many variables, sparse products are faster than counting, and repay their set-up.
LONG = 3000


class Blocks:
    """Variable i has `coefficient[i]` in row `block[i]`; one in no row has coefficient 0."""

    def __init__(self, block: Index, coefficient: Array, count: int) -> None:
        self.block, self.coefficient, self.count = block, coefficient, count
        self._absolute = np.abs(coefficient)

    @staticmethod
    def of(entries: Entries) -> Blocks:
        """The disjoint rows in `entries`. With no rows, one row of zeros stands in."""
        m, n = entries.shape
        block, coefficient = np.zeros(n, dtype=np.intp), np.zeros(n)
        coefficient[entries.column] = entries.value
        if m <= 1:
            return OneBlock(block, coefficient, 1)
        block[entries.column] = entries.row
        return Blocks(block, coefficient, m)

    def take(self, columns: Columns) -> Blocks:
        return type(self)(self.block[columns], self.coefficient[columns], self.count)

    def _sums(self, terms: Array, factors: Array) -> Array:
        if len(terms) <= LONG:
            return np.asarray(np.bincount(self.block, terms * factors, self.count), dtype=float)
        self._pattern.data = terms
        sums: Array = self._pattern.dot(factors)
        return sums

    def _invert(self, diagonal: Array) -> Array | float:
        """The reciprocals, with 0 for a row that has nothing to move."""
        return (diagonal > 0) / (diagonal + TINY)

    def _spread(self, by_block: Array) -> Array:
        return by_block.take(self.block)

    @cached_property
    def _pattern(self) -> Matrix:
        """The rows as a sparse array, whose entries each product sets for itself."""
        n = len(self.block)
        starts, rows = np.arange(n + 1, dtype=np.int32), self.block.astype(np.int32)
        return sp.csc_array((self.coefficient, rows, starts), shape=(self.count, n))

    def times(self, v: Array) -> Array:
        if v.ndim == 1:
            return self._sums(self.coefficient, v)
        if len(v) > LONG:
            return np.array([self._sums(self.coefficient, column) for column in v.T]).T
        # One count over all the columns, each with its own range of bins.
        k = v.shape[1]
        bins = self.block + np.arange(0, k * self.count, self.count)[:, None]
        sums = np.bincount(bins.ravel(), (v.T * self.coefficient).ravel(), k * self.count)
        return np.asarray(sums, dtype=float).reshape(k, self.count).T

    def transposed(self, multipliers: Array) -> Array:
        return self.coefficient * self._spread(multipliers)

    def magnitude(self, v: Array) -> Array:
        return self._sums(self._absolute, np.abs(v))

    def column_magnitude(self, multipliers: Array) -> Array:
        return np.abs(self.transposed(multipliers))

    def miss(self, v: Array, target: Array, least_terms: Array) -> float:
        """The worst row's miss, relative to its terms."""
        return largest(np.abs(target - self.times(v)) / (self.magnitude(v) + least_terms))

    def diagonal(self, weights: Array) -> Array:
        return self._sums(self.coefficient * self.coefficient, weights)

    def tangent(self, weights: Array) -> RowsTangent:
        diagonal = self.diagonal(weights)
        inverse, rank = self._invert(diagonal), int(np.count_nonzero(diagonal))
        return RowsTangent(self.times, self.transposed, lambda b: (b.T * inverse).T, weights, rank)

    def project(
        self,
        z: Array,
        weights: Array,
        lower: Array,
        upper: Array,
        slack: Array | float,
        target: Array | float = 0.0,
    ) -> tuple[Array | None, Array]:
        """Meet each row, hold the variables on the side that overshoots more, and repeat."""
        a, sums, spread = self.coefficient, self._sums, self._spread
        v, rate, multipliers = z.copy(), weights * a, np.zeros(self.count)
        for _ in range(PASSES):
            inverse = self._invert(sums(a, rate))
            shift = (target - sums(a, v)) * inverse
            multipliers += shift
            v += rate * spread(shift)
            inside = clip(v, lower, upper)
            crossed = (inside != v).nonzero()[0]
            if not len(crossed):
                # A long shift loses digits, which another pass recovers.
                miss = abs(target - sums(a, v)) * (inverse > 0)
                if not np.count_nonzero(miss > slack + 64 * EPS * sums(self._absolute, np.abs(v))):
                    return v, multipliers
                continue
            over = inside - v
            held = crossed[(over * a * spread(sums(a, over)))[crossed] >= 0]
            v[held], rate[held] = inside[held], 0
        return None, multipliers

    def lowest(self, cost: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Minimize ``cost @ d`` with ``A d = 0`` in finite bounds around 0; d and multipliers.

        Each block is a continuous knapsack: empty it, then fill it in order of price.
        """
        a = self.coefficient
        rising = (a > 0) | ((a == 0) & (cost >= 0))
        step = np.where(rising, lower, upper)
        need, capacity = -self._sums(a, step), self._absolute * (upper - lower)
        usable = capacity > 0
        if not np.count_nonzero(usable):
            return step, np.zeros(self.count)
        price = np.where(usable, cost / a, np.inf)
        share = np.minimum(capacity / self._spread(need + TINY), 1.0)
        if not np.count_nonzero(usable & (share < 1 - 1e-9)):
            marginal = self._cheapest(price)
        else:
            marginal, filled = self._fill(price, share, usable.nonzero()[0])
            step[filled] = np.where(rising, upper, lower)[filled]
        multipliers, rows = np.zeros(self.count), self.block[marginal]
        multipliers[rows] = price[marginal]
        rest = step[marginal] - self._sums(a, step)[rows] / a[marginal]
        step[marginal] = clip(rest, lower[marginal], upper[marginal])
        return step, multipliers

    def _cheapest(self, price: Array) -> Index:
        least = np.full(self.count, np.inf)
        np.minimum.at(least, self.block, price)
        ties = ((price == self._spread(least)) & (price < np.inf)).nonzero()[0][::-1]
        chosen = np.full(self.count, -1)
        chosen[self.block[ties]] = ties
        return chosen[chosen >= 0]

    def _fill(self, price: Array, share: Array, usable: Index) -> tuple[Index, Index]:
        """In each block, the variable that is filled in part, and those filled before it."""
        order = usable[np.argsort(price[usable])]
        if self.count > 1:
            order = order[np.argsort(self.block[order], kind="stable")]
        rows, shares = self.block[order], share[order]
        before = shares.cumsum() - shares
        reached = before - before[rows.searchsorted(rows)] < 1
        order, rows = order[reached], rows[reached]
        last = np.append(rows[1:] != rows[:-1], True)
        return order[last], order[~last]


class OneBlock(Blocks):
    """A single row, for which sums are dot products."""

    @staticmethod
    def summing(size: int) -> OneBlock:
        return OneBlock(np.zeros(size, dtype=np.intp), np.ones(size), 1)

    def take(self, columns: Columns) -> Blocks:
        coefficient = self.coefficient[columns]
        return OneBlock(self.block[: len(coefficient)], coefficient, 1)

    def _sums(self, terms: Array, factors: Array) -> Array:
        sums: Array = terms[None].dot(factors)
        return sums

    def _invert(self, diagonal: Array) -> float:
        total = diagonal.item()
        return 1 / (total + TINY) if total > 0 else 0.0

    def _spread(self, by_block: Array) -> Array:
        # Broadcasting from no dimensions takes NumPy's fast path.
        return by_block.reshape(())

    def times(self, v: Array) -> Array:
        result: Array = self.coefficient[None].dot(v)
        return result

    def miss(self, v: Array, target: Array, least_terms: Array) -> float:
        value, least = dot(self.coefficient, v), least_terms.item()
        miss, terms = abs(target.item() - value), abs(value) + least
        # The terms are at least their sum, which usually shows that the miss is only rounding.
        return miss / (terms if miss <= CLEAN * terms else dot(self._absolute, np.abs(v)) + least)

    def tangent(self, weights: Array) -> RowsTangent:
        return OneRowTangent(self.coefficient, weights)

    def _cheapest(self, price: Array) -> Index:
        return np.array([price.argmin()])
