"""A limited-memory BFGS model, as a function of the weights on some vertices."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError, cholesky
from scipy.linalg.lapack import dtrtri

from ..._problem import Array, Matrix

#: Vertices may be affinely dependent, so each weight gets this share more curvature.
RIDGE = 1e-11


def model_on(
    atoms: Matrix, x: Array, diagonal: Array, s: Array, y: Array
) -> tuple[Array, Callable[[Array], Array]]:
    """The model between the edges from x to the atoms, and its product with any vector."""
    # BFGS unrolled: the model is ``diag(diagonal) + y.T @ y - bent.T @ bent``.
    bent = np.zeros_like(s)
    for i, step in enumerate(s):
        product = diagonal * step + (y[:i] @ step) @ y[:i] - (bent[:i] @ step) @ bent[:i]
        bent[i] = product / np.sqrt(max(product @ step, 1e-300))

    def times(v: Array) -> Array:
        product: Array = diagonal * v + (y @ v) @ y - (bent @ v) @ bent
        return product

    if sp.issparse(atoms):
        mixed = atoms @ (diagonal * x)
        hessian = (atoms.multiply(diagonal) @ atoms.T).toarray()
        hessian += x @ (diagonal * x) - mixed - mixed[:, None]
    else:
        edges = (atoms - x) * np.sqrt(diagonal)
        hessian = edges @ edges.T
    rising, falling = atoms @ y.T - y @ x, atoms @ bent.T - bent @ x
    return hessian + rising @ rising.T - falling @ falling.T, times


def inverse_root(hessian: Array) -> Array:
    """A matrix J for which ``J @ J.T`` inverts the Hessian on the changes that sum to 0."""
    sizes = np.abs(np.nan_to_num(hessian.diagonal()))
    typical = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
    # A constant in every entry changes nothing there, and makes the whole matrix definite.
    hessian, ridge = hessian + typical, RIDGE
    while ridge < 1:
        try:
            root = cholesky(hessian + np.diag(ridge * (sizes + typical)))
        except (LinAlgError, ValueError):
            ridge *= 1e3
        else:
            # Not `solve_triangular`, for which OpenBLAS wakes its threads at any size.
            inverse: Array = dtrtri(root)[0]
            return inverse
    return np.diag((sizes + typical) ** -0.5)
