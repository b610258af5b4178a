"""A basis for overlapping rows, from which differences get sparse feasible directions."""

from __future__ import annotations

import numpy as np
from scipy.linalg import qr
from scipy.linalg.blas import dtrsm

from ..._problem import Array, Index

#: Columns whose pivots fall below this share of the first depend on the others.
DEPENDENT = 1e-11
#: The weight of a variable that has no room, so that it is basic only if no other can be.
LAST_RESORT = 1e-4


def choose_basis(matrix: Array, sizes: Array, has_room: Array) -> tuple[Index, Array]:
    """The basic columns, and for each column the move of the basic ones that makes up for it."""
    weights = sizes * np.maximum(has_room, LAST_RESORT)
    scaled = matrix * weights
    scaled /= np.maximum(np.abs(scaled).max(axis=1, keepdims=True), 1e-300)
    triangle, order = qr(scaled, mode="r", pivoting=True, check_finite=False)
    pivots = np.abs(triangle.diagonal())
    rank = int(np.count_nonzero(pivots > DEPENDENT * pivots[0]))
    moves = np.zeros((matrix.shape[1], rank))
    if rank:
        # Not `solve_triangular`, for which OpenBLAS wakes its threads at any size.
        moves[order] = dtrsm(-1.0, triangle[:rank, :rank], triangle[:rank]).T
        moves[np.abs(moves) < 1e-3 * DEPENDENT * np.abs(moves).max(axis=1, keepdims=True)] = 0
        moves *= weights[order[:rank]] / weights[:, None]
    return order[:rank].astype(np.intp), moves
