"""A set made ready for one run: its coordinates, its start, its weights and its report."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from .._core.arrays import Array, Matrix
from .._core.explicit import ExplicitWeights
from .._core.point import Point
from .._core.protocols import Embedding, Stencil, Units, Weights
from ._hull import LARGEST_SEARCH, nearest_combination

#: Vertices are returned dense up to this many entries.
DENSE_VERTICES = 100_000


class Space(Protocol):
    @property
    def embedding(self) -> Embedding: ...

    @property
    def units(self) -> Units: ...

    @property
    def width(self) -> Array | None:
        """Each coordinate's range; None if that tells no more than its size does."""

    @property
    def calls(self) -> int:
        """How many vertices have been asked for."""

    @property
    def horizon(self) -> float:
        """The size of x beyond which the set counts as having no end."""

    def starts(self) -> Iterator[Array]:
        """A feasible point near x0, and then others to try if f is not finite there."""

    def admit(self, x: Array) -> Array | None:
        """A point of the set near x; None if the set cannot vouch for one."""

    def weights(self, start: Array, explicit: type[ExplicitWeights] | None) -> Weights:
        """Weights that hold `start`: of that class, or with None the fastest kind."""

    def stencil(self) -> Stencil: ...

    def require_bounded(self) -> None:
        """Raise `ValueError` unless every point is a combination of vertices."""

    def derivatives(self, point: Point) -> tuple[Array, Array]:
        """The gradient in the user's variables, and the multiplier of each given row."""

    def split(self, point: Point) -> tuple[Matrix, Array] | None:
        """Vertices, in the user's variables, and their weights; None if that costs too much."""


def thin(vertices: Matrix, weights: Array, x: Array) -> tuple[Matrix, Array]:
    """The same point from at most n + 1 of the vertices, stored sparse if that pays."""
    k, n = vertices.shape
    if k > n + 1 and k * n <= LARGEST_SEARCH:
        weights = nearest_combination(vertices, x)
    used = weights.nonzero()[0]
    vertices = sp.csr_array(vertices)[used]
    small = len(used) * n <= max(DENSE_VERTICES, 2 * vertices.nnz)
    return vertices.toarray() if small else vertices, np.asarray(weights[used])
