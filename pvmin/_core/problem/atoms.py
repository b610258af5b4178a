"""The known points of a set, each stored once."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..._problem import Array, Halt, Index, Matrix, Status
from ..linalg.formats import dense

EPS = float(np.finfo(float).eps)
#: Below this many entries, or above this share of nonzeros, dense products are faster.
SMALL, CROWDED = 20_000, 0.25
#: The most numbers that the atoms may take (800 MB).
MOST_STORED = 100_000_000


def _compact(matrix: Matrix) -> Matrix:
    entries = matrix.shape[0] * matrix.shape[1]
    nonzeros = matrix.nnz if sp.issparse(matrix) else np.count_nonzero(matrix)
    return (
        dense(matrix) if entries <= SMALL or nonzeros > CROWDED * entries else sp.csr_array(matrix)
    )


class Atoms:
    """The rows of `matrix`, dense or sparse as suits them."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = _compact(matrix)
        self._lowest = dense(self.matrix.min(axis=0)).ravel()
        self._highest = dense(self.matrix.max(axis=0)).ravel()

    def __len__(self) -> int:
        return int(self.matrix.shape[0])

    @property
    def stored(self) -> int:
        """How many numbers are held."""
        return int(self.matrix.size)

    def row(self, index: int) -> Array:
        if isinstance(self.matrix, np.ndarray):
            row: Array = self.matrix[index]
            return row
        return dense(self.matrix[[index]]).ravel()

    def columns_of(self, indices: Index) -> Index:
        """The coordinates in which any of those atoms is not zero."""
        part = self.matrix[indices]
        found: Index = (
            np.unique(part.indices) if sp.issparse(part) else part.any(axis=0).nonzero()[0]
        )
        return found.astype(np.intp)

    def find(self, z: Array, among: Index) -> int | None:
        """Which of those atoms is z, up to rounding."""
        for index in among:
            if (np.abs(self.row(index) - z) <= 8 * EPS * np.abs(z)).all():
                return int(index)
        return None

    def add(self, z: Array) -> None:
        if sp.issparse(self.matrix):
            self.matrix = sp.csr_array(sp.vstack([self.matrix, sp.csr_array(z[None])]))
        else:
            self.matrix = np.vstack([self.matrix, z])
            if len(self).bit_count() == 1:
                self.matrix = _compact(self.matrix)
        self._lowest, self._highest = np.minimum(self._lowest, z), np.maximum(self._highest, z)

    def keep(self, indices: Index) -> None:
        self.matrix = self.matrix[indices]

    def combine(self, weights: Array) -> Array:
        """``weights @ matrix``, exactly at a coordinate's extreme where rounding leaves it near."""
        x: Array = np.clip(weights @ self.matrix, self._lowest, self._highest)
        for extreme in (self._lowest, self._highest):
            x = np.where(np.abs(x - extreme) <= 4 * EPS * np.abs(extreme), extreme, x)
        return x


def memory_limit() -> Halt:
    return Halt(
        Status.LIMIT,
        f"Memory limit reached: the vertices in use hold {MOST_STORED:.0e} numbers. "
        "Give the set as constraints, or accept a larger gap with gap_tol.",
    )
