"""A run on linear constraints, or on a shipped set through its description."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from .._core.arrays import EVERY, Array, Mask, Matrix, scatter
from .._core.atoms import Atoms
from .._core.explicit import ExplicitWeights
from .._core.guard import Guard
from .._core.point import Point
from .._core.protocols import Weights
from ._blocks import OneBlock
from ._domain import DescribedSet, Description
from ._embedding import Leading, Mapped
from ._extremes import Extremes
from ._feasible import interior, nearest
from ._implicit import ImplicitWeights
from ._oracle import UserOracle
from ._polyhedron import Polyhedron
from ._presolve import presolve
from ._settle import settle
from ._stencil import PolyhedronStencil
from ._system import EmptySet
from ._vertices import VertexOracle, enumerate_vertices, simplex_form, split

#: x may grow to this multiple of its unit. Beyond it, the problem's own data is lost to rounding.
HORIZON = 1e18
#: Besides points near x0, this many scattered ones are tried when f is not finite at the start.
SCATTERED_STARTS = 6


class PolyhedralSpace:
    """Raises `EmptySet` if no feasible point is found."""

    def __init__(
        self,
        description: Description,
        x0: Array,
        time_left: Callable[[], float],
        shipped: DescribedSet | None = None,
    ) -> None:
        self._shipped, self._presolved = shipped, presolve(description.system)
        coordinates = shipped._coordinates(x0) if shipped else x0
        polyhedron = Polyhedron(self._presolved.system, coordinates)
        try:
            self._start = nearest(polyhedron, coordinates, time_left)
        except EmptySet:
            # Badly guessed units can hide a set; it is not called empty on their word alone.
            polyhedron = Polyhedron(self._presolved.system, coordinates, guess_units=False)
            self._start = nearest(polyhedron, coordinates, time_left)
        self._polyhedron, self._time_left = polyhedron, time_left
        self._extremes = Extremes(polyhedron, time_left)
        self.units = polyhedron.units()
        self.width = polyhedron.offset_widths()
        self.embedding: Leading | Mapped
        if description.matrix is None:
            fixed = (polyhedron.lower == polyhedron.upper).nonzero()[0]
            self.embedding = Leading(len(x0), len(self._start), fixed)
        else:
            self.embedding = Mapped(description.matrix)
        self.horizon = np.inf
        if not polyhedron.has_envelope:
            self.horizon = HORIZON * max(1.0, np.abs(self._start).max(), polyhedron.scale.max())
        self._implicit = ImplicitWeights(self._extremes)
        self._stencil: PolyhedronStencil | None = None
        self._own_oracle: UserOracle | None = None

    @property
    def calls(self) -> int:
        return self._extremes.calls + (self._own_oracle.calls if self._own_oracle else 0)

    def starts(self) -> Iterator[Array]:
        polyhedron, start = self._polyhedron, self._start
        yield start
        inner = interior(polyhedron, start)[0]
        if (inner != start).any():
            yield inner
        down, up = polyhedron.reach(inner)
        shares = scatter(SCATTERED_STARTS * len(inner)).reshape(SCATTERED_STARTS, -1)
        shares[0] = 0.5
        for share in shares:
            far = self._nearest((inner + down + share * (up - down))[: polyhedron.size])
            if (
                far is not None
                and (mixed := settle(polyhedron, inner + 0.9 * (far - inner))) is not None
            ):
                yield mixed

    def admit(self, x: Array) -> Array | None:
        return self._nearest(self._shipped._coordinates(x) if self._shipped else x)

    def _nearest(self, coordinates: Array) -> Array | None:
        try:
            return nearest(self._polyhedron, coordinates, self._time_left)
        except EmptySet:
            return None

    def weights(self, start: Array, explicit: type[ExplicitWeights] | None) -> Weights:
        polyhedron = self._polyhedron
        if explicit is None:
            return self._implicit
        if (simplex := simplex_form(polyhedron, start)) is not None:
            return explicit(Atoms(simplex[0]), simplex[1], None, OneBlock.summing)
        if (vertices := enumerate_vertices(polyhedron)) is not None:
            atoms = Atoms(np.vstack([start, vertices]))
            return explicit(atoms, np.eye(1, len(atoms))[0], None, OneBlock.summing)
        if (
            self._shipped
            and isinstance(self.embedding, Leading)
            and len(start) == self._shipped.size
        ):
            self._own_oracle = UserOracle(self._shipped, Guard())
        oracle = self._own_oracle or VertexOracle(self._extremes)
        auditor = None if self._own_oracle else self._implicit
        return explicit(Atoms(start[None]), np.ones(1), oracle, OneBlock.summing, auditor)

    def stencil(self) -> PolyhedronStencil:
        self._stencil = PolyhedronStencil(self._polyhedron, self._start)
        return self._stencil

    def require_bounded(self) -> None:
        if not self._extremes.is_bounded:
            raise ValueError(
                "return_weights needs a bounded set, and these constraints leave it unbounded. "
                "Add bounds, or leave the option out."
            )

    def derivatives(self, point: Point) -> tuple[Array, Array]:
        polyhedron, implicit = self._polyhedron, self._implicit
        implicit.steepest(point)
        n, m, loose = polyhedron.size, polyhedron.entries.shape[0], polyhedron.loose
        # What is left on a variable or slack is the price of the bound that it is at.
        at_lower, at_upper = point.x == polyhedron.lower, point.x == polyhedron.upper
        prices = implicit.prices.reduced * np.where(implicit.prices.reduced > 0, at_lower, at_upper)
        prices, slacks = np.append(prices[:n], implicit.prices.multipliers[:m]), prices[n:]
        prices[n + loose] = slacks
        if self._stencil is None:
            assert point.reported is not None
            if isinstance(self.embedding, Leading):
                prices[:n] += (point.reported - point.gradient[:n]) * (at_lower & at_upper)[:n]
            return point.reported, self._presolved.multipliers(prices, None)
        pinned = self._stencil.pinned
        unknown = np.append(pinned[:n], np.ones(m, dtype=bool))
        unknown[n + loose] = pinned[n:]
        return self._along_set(point.gradient, pinned), self._presolved.multipliers(prices, unknown)

    def _along_set(self, gradient: Array, pinned: Mask) -> Array:
        """The shortest gradient in the user's variables that has the measured slopes."""
        polyhedron, n = self._polyhedron, self._polyhedron.size
        rows, movable = polyhedron.rows, (~pinned).astype(float)
        if isinstance(self.embedding, Mapped):
            span = sp.csr_array(self.embedding.matrix(EVERY).T)
            system = sp.hstack([span, polyhedron.entries.sparse().T], format="csr")[~pinned]
            fitted: Array = lsqr(system, gradient[~pinned], atol=1e-13, btol=1e-13)[0]
            return fitted[: self.embedding.size]
        prices = np.zeros(rows.count)
        prices[polyhedron.loose] = gradient[n:]
        gradient = gradient + rows.transposed(prices)
        # A slack that may move frees its row, by its very large weight.
        movable[n:] *= 1e30 * rows.diagonal(movable)[polyhedron.loose]
        gradient[n:] = 0
        gradient = rows.tangent(movable).reduce(gradient)
        return (gradient * ~pinned)[:n]

    def split(self, point: Point) -> tuple[Matrix, Array] | None:
        found = split(self._extremes, point.x)
        return found and (sp.csr_array(found[0] @ self.embedding.matrix(EVERY).T), found[1])
