"""Which variables make up the next face: those in use, and edges that pass the pair test."""

from __future__ import annotations

import numpy as np

from .._core.arrays import Index, Mask
from .._core.point import Point
from ._blocks import Blocks
from ._polyhedron import Polyhedron
from ._prices import Prices

#: Passing edges are a crowd when the face would be this many times the variables in use.
CROWD = 4
#: Of a crowd, at most the QUOTA steepest are admitted, or GROWTH times the variables in use. The
#: quota grows by that factor each time it binds, so it costs a few steps at most in a whole run.
QUOTA, GROWTH = 4000, 3


class Admission:
    def __init__(self, polyhedron: Polyhedron, prices: Prices) -> None:
        self._polyhedron, self._prices, self._quota = polyhedron, prices, QUOTA

    def members(self, point: Point, slope: float) -> Index:
        """The variables in use, and some at a bound whose edge is at least that steep."""
        prices = self._prices
        chosen = self._with_used(prices.slopes >= slope)
        used = int(np.count_nonzero(prices.say)) if prices.few is None else len(prices.few)
        if not 0 < CROWD * used < len(chosen):
            return chosen
        if self._can_trade_at_bounds(used):
            # So few variables may price the rows far from where the crowd would. Every passing
            # edge then pushes one way, and could trade only with those few: one swap a step.
            passing = prices.balanced_slopes(point.x, point.gradient) >= slope
            passing[chosen] = True
            return passing.nonzero()[0]
        # After a step that overshot a sparse answer, nearly every edge passes.
        most = max(self._quota, GROWTH * used)
        if len(chosen) <= used + most:
            return chosen
        self._quota = GROWTH * most
        return self._with_used(prices.slopes >= np.partition(prices.slopes[chosen], -most)[-most])

    def _can_trade_at_bounds(self, used: int) -> bool:
        """Whether two variables that are both at bounds might make a pair, unlike on a simplex."""
        rows, values = self._polyhedron.rows, self._polyhedron.entries.value
        if not isinstance(rows, Blocks) or np.count_nonzero(values < 0):
            return True
        return bool(len(values) and np.count_nonzero(self._prices.down > 0) > used)

    def _with_used(self, passing: Mask) -> Index:
        if self._prices.few is None:
            return np.logical_or(passing, self._prices.say).nonzero()[0]
        passing[self._prices.few] = True
        return passing.nonzero()[0]
