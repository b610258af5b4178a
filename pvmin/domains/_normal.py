"""Factoring ``A diag(w) A.T``, dense or sparse, singular or not."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from .._core.arrays import TINY, Array, Matrix, dense
from .._core.protocols import NormalSolver

#: Added to the diagonal, relatively, so that dependent rows need no detection. Callers refine.
RIDGE = 1e-13
#: The ridge when full columns are set apart, whose formula divides by it.
BORDERED_RIDGE = 1e-9
#: Up to this order, or above this share of nonzeros, a dense factorization is faster.
DENSE_ORDER, DENSE_SHARE = 150, 0.1
#: A column with more entries than this would fill the product, so it is set apart.
FULL_COLUMN = 100


def factor(matrix: Matrix, weights: Array, shift: Array | float = 0.0) -> NormalSolver:
    """A solver for ``matrix @ diag(weights) @ matrix.T + diag(shift)``; sparse input is CSC."""
    used = weights.nonzero()[0]
    if isinstance(matrix, np.ndarray):
        if len(used) < len(weights):
            matrix, weights = matrix.take(used, axis=1), weights[used]
        half = matrix * np.sqrt(weights)
        return _cholesky(half @ half.T, shift)
    half = matrix[:, used]
    counts = np.diff(half.indptr)
    half.data *= np.repeat(np.sqrt(weights[used]), counts)
    full = counts > FULL_COLUMN
    if matrix.shape[0] > max(DENSE_ORDER, 3 * full.sum()) and full.any():
        return _bordered(half[:, ~full], half[:, full].toarray(), shift)
    return _symmetric(half @ half.T, shift)


def _padding(diagonal: Array, shift: Array | float, ridge: float) -> Array:
    """What to add to the diagonal; a row with nothing in it gets a multiplier of 0."""
    return np.where(diagonal + shift > 0, shift + ridge * diagonal, 1 / TINY)


def _cholesky(product: Array, shift: Array | float) -> NormalSolver:
    diagonal, ridge = product.diagonal().copy(), RIDGE
    while True:
        product.flat[:: len(diagonal) + 1] = diagonal + _padding(diagonal, shift, ridge)
        triangle, failed = lapack.dpotrf(product.T, lower=True, clean=False)
        if not failed or ridge > 1:
            break
        ridge *= 100

    def solve(right_side: Array) -> Array:
        solution: Array = lapack.dpotrs(triangle, right_side, lower=True)[0]
        return solution

    return solve


def _symmetric(product: Matrix, shift: Array | float) -> NormalSolver:
    order = product.shape[0]
    if order <= DENSE_ORDER or product.nnz > DENSE_SHARE * order * order:
        return _cholesky(dense(product), shift)
    span = np.arange(order + 1, dtype=np.int32)
    padding = _padding(product.diagonal(), shift, 10 * RIDGE)
    padded = sp.csc_array(product + sp.csc_array((padding, span[:-1], span), shape=product.shape))
    padded.indices, padded.indptr = padded.indices.astype(np.int32), padded.indptr.astype(np.int32)
    try:
        solve: NormalSolver = splu(
            padded, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
        ).solve
    except RuntimeError:  # an exactly zero pivot, or nan: the caller's own checks then fail
        return np.zeros_like
    return solve


def _bordered(light: Matrix, heavy: Array, shift: Array | float) -> NormalSolver:
    """Woodbury's formula for the few full columns, as when rows far outnumber variables."""
    inner = _symmetric(light @ light.T, shift + BORDERED_RIDGE * (heavy * heavy).sum(axis=1))
    solved = inner(heavy)
    outer = _cholesky(heavy.T @ solved, 1.0)

    def solve(right_side: Array) -> Array:
        first = inner(right_side)
        return first - solved @ outer(heavy.T @ first)

    return solve
