"""The simplex."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._polyhedron.described import DescribedSet, Description, simplex_system
from .._problem import Array
from ._domain import amount_of, count_of


class Simplex(DescribedSet):
    """Non-negative variables with a given sum.

    Parameters
    ----------
    n : int
        The number of variables.
    total : float, optional
        Their sum.
    """

    def __init__(self, n: int, total: float = 1.0) -> None:
        self.size, self._total = count_of("n", n), amount_of("total", total)

    def vertex(self, c: ArrayLike, /) -> Array:
        """Return a vertex that minimizes ``c @ z``."""
        z = np.zeros(self.size)
        z[self._cost(c).argmin()] = self._total
        return z

    def _describe(self) -> Description:
        return Description(simplex_system(self.size, self._total))
