"""``A diag(w) A.T`` for many w, where A is sparse and of moderate size.

SciPy's sparse products cost far more than their arithmetic at that size. So the pattern is
analysed once, and each w then takes one product with a vector.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .._core.arrays import Array, Index, Matrix
from ._normal import Banded, Cholesky, by_lu, is_crowded, padded, symmetric_lu
from ._system import Entries
from ._tangent import NormalSolver

#: The most products of two entries of one column that are stored.
MOST_TERMS = 250_000
#: A dense product does this many operations in the time of one such term, and is faster anyway
#: while it needs fewer than TRIVIAL.
DENSE_SPEED, TRIVIAL = 50, 5e5
#: A band is used from order SHORTEST on, if its width is at most WIDEST and NARROW of the order.
SHORTEST, WIDEST, NARROW = 100, 120, 0.3
#: One order of elimination serves every face if it multiplies the nonzeros by at most this.
FILL = 6
#: Finding it factors the whole pattern. Above order SMALL that can take far longer than any face
#: will, so it waits for a face with this share of the nonzeros.
SMALL, NEARLY_WHOLE = 1000, 0.8

#: From the nonzeros and a shift of the diagonal to a solver.
Factoring = Callable[[Array, Array | float], NormalSolver]


class Gram:
    """The linear map from w to the product's nonzeros, and the best way to factor them."""

    @staticmethod
    def of(entries: Entries) -> Gram | None:
        """None where it would not pay."""
        m, n = entries.shape
        if m * m * n < TRIVIAL:
            return None
        counts = np.bincount(entries.column, minlength=n)
        terms = int(counts.dot(counts))
        return Gram(entries) if terms <= min(MOST_TERMS, m * m * n / DENSE_SPEED) else None

    def __init__(self, entries: Entries) -> None:
        m, n = entries.shape
        by_column = np.argsort(entries.column, kind="stable")
        row, value = entries.row[by_column], entries.value[by_column]
        counts = np.bincount(entries.column, minlength=n)
        # Each entry meets every entry of its column, itself included.
        partners, begins = counts.repeat(counts), (counts.cumsum() - counts).repeat(counts)
        first = np.arange(len(row)).repeat(partners)
        second = np.arange(len(first)) + (begins + partners - partners.cumsum())[first]
        self._places, slots = np.unique(row[first] * m + row[second], return_inverse=True)
        starts = np.append(0, (counts * counts).cumsum()).astype(np.int32)
        terms = value[first] * value[second], slots.astype(np.int32), starts
        self._terms = sp.csc_array(terms, shape=(len(self._places), n))
        self._order, self.size = m, n
        self._pattern = _Pattern(self._places, m)
        self._sparse: Factoring = self._pattern.factor
        self._band = _Band.of(self._pattern)
        self._may_order = not is_crowded(m, len(self._places))

    def factor(self, weights: Array, shift: Array | float) -> NormalSolver:
        m, values = self._order, self._terms.dot(weights)
        if self._band:
            return self._band.factor(values, shift)
        nonzeros = int(np.count_nonzero(values))
        if not is_crowded(m, nonzeros):
            if self._may_order and (m <= SMALL or nonzeros >= NEARLY_WHOLE * len(values)):
                self._sparse = _in_fixed_order(self._pattern) or self._sparse
                self._may_order = False
            return self._sparse(values, shift)
        product = np.zeros((m, m))
        product.put(self._places, values)
        return Cholesky(product, shift)


class _Pattern:
    """The nonzeros of a symmetric matrix, given their sorted places in the flat array."""

    def __init__(self, places: Index, order: int, is_ordered: bool = False) -> None:
        self.order, self._is_ordered = order, is_ordered
        self._starts = places.searchsorted(order * np.arange(order + 1)).astype(np.int32)
        self.columns = (places % order).astype(np.int32)
        self._diagonal = places.searchsorted((order + 1) * np.arange(order))

    def matrix(self, values: Array) -> Matrix:
        return sp.csc_array((values, self.columns.copy(), self._starts.copy()), (self.order,) * 2)

    def dominant(self) -> Matrix:
        """A positive definite matrix with this pattern."""
        values = np.ones(len(self.columns))
        values[self._diagonal] = self.order
        return self.matrix(values)

    def renumbered(self, rank: Index) -> tuple[Index, Index]:
        """Each nonzero's row and column, if line i becomes line ``rank[i]``."""
        return rank.repeat(np.diff(self._starts)), rank[self.columns]

    def factor(self, values: Array, shift: Array | float) -> NormalSolver:
        values[self._diagonal] = padded(values[self._diagonal], shift)
        matrix = self.matrix(values)
        matrix.eliminate_zeros()
        return by_lu(matrix, self._is_ordered)


@dataclass
class _Band:
    sequence: Index
    width: int
    #: Which nonzeros lie in the lower triangle, and their places in the band.
    lower: Index
    places: Index

    @staticmethod
    def of(pattern: _Pattern) -> _Band | None:
        m = pattern.order
        widest = min(WIDEST, NARROW * m)
        if m < SHORTEST or len(pattern.columns) > 2 * m * widest:
            return None
        sequence = reverse_cuthill_mckee(sp.csc_matrix(pattern.dominant()), True).astype(np.intp)
        row, column = pattern.renumbered(np.argsort(sequence))
        width, lower = 1 + int((row - column).max()), (row >= column).nonzero()[0]
        places = (column * width + row - column)[lower]
        return _Band(sequence, width, lower, places) if width <= widest else None

    def factor(self, values: Array, shift: Array | float) -> NormalSolver:
        band = np.zeros((len(self.sequence), self.width))
        band.put(self.places, values[self.lower])
        return Banded(band, _in_sequence(shift, self.sequence), self.sequence)


def _in_fixed_order(pattern: _Pattern) -> Factoring | None:
    """Factoring in one order of elimination, if it fills little. Finding it is most of the time."""
    whole, m = symmetric_lu(pattern.dominant()), pattern.order
    if whole.nnz > FILL * len(pattern.columns):
        return None
    rank = whole.perm_c.astype(np.intp)
    row, column = pattern.renumbered(rank)
    places, sequence = row * m + column, np.argsort(rank)
    picks = np.argsort(places)
    ordered = _Pattern(places[picks], m, is_ordered=True)

    def factor(values: Array, shift: Array | float) -> NormalSolver:
        solve = ordered.factor(values[picks], _in_sequence(shift, sequence))
        return lambda right_side: solve(right_side[sequence])[rank]

    return factor


def _in_sequence(shift: Array | float, sequence: Index) -> Array | float:
    return shift[sequence] if isinstance(shift, np.ndarray) else shift
