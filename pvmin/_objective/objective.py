"""The objective in a set's own coordinates, with derivatives from the user."""

from __future__ import annotations

import math

import numpy as np

from .._core.arrays import EPS, Array, Index
from .._core.point import Point, Segment
from .._core.protocols import Embedding
from .._core.status import Halt, Status
from .functions import Functions
from .noise import measure_noise

#: Values may differ by this many roundings of their terms without meaning anything.
ROUNDINGS = 16
#: The same, in standard deviations of the measured noise.
DEVIATIONS = 6
#: A trial point widens the span to at most this multiple of the decrease, or of the value. One
#: wild trial must not loosen every test that is relative to the span.
OVERSHOOT = 10.0


class Objective:
    """Evaluates points, and remembers the lowest one."""

    differenced = False

    def __init__(self, functions: Functions, embedding: Embedding, by_parts: bool) -> None:
        self._functions, self._embedding, self.by_parts = functions, embedding, by_parts
        self.lowest: Point | None = None
        self._highest, self.span = -math.inf, 0.0
        #: The first two finite values: the start's and the first trial's.
        self._opening: list[float] = []
        self._deviation, self._measured_at = 0.0, math.inf

    @property
    def relief(self) -> float:
        return max(self.span, self._opening[-1] - self._opening[0])

    @property
    def contrast(self) -> float:
        return self.span

    def at(self, x: Array) -> Point:
        value, gradient = self._functions.value(self._embedding.outward(x))
        point = Point(x, value, self)
        if gradient is not None:
            point.reported, point.known = gradient, self._embedding.inward(gradient)
        if math.isfinite(value):
            if self.lowest is None or value < self.lowest.value:
                self.lowest = point
            self._highest = max(self._highest, value)
            if len(self._opening) < 2:
                self._opening.append(value)
            first, least = self._opening[0], self.lowest.value
            self.span = min(self._highest - least, OVERSHOOT * max(first - least, abs(least)))
        elif value == -math.inf and self.lowest is not None:
            raise Halt(
                Status.UNBOUNDED,
                "The objective is unbounded below: fun returned -inf at a feasible point. Check "
                "the sign of fun, and add the bounds or constraints that are missing.",
            )
        return point

    def gradient(self, point: Point) -> Array:
        if point.parts is None:
            point.reported = self._functions.gradient(self._embedding.outward(point.x))
        else:
            point.reported = self._parts(point, np.arange(self._embedding.size))
        return self._embedding.inward(point.reported)

    def partials(self, point: Point, indices: Index) -> Array:
        return self._embedding.inward_part(indices, lambda wanted: self._parts(point, wanted))

    def _parts(self, point: Point, indices: Index) -> Array:
        if point.parts is None:
            point.parts = np.full(self._embedding.size, np.nan)
        missing = indices[np.isnan(point.parts[indices])]
        if len(missing):
            point.parts[missing] = self._functions.partials(
                self._embedding.outward(point.x), missing
            )
        return point.parts[indices]

    def _rounding(self, point: Point, gradient: Array | None) -> float:
        """One rounding of the value, or of x, as it shows in the value."""
        terms = 0.0 if gradient is None else float(np.abs(gradient) @ np.abs(point.x))
        return EPS * (abs(point.value) + (terms if math.isfinite(terms) else 0.0))

    def noise(self, point: Point) -> float:
        return ROUNDINGS * self._rounding(point, point.known) + DEVIATIONS * self._deviation

    def is_provisional(self, point: Point) -> bool:
        return False

    def _is_measured(self, point: Point) -> bool:
        """Noise can scale with the value, so a measurement lapses when that has shrunk."""
        return self._measured_at < math.inf and (
            not self._deviation or abs(point.value) >= self._measured_at / 30
        )

    def sharpen(self, point: Point, segment: Segment | None) -> bool:
        if segment is None or self._is_measured(point):
            return False
        assumed = self.noise(point)
        length = np.abs(segment.direction)
        unit = float(np.abs(point.x[segment.columns]) @ length / (length @ length)) or 1.0

        def values(fractions: Array) -> Array:
            return np.array([self.at(segment.at(fraction)).value for fraction in fractions])

        self._deviation = measure_noise(values, point.value, min(unit, 1.0), min(0.1 * unit, 1.0))
        self._measured_at = abs(point.value)
        return self.noise(point) > 2 * assumed
