"""Weights that are never stored: on a polyhedron, the room to each bound stands for them.

By Proposition 2.2 of the paper, a feasible step along a difference of vertices shows how much
weight the donor can hold. Pricing the rows gives the slope of every edge out of the current
face at once. An edge's slope times its reach is its pair's slope, exactly so on a simplex.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

from .._core.arrays import EPS, EVERY, TINY, Array, Columns, Mask, largest, room_along, scatter
from .._core.point import Point, Segment
from .._core.protocols import Certificate, Face, Tolerances
from ._blocks import Blocks
from ._polyhedron import CLEAN, NEARLY_CLEAN, Polyhedron

#: A variable this near a bound, in its own unit, is priced as if it were at it.
NEAR = 1e-11
#: A variable's say in the prices is its room, in its own unit, but at least this.
LEAST_SAY = 1e-4
#: The variables in use fix the prices if they recover a mix of the scaled rows to this error.
RECOVERED = 1e-9
#: A face admits the pairs that pass at this share of the stage's delta, which is the test of a
#: later stage. Waiting for that stage would spend steps on a face known to be too small.
LOOK_AHEAD = 1e-2
#: Above this size, only the coordinates that moved have their room measured again.
LARGE = 4000
#: A vertex is the donor only if it can hold this much weight; otherwise x itself is.
SOLID_WEIGHT = 0.1
#: This share of the rounding in the terms of a variable at a bound spills into the prices.
SPILL = 1e-6
#: A variable has settled when its slope is below this share of the steepest it has had.
SETTLED = 1e-3


class ImplicitWeights:
    """The pair search on a polyhedron, vectorised; an LP runs only when pricing fails."""

    def __init__(self, polyhedron: Polyhedron) -> None:
        self.polyhedron = polyhedron
        size = len(polyhedron.lower)
        self.multipliers = np.zeros(polyhedron.rows.count)
        self.reduced = np.zeros(size)
        self._x = np.full(size, np.nan)
        self._inside = np.zeros(size, dtype=bool)
        self._down, self._up, self._say = np.zeros(size), np.zeros(size), np.zeros(size)
        self._slopes, self._steepest = np.zeros(size), 0.0
        self._stamp: object = None
        self._certificate: Certificate | None = None
        self._thorough = False
        narrow = (polyhedron.ceiling - polyhedron.floor <= polyhedron.scale).all()
        if not isinstance(polyhedron.rows, Blocks):
            mix = (0.5 + scatter(polyhedron.rows.count)) / polyhedron.row_scale
            self._probe = polyhedron.rows.transposed(mix)
            self._probe_unit = polyhedron.scale * (polyhedron.lower < polyhedron.upper)
        self._trail: deque[tuple[Array, Array]] = deque(maxlen=2)
        self._peak = None if narrow else np.zeros(size)

    @property
    def support(self) -> int:
        return int(np.count_nonzero(self._inside[: self.polyhedron.size]))

    def find_pair(self, point: Point, tolerances: Tolerances) -> PricedPair | None:
        return (
            PricedPair(self, point, tolerances)
            if self.steepest(point) >= tolerances.delta
            else None
        )

    def steepest(self, point: Point) -> float:
        if point.stamp is not self._stamp:
            first = self._stamp is None
            self._stamp, self._certificate, self._thorough = point.stamp, None, False
            self._measure(point.x)
            for _ in range(1 + first):
                self._price(point)
                slopes = self.reduced * self._down
                self._slopes = np.maximum(slopes, self.reduced * self._up, out=slopes)
                self._steepest = largest(slopes)
                # Prices are corrections of the last ones. The first, from nothing, lose digits.
                if not first or self._steepest > RECOVERED**0.5 * np.abs(point.gradient).dot(
                    self._down
                ):
                    break
            if self._peak is not None:
                np.maximum(self._peak, np.abs(point.gradient), out=self._peak)
                self._trail.append((point.x, point.gradient))
        return self._steepest

    gap_estimate = steepest

    def _measure(self, x: Array) -> None:
        """Update each variable's reach downwards (positive) and upwards (negative)."""
        polyhedron = self.polyhedron
        at: Columns = EVERY
        if len(x) > LARGE:
            moved = x != self._x
            if 3 * np.count_nonzero(moved) < len(x):
                at = moved.nonzero()[0]
        self._x, part, scale = x, x[at], polyhedron.scale[at]
        size = np.maximum(np.abs(part), scale)
        room = np.minimum(part - polyhedron.lower[at], polyhedron.upper[at] - part)
        self._inside[at] = room > 0
        self._say[at] = np.minimum(room, size) * size
        self._down[at] = np.minimum(part - polyhedron.floor[at], size)
        self._up[at] = np.maximum(part - polyhedron.ceiling[at], -size)

    def _price(self, point: Point) -> None:
        """Choose the multipliers that leave the least slope in any feasible direction."""
        polyhedron, gradient = self.polyhedron, point.gradient
        rows = polyhedron.rows
        if isinstance(rows, Blocks):
            total = rows.diagonal(self._say)
            if np.count_nonzero(total) == polyhedron.entries.shape[0]:
                self.multipliers = rows.times(self._say * gradient) / (total + TINY)
                self.reduced = gradient - rows.transposed(self.multipliers)
                return
        else:
            solve, say = rows.normal(self._say), self._say
            both = np.column_stack([gradient - rows.transposed(self.multipliers), self._probe])
            fitted = solve(rows.times(say[:, None] * both))
            left = both - rows.transposed(fitted)
            # The variables in use fix the prices if they can recover a known mix of the rows.
            if largest(np.abs(left[:, 1]) * self._probe_unit) <= RECOVERED:
                self.multipliers, self.reduced = self.multipliers + fitted[:, 0], left[:, 0].copy()
                return
        # Some prices are left open; the signs at the bounds then decide.
        x, scale = point.x, polyhedron.scale
        lower = np.where(x - polyhedron.lower > NEAR * scale, -np.inf, 0.0)
        upper = np.where(polyhedron.upper - x > NEAR * scale, np.inf, 0.0)
        say = np.maximum(self._say, LEAST_SAY * scale * scale) * (lower < upper)
        reduced = gradient - rows.transposed(self.multipliers)
        descent = -say * reduced
        slack = 1e-9 * rows.magnitude(np.maximum(np.minimum(descent, upper), lower))
        slack += EPS * rows.magnitude(say * (np.abs(gradient) + np.abs(reduced)))
        self.multipliers = self.multipliers + rows.project(descent, say, lower, upper, slack)[1]
        self.reduced = gradient - rows.transposed(self.multipliers)

    def face(self, point: Point, tolerances: Tolerances) -> Face:
        """The variables in use, and those at a bound whose edge passes the pair test."""
        polyhedron, x = self.polyhedron, point.x
        opened: Mask = self._slopes >= LOOK_AHEAD * tolerances.delta
        opened |= self._inside
        chosen = opened.nonzero()[0]
        columns: Columns = EVERY if len(chosen) == len(x) else chosen
        part, cost = x[columns], self.reduced[columns]
        rows = polyhedron.rows.take(columns)

        def segment(step: Array) -> Segment | None:
            end = polyhedron.arrive(x, step, columns)
            if (miss := polyhedron.miss(end)) > CLEAN and polyhedron.settle(end, columns) is None:
                return None
            # Mending rounding leaves the step, which is known more exactly, as good as it was.
            step = step if miss <= NEARLY_CLEAN else end[columns] - part
            slope = float(cost.dot(step))
            return Segment(point, columns, step, end[columns], slope) if slope < 0 else None

        lower, upper = polyhedron.lower[columns] - part, polyhedron.upper[columns] - part
        return Face(columns, rows, lower, upper, cost, segment, EPS * rows.magnitude(part))

    def descent(self, point: Point) -> Segment | None:
        self.steepest(point)
        end = self.polyhedron.vertex(self.reduced, point.x)
        return None if end is None else self.towards(point, end)

    def towards(self, point: Point, end: Array, weight: float = 1.0) -> Segment | None:
        direction = end - point.x
        slope = float(self.reduced @ direction)
        return Segment(point, EVERY, direction, end, slope, weight) if slope < 0 else None

    def gap_in_hand(self, point: Point) -> float:
        self.steepest(point)
        return self._bound(point, self.multipliers, *self.polyhedron.reach(point.x)).gap

    def certify(self, point: Point, thorough: bool = False) -> Certificate:
        """Any multipliers prove a bound, by duality; an LP only supplies better ones."""
        self.steepest(point)
        polyhedron, x = self.polyhedron, point.x
        hidden_bounds = not polyhedron.has_envelope and polyhedron.is_bounded
        thorough = (thorough or hidden_bounds) and not isinstance(polyhedron.rows, Blocks)
        if self._certificate is not None and self._thorough >= thorough:
            return self._certificate
        down, up = polyhedron.reach(x)
        polyhedron.calls += isinstance(polyhedron.rows, Blocks)
        best = self._bound(point, self.multipliers, down, up)
        if thorough:
            limits = (polyhedron.lower - x, polyhedron.upper - x) if hidden_bounds else (down, up)
            found = polyhedron.lowest(self.reduced, *limits)
            if found is not None:
                down, up = np.minimum(down, found[0]), np.maximum(up, found[0])
                tighter = self._bound(point, self.multipliers + found[1], down, up)
                best = tighter if hidden_bounds or tighter.gap < best.gap else best
            elif hidden_bounds:
                best = Certificate(np.inf, np.inf, best.sensitivity, best.rounding)
        self._certificate, self._thorough = best, thorough
        return best

    def _bound(self, point: Point, multipliers: Array, down: Array, up: Array) -> Certificate:
        polyhedron, gradient = self.polyhedron, point.gradient
        rows, blocks = polyhedron.rows, polyhedron.relaxation
        priced = (
            self.reduced
            if multipliers is self.multipliers
            else gradient - rows.transposed(multipliers)
        )
        step, prices = blocks.lowest(priced, down, up)
        reduced = priced - blocks.transposed(prices)
        gap = float(np.maximum(-reduced * down, -reduced * up).sum())
        local = float(np.maximum(reduced * self._down, reduced * self._up).sum())
        terms = np.abs(gradient) + rows.column_magnitude(multipliers)
        sensitivity = np.minimum(np.abs(step), np.maximum(self._down, -self._up))
        sizes = np.maximum(np.abs(point.x), polyhedron.scale * np.maximum(self._inside, SPILL))
        rounding = 2 * CLEAN * float(terms @ (sensitivity + sizes))
        # Large multipliers magnify the rounding by which x misses the rows.
        doubt = (
            0.0
            if rows is blocks
            else float(2 * CLEAN * np.abs(multipliers).dot(rows.magnitude(point.x)))
        )
        if point.error is not None:
            unsure = self._inside | (np.abs(priced) < 3 * point.error)
            doubt += float(point.error.dot(np.maximum(self._down, -self._up) * unsure))
        settled = self._has_settled(point, priced, terms)
        return Certificate(gap, max(local, 0.0), sensitivity, rounding, settled, doubt)

    def _has_settled(self, point: Point, priced: Array, terms: Array) -> bool:
        """Whether each variable whose reach was cut has lost most of its slope.

        A variable whose unit is far above the guess adds almost nothing to the gap, though it
        has not begun to converge.
        """
        if self._peak is None:
            return True
        polyhedron, x, gradient = self.polyhedron, point.x, point.gradient
        far = np.where(priced > 0, x - polyhedron.floor, polyhedron.ceiling - x) > polyhedron.scale
        steep = far & (np.abs(priced) > SETTLED * np.maximum(self._peak, terms)) & (self._peak > 0)
        if point.error is not None:
            steep &= np.abs(gradient) > 10 * point.error
        if len(self._trail) > 1 and np.count_nonzero(steep):
            # After a start near the answer, the last step shows how steep it could have been.
            before, slopes = self._trail[0]
            share = largest(np.abs(x - before) / np.maximum(np.abs(x), polyhedron.scale))
            steep &= share * np.abs(priced) >= SETTLED * np.abs(gradient - slopes)
        return not np.count_nonzero(steep)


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
        donor = polyhedron.vertex(
            -owner.reduced, x, (x == polyhedron.lower) | (x == polyhedron.upper)
        )
        if donor is None:
            return plain
        direction = plain.end - donor
        weight = min(
            1.0, float(room_along(direction, polyhedron.lower - x, polyhedron.upper - x).min())
        )
        if weight < max(SOLID_WEIGHT, self.tolerances.epsilon):
            return plain
        end = polyhedron.settle(polyhedron.arrive(x, weight * direction))
        return (end is not None and owner.towards(self.point, end, weight)) or plain
