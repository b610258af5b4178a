"""A run on a set that is known only by the user's oracle."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._core.arrays import Array, Matrix
from .._core.atoms import Atoms
from .._core.explicit import EagerWeights, ExplicitWeights
from .._core.guard import Guard
from .._core.point import Point
from .._core.protocols import Stencil, Units, Weights
from ._blocks import OneBlock
from ._domain import Domain
from ._embedding import Leading
from ._hull import nearest_combination
from ._oracle import UserOracle


class OracleSpace:
    """x0 is trusted to lie in the set, and is the first atom."""

    horizon, width = np.inf, None

    def __init__(self, domain: Domain, x0: Array, guard: Guard) -> None:
        self._oracle, self._start = UserOracle(domain, guard), x0
        self.embedding = Leading(len(x0), len(x0))
        self.units = Units(np.full(len(x0), np.abs(x0).max() or 1.0))
        self._weights: ExplicitWeights | None = None

    @property
    def calls(self) -> int:
        return self._oracle.calls

    def starts(self) -> Iterator[Array]:
        yield self._start

    def admit(self, x: Array) -> Array | None:
        return None

    def weights(self, start: Array, explicit: type[ExplicitWeights] | None) -> Weights:
        self._weights = (explicit or EagerWeights)(
            Atoms(start[None]), np.ones(1), self._oracle, OneBlock.summing
        )
        return self._weights

    def stencil(self) -> Stencil:
        raise ValueError(
            "jac is needed with your own domain: its vertex method is handed whole gradients, "
            "which differences inside the set cannot give. Pass jac or partial."
        )

    def require_bounded(self) -> None:
        """A set with an oracle is bounded."""

    def derivatives(self, point: Point) -> tuple[Array, Array]:
        return point.gradient, np.zeros(0)

    def split(self, point: Point) -> tuple[Matrix, Array]:
        if self._weights is None:
            return point.x[None], np.ones(1)
        atoms, weights = self._weights.atoms.matrix, self._weights.weights
        # A run that was cut off may return a lower point than its last iterate.
        if np.abs(weights @ atoms - point.x).max() > 1e-12 * np.abs(point.x).max():
            weights = nearest_combination(atoms, point.x)
        return atoms, weights
