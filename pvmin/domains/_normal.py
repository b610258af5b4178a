"""Factoring ``A diag(w) A.T``, dense or sparse, singular or not."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from .._core.arrays import TINY, Array, Index, Matrix, dense
from ._tangent import NormalSolver

#: Added to the diagonal, relatively, so that dependent rows need no detection. Callers refine.
RIDGE = 1e-13
#: A squared pivot below this share of its diagonal has lost too many digits. A QR factorization
#: then takes over if it needs at most CHEAP_QR operations, and drops pivots below DEPENDENT.
DOUBTFUL, CHEAP_QR, DEPENDENT = 1e-11, 1e7, 1e-11
#: The ridge when full columns are set apart, whose formula divides by it.
BORDERED_RIDGE = 1e-11
#: A row is all in the full columns when the rest is below this share of it.
BARE = 1e-6
#: Up to this order, or above this share of nonzeros, a dense factorization is faster.
DENSE_ORDER, DENSE_SHARE = 200, 0.06
#: A column with more entries than this would fill the product, so it is set apart.
FULL_COLUMN = 100


def factor(matrix: Matrix, weights: Array, shift: Array | float = 0.0) -> NormalSolver:
    """A solver for ``matrix @ diag(weights) @ matrix.T + diag(shift)``; sparse input is CSC."""
    used = weights.nonzero()[0]
    if isinstance(matrix, np.ndarray):
        if len(used) < len(weights):
            matrix, weights = matrix.take(used, axis=1), weights[used]
        half = matrix * np.sqrt(weights)
        solver = Cholesky(half.dot(half.T), shift)
        if solver.is_doubtful() and len(half) ** 2 * (len(half) + len(used)) <= CHEAP_QR:
            return _ByQR(half, shift)
        return solver
    half = matrix[:, used]
    counts = np.diff(half.indptr)
    half.data *= np.repeat(np.sqrt(weights[used]), counts)
    full = counts > FULL_COLUMN
    if matrix.shape[0] > max(DENSE_ORDER, 3 * full.sum()) and full.any():
        return _bordered(half[:, ~full], half[:, full].toarray(), shift)
    return _symmetric(half @ half.T, shift)


def _padding(diagonal: Array, shift: Array | float, ridge: float) -> Array:
    """What to add to the diagonal; a row with nothing in it gets a multiplier of 0."""
    padding: Array = shift + ridge * diagonal
    padding[padding <= 0] = 1 / TINY
    return padding


def padded(diagonal: Array, shift: Array | float) -> Array:
    """The diagonal for `by_lu`, which gets no second try."""
    return diagonal + _padding(diagonal, shift, 10 * RIDGE)


def is_crowded(order: int, nonzeros: int) -> bool:
    """Whether a product is best factored as a dense matrix."""
    return order <= DENSE_ORDER or nonzeros > DENSE_SHARE * order * order


class Cholesky:
    def __init__(self, product: Array, shift: Array | float) -> None:
        diagonal, ridge = self._diagonal_of(product).copy(), RIDGE
        while True:
            self._diagonal = diagonal + _padding(diagonal, shift, ridge)
            self._triangle, failed = self._factor(product)
            if not failed or ridge > 1:
                break
            ridge *= 100

    def _diagonal_of(self, stored: Array) -> Array:
        return stored.diagonal()

    def _factor(self, product: Array) -> Any:
        product.flat[:: len(product) + 1] = self._diagonal
        return lapack.dpotrf(product.T, True, False)

    def is_doubtful(self) -> bool:
        pivots = self._diagonal_of(self._triangle.T)
        return bool(np.count_nonzero(pivots * pivots < DOUBTFUL * self._diagonal))

    def whiten(self, rows: Array) -> Array:
        """``rows @ inv(L).T``, where L is the triangle."""
        result: Array = lapack.dtrtrs(self._triangle, rows.T, lower=True)[0].T
        return result

    def __call__(self, right_side: Array) -> Array:
        solution: Array = lapack.dpotrs(self._triangle, right_side, True)[0]
        return solution


class Banded(Cholesky):
    """With the rows in `sequence`, ``band[i, k]`` is the product's entry ``(i + k, i)``."""

    def __init__(self, band: Array, shift: Array | float, sequence: Index) -> None:
        self._sequence = sequence
        super().__init__(band, shift)

    def _diagonal_of(self, stored: Array) -> Array:
        return stored[:, 0]

    def _factor(self, product: Array) -> Any:
        product[:, 0] = self._diagonal
        return lapack.dpbtrf(product.T, True)

    def __call__(self, right_side: Array) -> Array:
        solution = np.empty(right_side.shape)
        solution[self._sequence] = lapack.dpbtrs(self._triangle, right_side[self._sequence], True)[
            0
        ]
        return solution


class _ByQR:
    """The triangle from the rows themselves, which tells nearly dependent ones from dependent."""

    def __init__(self, half: Array, shift: Array | float) -> None:
        if np.any(shift):
            half = np.hstack([half, np.diag(np.sqrt(shift + np.zeros(len(half))))])
        norms = np.sqrt((half * half).sum(axis=1)) + TINY
        packed, order, *_ = lapack.dgeqp3((half / norms[:, None]).T)
        rank = int((np.abs(packed.diagonal()) > DEPENDENT).sum())
        #: The rows that the others depend on; only they get multipliers.
        self.independent = order[:rank] - 1
        self._triangle = np.asfortranarray(packed[:rank, :rank] * norms[self.independent])

    def __call__(self, right_side: Array) -> Array:
        solution = np.zeros(right_side.shape)
        solution[self.independent] = lapack.dpotrs(self._triangle, right_side[self.independent])[0]
        return solution


def independent_rows(matrix: Array, weights: Array) -> Index | None:
    """Rows that span the others, if some are exactly redundant and it is cheap to tell."""
    solver = factor(matrix, weights)
    if isinstance(solver, _ByQR) and len(solver.independent) < len(matrix):
        return np.sort(solver.independent)
    return None


def _diagonal(entries: Array) -> NormalSolver:
    return lambda right_side: (right_side.T / entries).T


def _symmetric(product: Matrix, shift: Array | float) -> NormalSolver:
    order = product.shape[0]
    if is_crowded(order, product.nnz):
        return Cholesky(dense(product), shift)
    # The product is symmetric, so its rows serve as columns; each gets its diagonal at the end.
    owners = np.repeat(np.arange(order), np.diff(product.indptr))
    off = product.indices != owners
    ends = np.bincount(owners[off], minlength=order).cumsum()
    values = np.insert(product.data[off], ends, padded(product.diagonal(), shift))
    indices = np.insert(product.indices[off], ends, np.arange(order)).astype(np.int32)
    starts = np.append(0, ends + np.arange(1, order + 1)).astype(np.int32)
    return by_lu(sp.csc_array((values, indices, starts), shape=product.shape))


def symmetric_lu(matrix: Matrix, is_ordered: bool = False) -> Any:
    """SuperLU without pivoting. If `is_ordered`, the lines' order is known to fill little."""
    pivots = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    if is_ordered:
        return splu(matrix, "NATURAL", panel_size=1, relax=1, **pivots)
    return splu(matrix, "MMD_AT_PLUS_A", **pivots)


def by_lu(matrix: Matrix, is_ordered: bool = False) -> NormalSolver:
    """A solver for a sparse positive definite matrix."""
    try:
        solve: NormalSolver = symmetric_lu(matrix, is_ordered).solve
    except RuntimeError:  # an exactly zero pivot, or nan: the caller's own checks then fail
        return np.zeros_like
    return solve


def _bordered(light: Matrix, heavy: Array, shift: Array | float) -> NormalSolver:
    """Woodbury's formula for the few full columns, as when rows far outnumber variables.

    The formula divides by the light part, so rows that have none are solved for separately.
    """
    own = np.bincount(light.indices, light.data**2, len(heavy)).astype(float) + shift
    norms = (heavy * heavy).sum(axis=1)
    bare = (own < BARE * norms).nonzero()[0]
    if len(bare) > DENSE_ORDER + 2 * heavy.shape[1]:
        bare = bare[:0]
    padding = BORDERED_RIDGE * norms
    padding[bare] = 1 / TINY
    if np.diff(light.indptr).max(initial=0) <= 1:
        inner = _diagonal(own + _padding(own, padding, 0.0))
    else:
        inner = _symmetric(light @ light.T, shift + padding)
    solved, rows = inner(heavy), heavy[bare]
    outer = Cholesky(heavy.T @ solved, 1.0)
    last = factor(outer.whiten(rows), np.ones(heavy.shape[1]), own[bare]) if len(bare) else None

    def solve(right_side: Array) -> Array:
        first = inner(right_side)
        pull = heavy.T @ first
        if last is None:
            return first - solved @ outer(pull)
        prices = last(right_side[bare] - rows @ outer(pull))
        first -= solved @ outer(pull + rows.T @ prices)
        first[bare] = prices
        return first

    return solve
