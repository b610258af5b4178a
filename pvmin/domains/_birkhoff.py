"""The doubly stochastic matrices."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from .._polyhedron.described import DescribedSet, Description
from .._problem import Array, Compressed, System
from ._domain import count_of


class Birkhoff(DescribedSet):
    """Non-negative n-by-n matrices whose rows and columns sum to 1, flattened row by row.

    Parameters
    ----------
    n : int
        The order of the matrices; there are ``n * n`` variables.
    """

    def __init__(self, n: int) -> None:
        self._order = count_of("n", n)
        self.size = self._order**2

    def vertex(self, c: ArrayLike, /) -> Array:
        """Return a permutation matrix that minimizes ``c @ z``."""
        z = np.zeros((self._order, self._order))
        z[linear_sum_assignment(self._cost(c).reshape(z.shape))] = 1
        return z.ravel()

    def _describe(self) -> Description:
        n, cells = self._order, np.arange(self.size, dtype=np.intp)
        columns = np.append(cells, cells.reshape(n, n).T)
        rows = Compressed(n * np.arange(2 * n + 1, dtype=np.intp), columns, np.ones(2 * self.size))
        ones = np.ones(2 * n)
        return Description(
            System(rows, ones, ones, np.zeros(self.size), np.full(self.size, np.inf))
        )
