"""Pricing a polyhedron's rows at a point, which gives the slope of every edge at once."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._core.arrays import EPS, Array, Index, clip, largest, scatter
from ._blocks import Blocks
from ._polyhedron import Polyhedron
from ._tangent import RowsTangent

#: A variable this near a bound, in its own unit, is priced as if it were at it.
NEAR = 1e-11
#: A variable's say in the prices is its room, in its own unit; on a degenerate face, at least this.
LEAST_SAY = 1e-4
#: The variables in use fix the prices if they recover a mix of the scaled rows to this error.
RECOVERED = 1e-9
#: Prices are corrections of the last ones. The first, made from nothing, are corrected at once if
#: the slopes are below this share of the gradient, since the lost digits then matter.
CANCELLED = 1e-5
#: Above this size, it pays to keep to the variables in use, if they are few.
LARGE = 4000


class Prices:
    """The multipliers that leave the least slope in any feasible direction, and what they leave."""

    def __init__(self, polyhedron: Polyhedron) -> None:
        self._polyhedron, size = polyhedron, len(polyhedron.lower)
        self.multipliers: Array = np.zeros(polyhedron.rows.count)
        #: The gradient less the multipliers' share.
        self.reduced: Array = np.zeros(size)
        #: Each variable's reach downwards (positive) and upwards (negative), up to its own size.
        self.down: Array = np.zeros(size)
        self.up: Array = np.zeros(size)
        #: Positive for the variables that are at no bound.
        self.say: Array = np.zeros(size)
        #: The decrease that each variable's reach promises.
        self.slopes: Array = self.reduced
        self.steepest = 0.0
        self._x: Array | None = None
        #: The variables in use, where they are few among many.
        self.few: Index | None = None
        self._are_disjoint, self._count = (
            isinstance(polyhedron.rows, Blocks),
            polyhedron.entries.shape[0],
        )

    def update(self, x: Array, gradient: Array) -> None:
        first = self._x is None
        self._measure(x)
        self._price(x, gradient)
        if first and self.steepest <= CANCELLED * np.abs(gradient).dot(self.down):
            self._price(x, gradient)

    def balanced_slopes(self, x: Array, gradient: Array) -> Array:
        """The slopes under prices in which variables at a bound have a full say."""
        reduced = gradient - self._polyhedron.rows.transposed(self._by_signs(x, gradient, 1.0))
        slopes: Array = np.maximum(reduced * self.down, reduced * self.up)
        return slopes

    def _measure(self, x: Array) -> None:
        at: Index | None = None
        if len(x) > LARGE and self._x is not None:
            changing = x != self._x
            changing[self.say > 0 if self.few is None else self.few] = True
            if 3 * np.count_nonzero(changing) < len(x):
                at = changing.nonzero()[0]
        self._x, polyhedron = x, self._polyhedron
        vectors = (
            x,
            polyhedron.lower,
            polyhedron.upper,
            polyhedron.floor,
            polyhedron.ceiling,
            polyhedron.scale,
        )
        x, lower, upper, floor, ceiling, size = vectors if at is None else (v[at] for v in vectors)
        room, down, up = np.minimum(x - lower, upper - x), x - floor, x - ceiling
        if not polyhedron.is_narrow:
            size = np.maximum(np.abs(x), size)
            down, up = np.minimum(down, size), np.maximum(up, -size)
        say = np.minimum(room, size) * size
        if at is None:
            self.say, self.down, self.up, self.few = say, down, up, None
        else:
            self.say[at], self.down[at], self.up[at], self.few = say, down, up, at[say > 0]

    def _price(self, x: Array, gradient: Array) -> None:
        rows, few = self._polyhedron.rows, self.few if self._are_disjoint else None
        tangent = rows.tangent(self.say) if few is None else rows.take(few).tangent(self.say[few])
        fixed = tangent.rank == self._count
        if fixed and self._are_disjoint and few is None:
            self.multipliers, reduced = tangent.split(gradient)
        else:
            if fixed and few is not None:
                self.multipliers = tangent.prices(gradient[few])
            elif fixed or (not self._are_disjoint and self._recovers(tangent)):
                left = gradient - rows.transposed(self.multipliers)
                self.multipliers = self.multipliers + tangent.prices(left)
            else:
                self.multipliers = self._by_signs(x, gradient, LEAST_SAY)
            reduced = rows.transposed(-self.multipliers)
            reduced += gradient
        self.reduced, slopes = reduced, reduced * self.down
        self.slopes = np.maximum(slopes, reduced * self.up, out=slopes)
        self.steepest = largest(slopes)

    @cached_property
    def _probe(self) -> tuple[Array, Array]:
        """A mix of the scaled rows, and the units in which its entries are measured."""
        polyhedron = self._polyhedron
        mix = (0.5 + scatter(polyhedron.rows.count)) / polyhedron.row_scale
        movable = polyhedron.lower < polyhedron.upper
        return polyhedron.rows.transposed(mix), polyhedron.scale * movable

    def _recovers(self, tangent: RowsTangent) -> bool:
        """Whether the variables in use fix the prices, though the rows may be dependent."""
        probe, unit = self._probe
        return largest(np.abs(tangent.reduce(probe)) * unit) <= RECOVERED

    def _by_signs(self, x: Array, gradient: Array, least_say: float) -> Array:
        """Where the variables in use leave some prices open, the signs at the bounds decide."""
        polyhedron = self._polyhedron
        rows, scale = polyhedron.rows, polyhedron.scale
        lower = np.where(x - polyhedron.lower > NEAR * scale, -np.inf, 0.0)
        upper = np.where(polyhedron.upper - x > NEAR * scale, np.inf, 0.0)
        say = np.maximum(self.say, least_say * scale * scale) * (lower < upper)
        reduced = gradient - rows.transposed(self.multipliers)
        descent = -say * reduced
        slack = RECOVERED * rows.magnitude(clip(descent, lower, upper))
        slack += EPS * rows.magnitude(say * (np.abs(gradient) + np.abs(reduced)))
        return self.multipliers + rows.project(descent, say, lower, upper, slack)[1]
