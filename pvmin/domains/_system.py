"""Linear constraints as plain arrays, whatever their spelling was."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._core.arrays import EPS, Array, Index, Mask, Matrix, largest

#: Relative to the size of a row's terms: a miss up to CLEAN is left alone, and a point that
#: cannot be brought within FEASIBLE is never evaluated.
CLEAN, NEARLY_CLEAN, FEASIBLE = 8 * EPS, 1e-13, 1e-11


@dataclass(frozen=True)
class Entries:
    """The nonzeros of a matrix, row after row.

    Building one of SciPy's sparse arrays costs as much as a step on a small problem, so the
    set-up works on the bare arrays.
    """

    row: Index
    column: Index
    value: Array
    shape: tuple[int, int]

    @classmethod
    def of(cls, matrix: Matrix) -> Entries:
        if isinstance(matrix, np.ndarray):
            row, column = matrix.nonzero()
            return cls(row, column, matrix[row, column], (matrix.shape[0], matrix.shape[1]))
        if matrix.format != "csr" or not matrix.has_canonical_format or not matrix.data.all():
            matrix = sp.csr_array(matrix, copy=True)
            matrix.sum_duplicates()
            matrix.eliminate_zeros()
        row = np.arange(matrix.shape[0]).repeat(matrix.indptr[1:] - matrix.indptr[:-1])
        return cls(row, matrix.indices.astype(np.intp), matrix.data.astype(float), matrix.shape)

    @classmethod
    def stack(cls, parts: Sequence[Entries], columns: int) -> Entries:
        if len(parts) == 1:
            return parts[0]
        rows, count, none = [], 0, np.zeros(0, dtype=np.intp)
        for part in parts:
            rows.append(part.row + count)
            count += part.shape[0]
        return cls(
            np.concatenate([none, *rows]),
            np.concatenate([none, *(part.column for part in parts)]),
            np.concatenate([np.zeros(0), *(part.value for part in parts)]),
            (count, columns),
        )

    @cached_property
    def starts(self) -> Index:
        """Where each row begins, and where the last ends."""
        return self.row.searchsorted(np.arange(self.shape[0] + 1))

    @cached_property
    def counts(self) -> Index:
        return self.starts[1:] - self.starts[:-1]

    @cached_property
    def is_disjoint(self) -> bool:
        """Whether no variable is in two rows."""
        if self.shape[0] <= 1:
            return True
        return len(self.column) <= self.shape[1] and np.bincount(self.column).max(initial=0) <= 1

    def by_row(self, terms: Array, reduction: np.ufunc = np.add) -> Array:
        """Reduce one number per entry to one per row; 0 for an empty row."""
        result: Array
        if np.count_nonzero(self.counts) == self.shape[0]:
            result = reduction.reduceat(terms, self.starts[:-1])
        else:
            result, filled = np.zeros(self.shape[0]), self.counts > 0
            result[filled] = reduction.reduceat(terms, self.starts[:-1][filled])
        return result

    def times(self, x: Array) -> Array:
        return self.by_row(self.value * x[self.column])

    def magnitude(self, x: Array) -> Array:
        """``abs(A) @ abs(x)``."""
        return self.by_row(np.abs(self.value * x[self.column]))

    def term_ranges(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The least and the greatest value of each entry's term within the bounds."""
        first, second = self.value * lower[self.column], self.value * upper[self.column]
        return np.minimum(first, second), np.maximum(first, second)

    def select(self, rows: Mask) -> Entries:
        if rows.all():
            return self
        kept, number = rows[self.row], rows.cumsum() - 1
        shape = (int(rows.sum()), self.shape[1])
        return Entries(number[self.row[kept]], self.column[kept], self.value[kept], shape)

    def sparse(self) -> Matrix:
        return sp.csr_array((self.value, self.column, self.starts), shape=self.shape)

    def dense(self) -> Array:
        matrix = np.zeros(self.shape)
        matrix[self.row, self.column] = self.value
        return matrix


@dataclass(frozen=True)
class System:
    """``low <= A x <= high`` and ``lower <= x <= upper``."""

    entries: Entries
    low: Array
    high: Array
    lower: Array
    upper: Array

    def violation(self, x: Array) -> float:
        values = self.entries.times(x)
        misses = (self.low - values, values - self.high, self.lower - x, x - self.upper)
        return max(0.0, largest(np.concatenate(misses)))


class EmptySet(Exception):  # noqa: N818 - an outcome, not an error
    """No feasible point was found."""
