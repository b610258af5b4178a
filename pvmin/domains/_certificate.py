"""Bounding the gap on a polyhedron. Any multipliers prove a bound, by duality."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._core.arrays import Array, clip, largest, scatter
from .._core.point import Point
from .._core.protocols import Certificate
from ._blocks import Blocks
from ._extremes import Extremes
from ._prices import Prices
from ._system import CLEAN

#: This share of the rounding in the terms of a variable at a bound spills into the prices.
SPILL = 1e-6
#: A variable has settled when its slope is below this share of the steepest it has had.
SETTLED = 1e-3
#: A differenced derivative within this many of its errors could have either sign.
UNSURE = 3.0


class Certifier:
    """Keeps the disjoint rows exact, and prices the others. An LP only supplies better prices."""

    def __init__(self, extremes: Extremes, prices: Prices) -> None:
        self._extremes, self._polyhedron, self._prices = extremes, extremes.polyhedron, prices
        self._peak = np.zeros(len(self._polyhedron.lower))
        self._trail: deque[tuple[Array, Array]] = deque(maxlen=2)

    @cached_property
    def _relaxation(self) -> Blocks:
        """Some disjoint rows. Pricing the others leaves a set whose gap has a closed form."""
        if isinstance(self._polyhedron.rows, Blocks):
            return self._polyhedron.rows
        entries = self._polyhedron.entries
        rank = np.argsort(np.argsort(-entries.counts, kind="stable"))[entries.row]
        first = np.full(entries.shape[1], entries.shape[0])
        np.minimum.at(first, entries.column, rank)
        shared = entries.by_row((first[entries.column] != rank).astype(float))
        return Blocks.of(entries.select(shared == 0))

    def observe(self, point: Point) -> None:
        if not self._polyhedron.is_narrow:
            np.maximum(self._peak, np.abs(point.gradient), out=self._peak)
            self._trail.append((point.x, point.gradient))

    def quick(self, point: Point) -> Certificate:
        """From the prices in hand."""
        return self._bound(point, self._prices.multipliers, *self._polyhedron.reach(point.x))

    def certify(self, point: Point, thorough: bool) -> Certificate:
        polyhedron, prices, x = self._polyhedron, self._prices, point.x
        best = self.quick(point)
        if isinstance(polyhedron.rows, Blocks):
            self._extremes.calls += 1
            return best
        hidden = self._extremes.has_hidden_bounds
        if not (thorough or hidden):
            return best
        down, up = polyhedron.reach(x)
        limits = (polyhedron.lower - x, polyhedron.upper - x) if hidden else (down, up)
        found = self._extremes.lowest(prices.reduced, *limits)
        if found is None:
            return replace(best, gap=np.inf, local_gap=np.inf) if hidden else best
        step, duals = found
        tighter = self._bound(
            point, prices.multipliers + duals, np.minimum(down, step), np.maximum(up, step)
        )
        return tighter if hidden or tighter.gap < best.gap else best

    def _bound(self, point: Point, multipliers: Array, down: Array, up: Array) -> Certificate:
        polyhedron, prices, x = self._polyhedron, self._prices, point.x
        rows, blocks, gradient = polyhedron.rows, self._relaxation, point.gradient
        own = multipliers is prices.multipliers
        priced = prices.reduced if own else gradient - rows.transposed(multipliers)
        step, rest = blocks.lowest(priced, down, up)
        reduced = priced - blocks.transposed(rest)
        gap = -float(np.add.reduce(np.minimum(reduced * down, reduced * up)))
        local = float(np.add.reduce(np.maximum(reduced * prices.down, reduced * prices.up)))

        row_terms = rows.column_magnitude(multipliers)
        terms, reach = np.abs(gradient) + row_terms, np.maximum(prices.down, -prices.up)
        sensitivity, inside = np.minimum(np.abs(step), reach), prices.say > 0
        sizes = np.maximum(np.abs(x), polyhedron.scale * np.maximum(inside, SPILL))
        rounding = 2 * CLEAN * float(terms.dot(sensitivity + sizes))
        doubt = 0.0
        if rows is not blocks:
            # Large multipliers magnify the rounding in the reduced gradient, and in x's rows.
            spans = np.abs(x) + np.maximum(-down, up) * inside
            doubt = 2 * CLEAN * float(row_terms.dot(spans))
            doubt += abs(float(multipliers.dot(polyhedron.target - rows.times(x))))
        if point.error is not None:
            doubt += float(
                point.error.dot(reach * (inside | (np.abs(priced) < UNSURE * point.error)))
            )
        local_down, local_up, say = prices.down, prices.up, prices.say

        def unexplained(error: Array) -> float:
            if not np.count_nonzero(np.abs(gradient) > error):
                return 0.0
            # Variable by variable, so that a noisy one excuses no other, except through the prices.
            tangent, signs = rows.tangent(say), np.sign(scatter(2 * len(x)) - 0.5).reshape(2, -1)
            leak = np.maximum(
                *(np.abs(rows.transposed(tangent.prices(error * sign))) for sign in signs)
            )
            left = priced - clip(priced, -error - leak, error + leak)
            return min(local, float(np.maximum(left * local_down, left * local_up).sum()))

        settled = polyhedron.is_narrow or self._has_settled(point, priced, terms)
        return Certificate(gap + 0.0, max(local, 0.0), unexplained, rounding, settled, doubt)

    def _has_settled(self, point: Point, priced: Array, terms: Array) -> bool:
        """Whether each variable whose reach was cut has lost most of its slope.

        A variable whose unit is far above the guess adds almost nothing to the gap, though it
        has not begun to converge.
        """
        polyhedron, x, gradient = self._polyhedron, point.x, point.gradient
        far = np.where(priced > 0, x - polyhedron.floor, polyhedron.ceiling - x) > polyhedron.scale
        steep = far & (np.abs(priced) > SETTLED * np.maximum(self._peak, terms)) & (self._peak > 0)
        if point.error is not None:
            steep &= np.abs(gradient) > UNSURE**2 * point.error
        if len(self._trail) > 1 and np.count_nonzero(steep):
            # After a start near the answer, the last step shows how steep it could have been.
            before, slopes = self._trail[0]
            share = largest(np.abs(x - before) / np.maximum(np.abs(x), polyhedron.scale))
            steep &= share * np.abs(priced) >= SETTLED * np.abs(gradient - slopes)
        return not np.count_nonzero(steep)
