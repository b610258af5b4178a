"""Orders of elimination that keep a sparse factor sparse."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu

from ..._problem import Compressed, Index, Matrix
from .formats import sparse

#: A row is dense with this many times the root of the size in entries (Amestoy, Davis and Duff,
#: 2004). Minimum degree would take quadratic time over it, and put it last anyway.
_DENSE = 10


def order_rows(columns: Compressed, size: int, longest: int) -> Index:
    """Each row's place in the factor of ``A @ A.T``, without the columns that are longer."""
    pattern = sparse(columns._replace(value=np.ones(len(columns.value))), size)
    pattern = pattern[np.flatnonzero(np.diff(columns.starts) <= longest)]
    return minimum_degree(pattern.T @ pattern)


def minimum_degree(pattern: Matrix) -> Index:
    """Each row's place in the factor of a symmetric matrix, by SuperLU's minimum degree."""
    pattern = sp.coo_array(pattern)
    size = pattern.shape[0]
    is_dense = np.bincount(pattern.row, minlength=size) > _DENSE * np.sqrt(size)
    kept = (pattern.row > pattern.col) & ~(is_dense[pattern.row] | is_dense[pattern.col])
    diagonal = np.arange(size)
    row, column = (
        np.r_[side[kept], diagonal].astype(np.intc) for side in (pattern.row, pattern.col)
    )
    # SciPy orders only on the way to a factor. An incomplete one of the identity costs nothing.
    identity = sp.csc_array(((row == column).astype(float), (row, column)), shape=(size, size))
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
    result: Index = np.argsort(np.argsort(places + size * is_dense))
    return result
