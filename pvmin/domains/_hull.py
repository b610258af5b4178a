"""The convex hull of given points."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._core.linalg.formats import dense
from .._polyhedron.described import DescribedSet, Description, simplex_system
from .._polyhedron.weights import LARGEST_SEARCH, nearest_combination
from .._problem import Array, Matrix


class Hull(DescribedSet):
    """The convex combinations of some points, which need not be extreme or distinct.

    Parameters
    ----------
    points : array_like or sparse array
        One point in each row.
    """

    def __init__(self, points: Matrix) -> None:
        sparse = sp.issparse(points)
        self._points = (
            sp.csr_array(points, dtype=float, copy=True) if sparse else np.array(points, float)
        )
        if self._points.ndim != 2 or 0 in self._points.shape:
            raise ValueError(
                f"points has shape {self._points.shape}; expected one point in each row."
            )
        if not np.isfinite(self._points.data if sparse else self._points).all():
            raise ValueError("points holds nan or inf; expected finite numbers.")
        self.size = self._points.shape[1]

    def vertex(self, c: ArrayLike, /) -> Array:
        """Return one of the points that minimizes ``c @ z``."""
        return dense(self._points[[(self._points @ self._cost(c)).argmin()]]).ravel()

    def _describe(self) -> Description:
        return Description(simplex_system(self._points.shape[0]), self._points.T)

    def _coordinates(self, x: Array) -> Array:
        points = self._points
        if points.shape[0] * self.size <= LARGEST_SEARCH:
            return nearest_combination(points, x)
        weights = np.zeros(points.shape[0])
        weights[((points * points).sum(axis=1) - 2 * (points @ x)).argmin()] = 1
        return weights
