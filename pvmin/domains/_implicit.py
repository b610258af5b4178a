"""Weights that are never stored: on a polyhedron, the room to each bound stands for them.

By Proposition 2.2 of the paper, a feasible step along a difference of vertices shows how much
weight the donor can hold. Pricing the rows gives the slope of every edge out of the current
face at once. An edge's slope times its reach is its pair's slope, exactly so on a simplex.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._core.arrays import EPS, EVERY, Array, Columns, dot, room_along
from .._core.point import Point, Segment
from .._core.protocols import Certificate, Face, Tolerances
from ._admission import Admission
from ._certificate import Certifier
from ._extremes import Extremes
from ._prices import Prices
from ._settle import settle
from ._system import CLEAN, NEARLY_CLEAN

#: A face admits the pairs that pass at this share of the stage's delta, which is the test of a
#: later stage. Waiting for that stage would spend steps on a face known to be too small.
LOOK_AHEAD = 1e-2
#: A vertex is the donor only if it can hold this much weight; otherwise x itself is.
SOLID_WEIGHT = 0.1


class ImplicitWeights:
    """The pair search on a polyhedron, vectorised; an LP runs only when pricing fails."""

    def __init__(self, extremes: Extremes) -> None:
        self.extremes, self.polyhedron = extremes, extremes.polyhedron
        self.prices = Prices(self.polyhedron)
        self._admission = Admission(self.polyhedron, self.prices)
        self._certifier = Certifier(extremes, self.prices)
        self._stamp: object = None
        self._certificates: dict[bool, Certificate] = {}

    @property
    def support(self) -> int:
        return int(np.count_nonzero(self.prices.say[: self.polyhedron.size]))

    def find_pair(self, point: Point, tolerances: Tolerances) -> PricedPair | None:
        if self.steepest(point) >= tolerances.delta:
            return PricedPair(self, point, tolerances)
        return None

    def steepest(self, point: Point) -> float:
        if point.stamp is not self._stamp:
            self._stamp, self._certificates = point.stamp, {}
            self.prices.update(point.x, point.gradient)
            self._certifier.observe(point)
        return self.prices.steepest

    gap_estimate = steepest

    def gap_in_hand(self, point: Point) -> float:
        self.steepest(point)
        return self._certifier.quick(point).gap

    def certify(self, point: Point, thorough: bool = False) -> Certificate:
        self.steepest(point)
        thorough = thorough or True in self._certificates
        if thorough not in self._certificates:
            self._certificates[thorough] = self._certifier.certify(point, thorough)
        return self._certificates[thorough]

    def face(self, point: Point, tolerances: Tolerances) -> Face:
        """The variables in use, and those at a bound whose edge passes the pair test."""
        polyhedron, prices, x = self.polyhedron, self.prices, point.x
        chosen = self._admission.members(point, LOOK_AHEAD * tolerances.delta)
        columns: Columns = EVERY if len(chosen) == len(x) else chosen
        part, cost = x[columns], prices.reduced[columns]

        def segment(step: Array) -> Segment | None:
            end = polyhedron.arrive(x, step, columns)
            miss = polyhedron.miss(end)
            if miss > CLEAN and settle(polyhedron, end, columns) is None:
                return None
            # Mending rounding leaves the step, which is known more exactly, as good as it was.
            step = step if miss <= NEARLY_CLEAN else end[columns] - part
            slope = dot(cost, step)
            return Segment(point, columns, step, end, slope) if slope < 0 else None

        def slack() -> Array:
            return EPS * polyhedron.terms(x)

        lower, upper = polyhedron.lower[columns] - part, polyhedron.upper[columns] - part
        return Face(
            columns, len(x), polyhedron.rows.take(columns), lower, upper, cost, segment, slack
        )

    def descent(self, point: Point) -> Segment | None:
        self.steepest(point)
        end = self.extremes.vertex(self.prices.reduced, point.x)
        return None if end is None else self.towards(point, end)

    def towards(self, point: Point, end: Array, weight: float = 1.0) -> Segment | None:
        direction = end - point.x
        slope = float(self.prices.reduced @ direction)
        return Segment(point, EVERY, direction, end, slope, weight) if slope < 0 else None


@dataclass(slots=True)
class PricedPair:
    """A pair that pricing has shown to exist. Its vertices are computed only if needed."""

    owner: ImplicitWeights
    point: Point
    tolerances: Tolerances

    def face(self) -> Face:
        return self.owner.face(self.point, self.tolerances)

    def segment(self) -> Segment | None:
        """From the worst vertex of x's face to the best of the set."""
        owner, x = self.owner, self.point.x
        polyhedron, plain = owner.polyhedron, owner.descent(self.point)
        if plain is None:
            return None
        donor = owner.extremes.vertex(
            -owner.prices.reduced, x, (x == polyhedron.lower) | (x == polyhedron.upper)
        )
        if donor is None:
            return plain
        direction = plain.end - donor
        weight = min(
            1.0, float(room_along(direction, polyhedron.lower - x, polyhedron.upper - x).min())
        )
        if weight < max(SOLID_WEIGHT, self.tolerances.epsilon):
            return plain
        end = settle(polyhedron, polyhedron.arrive(x, weight * direction))
        return (end is not None and owner.towards(self.point, end, weight)) or plain
