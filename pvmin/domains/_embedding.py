"""Maps from a set's own coordinates to the user's variables."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from .._core.arrays import Array, Columns, Index, Matrix


class Leading:
    """The user's variables come first; slacks follow.

    The derivatives of `fixed` variables are ignored, so they need not be finite.
    """

    def __init__(self, size: int, total: int, fixed: Index | None = None) -> None:
        self.size, self._total = size, total
        self._fixed = fixed if fixed is not None and len(fixed) else None

    def outward(self, v: Array) -> Array:
        return v[: self.size].copy()

    def inward(self, gradient: Array) -> Array:
        if self._total == self.size and self._fixed is None:
            return gradient
        inner = np.zeros(self._total)
        inner[: self.size] = gradient
        if self._fixed is not None:
            inner[self._fixed] = 0
        return inner

    def inward_part(self, indices: Index, partials: Callable[[Index], Array]) -> Array:
        part, real = np.zeros(len(indices)), indices < self.size
        if self._fixed is not None:
            real &= ~np.isin(indices, self._fixed)
        part[real] = partials(indices[real])
        return part

    def matrix(self, columns: Columns) -> Matrix:
        rows = np.arange(self._total)[columns]
        real = rows < self.size
        starts = np.append(0, real.cumsum())
        return sp.csc_array((np.ones(starts[-1]), rows[real], starts), shape=(self.size, len(rows)))


class Mapped:
    """x is a matrix times the coordinates: the atom form of section 5 of the paper."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix, self._transpose = matrix, matrix.T
        self.size = int(matrix.shape[0])

    def outward(self, v: Array) -> Array:
        x: Array = self._matrix @ v
        return x

    def inward(self, gradient: Array) -> Array:
        inner: Array = self._transpose @ gradient
        return inner

    def inward_part(self, indices: Index, partials: Callable[[Index], Array]) -> Array:
        columns, gradient = self.matrix(indices), np.zeros(self.size)
        needed = np.unique(columns.indices)
        gradient[needed] = partials(needed)
        part: Array = columns.T @ gradient
        return part

    def matrix(self, columns: Columns) -> Matrix:
        return sp.csc_array(self._matrix[:, columns])
