"""Orders of elimination that keep a sparse factor sparse."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu

from ..._problem import Compressed, Index
from .formats import sparse

#: A row is dense with this many times the root of the size in entries (Amestoy, Davis and Duff,
#: 2004). Minimum degree would take quadratic time over it, and put it last anyway.
_DENSE = 10


def order_rows(columns: Compressed, size: int, longest: int) -> Index:
    """Each row's place in the factor of ``A @ A.T``, without the columns that are longer."""
    pattern = sparse(columns._replace(value=np.ones(len(columns.value))), size)
    pattern = pattern[np.flatnonzero(np.diff(columns.starts) <= longest)]
    square = sp.coo_array(pattern.T @ pattern)
    is_lower = square.row > square.col
    return minimum_degree(square.row[is_lower], square.col[is_lower], size)


def minimum_degree(row: Index, column: Index, size: int) -> Index:
    """Each row's place in the factor of a symmetric matrix with those entries below its diagonal.

    The order is SuperLU's multiple minimum degree.
    """
    diagonal = np.arange(size)
    if len(row) == 0:
        return diagonal
    degree = np.bincount(row, minlength=size) + np.bincount(column, minlength=size)
    is_dense = degree > _DENSE * np.sqrt(size)
    kept = ~(is_dense[row] | is_dense[column])
    i, j = (np.concatenate((side[kept], diagonal), dtype=np.intc) for side in (row, column))
    # SciPy orders only on the way to a factor. An incomplete one of the identity costs nothing.
    identity = sp.csc_array(((i == j).astype(float), (i, j)), shape=(size, size))
    places = spilu(
        identity,
        drop_tol=1,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        panel_size=1,
        relax=1,
        options={"SymmetricMode": True},
    ).perm_c
    result = np.empty(size, np.intp)
    result[np.argsort(places + size * is_dense)] = diagonal
    return result
