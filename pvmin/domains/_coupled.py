"""Rows that share variables."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._core.arrays import EVERY, TINY, Array, Columns, Matrix, clip, largest
from ._central_path import central_multipliers
from ._gram import Gram
from ._normal import Cholesky, factor, independent_rows
from ._system import Entries
from ._tangent import NormalSolver, RowsTangent

#: A matrix is held dense when a product with its transpose takes at most this many operations,
#: or when this share of it is nonzero.
CHEAP_PRODUCT, CROWDED = 6e6, 0.3
#: Newton steps allowed before the central path, which takes about 25, and after it.
FIRST_STEPS, LAST_STEPS = 15, 25
#: A projection may miss the rows by this share of its length. On a degenerate face the rows are
#: dependent, and pass their rounding on to one another, so no test row by row can be met.
ACCURACY = 1e-12
#: Where that is out of reach, this will do: the point is mended and checked before it is used.
ROUGH = 1e-9
#: The first damping of a Newton step, relative to the rows' full weight.
FIRST_DAMPING = 1e-13


def _suits_dense(shape: tuple[int, int], nonzeros: int) -> bool:
    m, n = shape
    return m * m * n <= CHEAP_PRODUCT or nonzeros > CROWDED * m * n


class Coupled:
    """Any matrix of rows, dense or in sparse columns."""

    def __init__(
        self,
        matrix: Matrix,
        redundant: Array | float = 0.0,
        gram: Gram | None = None,
        columns: Columns = EVERY,
    ) -> None:
        #: A huge shift for each row that the others imply. It keeps factorizations regular.
        self._redundant = redundant
        #: The matrix is those columns of the one that `gram` was made from.
        self._gram, self._columns = gram, columns
        self.matrix, self._times, self._transposed = matrix, matrix.dot, matrix.T.dot
        self.count = int(matrix.shape[0])

    @staticmethod
    def of(entries: Entries, scale: Array) -> Coupled:
        gram = Gram.of(entries)
        if not _suits_dense(entries.shape, len(entries.value)):
            return Coupled(entries.sparse().tocsc(), 0.0, gram)
        matrix = entries.dense()
        kept = independent_rows(matrix, scale * scale)
        if kept is None:
            return Coupled(matrix, 0.0, gram)
        redundant = np.full(len(matrix), 1e200)
        redundant[kept] = 0
        return Coupled(matrix, redundant, gram)

    def take(self, columns: Columns) -> Coupled:
        if isinstance(columns, slice):
            return self
        if isinstance(self.matrix, np.ndarray):
            part = self.matrix.take(columns, axis=1)
        else:
            part = self.matrix[:, columns]
            part = part.toarray() if _suits_dense(part.shape, part.nnz) else part
        within = columns if isinstance(self._columns, slice) else self._columns[columns]
        return Coupled(part, self._redundant, self._gram, within)

    def factor(self, weights: Array, damping: Array | float = 0.0) -> NormalSolver:
        """A solver for ``A diag(weights) A.T + diag(damping)``."""
        shift = damping + self._redundant
        if self._gram:
            spread = np.zeros(self._gram.size)
            spread[self._columns] = weights
            solver = self._gram.factor(spread, shift)
            # Where the rows are held dense, they can settle doubts themselves.
            is_sure = isinstance(solver, Cholesky) and not solver.is_doubtful()
            if is_sure or not isinstance(self.matrix, np.ndarray):
                return solver
        return factor(self.matrix, weights, shift)

    @cached_property
    def _absolute(self) -> Matrix:
        return abs(self.matrix)

    def times(self, v: Array) -> Array:
        result: Array = self._times(v)
        return result

    def transposed(self, multipliers: Array) -> Array:
        result: Array = self._transposed(multipliers)
        return result

    def magnitude(self, v: Array) -> Array:
        result: Array = self._absolute.dot(np.abs(v))
        return result

    def column_magnitude(self, multipliers: Array) -> Array:
        result: Array = np.abs(multipliers) @ self._absolute
        return result

    def miss(self, v: Array, target: Array, least_terms: Array) -> float:
        return largest(np.abs(target - self._times(v)) / (self.magnitude(v) + least_terms))

    def diagonal(self, weights: Array) -> Array:
        squares = self.matrix**2 if isinstance(self.matrix, np.ndarray) else self.matrix.power(2)
        result: Array = squares @ weights
        return result

    def tangent(self, weights: Array) -> RowsTangent:
        return RowsTangent(self._times, self._transposed, self.factor(weights), weights, 0)

    def project(
        self,
        z: Array,
        weights: Array,
        lower: Array,
        upper: Array,
        slack: Array | float,
        target: Array | float = 0.0,
    ) -> tuple[Array | None, Array]:
        """Newton steps on the dual, few from a good start; else the central path first."""
        found, multipliers = self._newton(z, weights, lower, upper, slack, target, FIRST_STEPS)
        if found is None:
            central = central_multipliers(self, z, weights, lower, upper, target)
            z = z + weights * self.transposed(central)
            found, rest = self._newton(z, weights, lower, upper, slack, target, LAST_STEPS)
            multipliers = multipliers if found is None else central + rest
        return found, multipliers

    def _newton(
        self,
        z: Array,
        weights: Array,
        lower: Array,
        upper: Array,
        slack: Array | float,
        target: Array | float,
        steps: int,
    ) -> tuple[Array | None, Array]:
        """Maximize the dual by damped Newton steps with an exact line search.

        The damping gives a direction where the free variables cannot meet the rows, as on a
        degenerate face. It follows the line search: short steps raise it, full steps lower it.
        """
        multipliers, full = np.zeros(self.count), self.diagonal(weights)
        # A row with nothing to move is the caller's to judge.
        row_norms, inverse = (
            np.where(full > 0, np.sqrt(full), np.inf),
            (weights > 0) / np.sqrt(weights + TINY),
        )
        damping, first, least = FIRST_DAMPING, 0.0, ROUGH
        closest: tuple[Array | None, Array] = (None, multipliers)
        for _ in range(steps):
            v = clip(z, lower, upper)
            miss = target - self._times(v)
            size = largest(np.abs(v * inverse))
            first = first or size
            error = largest((np.abs(miss) - slack) / row_norms) / (size + first / 100 + TINY)
            if error <= ACCURACY:
                return v, multipliers
            if error < least:
                closest, least = (v, multipliers), error
            step = self.factor(weights * (v == z), damping * full)(miss)
            price = self._transposed(step)
            change = weights * price
            length = _line_search(z, change, price, lower, upper, float(step.dot(miss)))
            if not length > 0:
                break
            z = z + length * change
            multipliers = multipliers + length * step
            damping = damping / 10 if length > 0.9 else min(1.0, damping * (0.3 / length) ** 0.5)
        return closest if least < ROUGH else (None, multipliers)


def _line_search(
    z: Array, change: Array, price: Array, lower: Array, upper: Array, slope: float
) -> float:
    """The step in (0, 1] at which the dual, a concave piecewise quadratic, is highest."""
    start, end = clip(z, lower, upper), clip(z + change, lower, upper)
    if slope - price.dot(end - start) >= -1e-6 * slope:
        return 1.0
    moving = (end != start).nonzero()[0]
    z, change = z[moving], change[moving]
    times = np.concatenate([(start[moving] - z) / change, (end[moving] - z) / change])
    bend = price[moving] * change
    order = times.argsort()
    times, curvature = times[order], np.concatenate([bend, -bend])[order].cumsum()[:-1]
    fallen = (curvature * (times[1:] - times[:-1])).cumsum()
    piece = int(fallen.searchsorted(slope))
    if piece == len(fallen):
        return 1.0
    return float(times[piece] + (slope - (fallen[piece - 1] if piece else 0.0)) / curvature[piece])
