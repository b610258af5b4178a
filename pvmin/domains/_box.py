"""The box."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._core.linalg.matrix import compress
from .._polyhedron.described import DescribedSet, Description
from .._problem import Array, System


class Box(DescribedSet):
    """Variables between finite bounds.

    Parameters
    ----------
    lower, upper : array_like
        The bounds. One may be a scalar; the other gives the number of variables.
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        try:
            sides = np.array(np.broadcast_arrays(np.atleast_1d(lower), upper), dtype=float)
        except ValueError as error:
            raise ValueError(
                f"lower and upper must be numbers of matching shapes: {error}"
            ) from None
        if sides.ndim != 2 or not sides.size or not np.isfinite(sides).all():
            raise ValueError(
                "lower and upper must be finite vectors; for an open side, use bounds=."
            )
        self._sides = sides
        if (crossed := sides[0] > sides[1]).any():
            raise ValueError(f"lower exceeds upper at index {crossed.argmax()}.")
        self.size = sides.shape[1]

    def vertex(self, c: ArrayLike, /) -> Array:
        """Return a vertex that minimizes ``c @ z``."""
        z: Array = np.where(self._cost(c) < 0, self._sides[1], self._sides[0])
        return z

    def _describe(self) -> Description:
        none, (lower, upper) = np.zeros(0), self._sides.copy()
        return Description(System(compress(np.zeros((0, self.size))), none, none, lower, upper))
