"""Sparse arrays made of diagonals."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike


def diagonal(values: ArrayLike) -> sp.csr_array:
    """A sparse array with these values on its diagonal. SciPy 1.11 has no `diags_array`."""
    values = np.asarray(values, float)
    return sp.csr_array(sp.dia_array((values, 0), shape=(len(values), len(values))))


def banded(values: ArrayLike, offsets: ArrayLike, shape: tuple[int, int]) -> sp.csr_array:
    """A sparse array with one value along each of these diagonals."""
    return sp.csr_array(sp.dia_array((np.outer(values, np.ones(shape[1])), offsets), shape=shape))
