"""The ball of the 1-norm."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._core.linalg.formats import identity
from .._polyhedron.described import DescribedSet, Description, simplex_system
from .._problem import Array
from ._domain import amount_of, count_of


class L1Ball(DescribedSet):
    """Variables whose absolute values sum to at most a radius.

    Parameters
    ----------
    n : int
        The number of variables.
    radius : float, optional
        The limit on their sum.
    """

    def __init__(self, n: int, radius: float = 1.0) -> None:
        self.size, self._radius = count_of("n", n), amount_of("radius", radius)

    def vertex(self, c: ArrayLike, /) -> Array:
        """Return a vertex that minimizes ``c @ z``."""
        cost, z = self._cost(c), np.zeros(self.size)
        steepest = np.abs(cost).argmax()
        z[steepest] = -self._radius if cost[steepest] > 0 else self._radius
        return z

    def _describe(self) -> Description:
        axes = self._radius * identity(self.size)
        return Description(simplex_system(2 * self.size), sp.csc_array(sp.hstack([axes, -axes])))

    def _coordinates(self, x: Array) -> Array:
        weights: Array = np.append(np.maximum(x, 0), np.maximum(-x, 0)) / self._radius
        # Inside the ball, two opposite vertices hold the weight that is left.
        weights[[0, self.size]] += max(0.0, 1 - weights.sum()) / 2
        return weights
