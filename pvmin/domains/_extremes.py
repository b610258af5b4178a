"""Minimizing linear costs over a polyhedron: in closed form on disjoint rows, else by LP."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._core.arrays import Array, Mask, clip, scatter
from ._blocks import Blocks
from ._lp import LinearProgram
from ._polyhedron import Polyhedron
from ._settle import settle

#: Costs are scaled so that the steepest violation is 1, and cut off here to keep HiGHS accurate.
LARGEST_COST = 1e6
#: A ray must lower a unit cost by this much, which is well above the LP's tolerance.
RAY = 1e-7


class Extremes:
    def __init__(self, polyhedron: Polyhedron, time_left: Callable[[], float]) -> None:
        self.polyhedron, self._time_left = polyhedron, time_left
        #: How many vertices have been computed.
        self.calls = 0

    @cached_property
    def _program(self) -> LinearProgram:
        polyhedron = self.polyhedron
        zero = np.zeros(polyhedron.entries.shape[0])
        return LinearProgram(polyhedron.scaled_matrix, zero, zero, self._time_left)

    def lowest(self, cost: Array, down: Array, up: Array) -> tuple[Array, Array] | None:
        """The step within [down, up] that keeps the rows and minimizes the cost, and its prices."""
        polyhedron = self.polyhedron
        self.calls += 1
        if isinstance(polyhedron.rows, Blocks):
            return polyhedron.rows.lowest(cost, down, up)
        cost, lower, upper = cost * polyhedron.scale, down / polyhedron.scale, up / polyhedron.scale
        unit = float(np.maximum(cost * np.minimum(-lower, 1), -cost * np.minimum(upper, 1)).max())
        if not unit > 0:
            return np.zeros(len(cost)), np.zeros(polyhedron.rows.count)
        found = self._program.solve(clip(cost / unit, -LARGEST_COST, LARGEST_COST), lower, upper)
        if found is None:
            return None
        step = np.where(
            found.x <= lower, down, np.where(found.x >= upper, up, found.x * polyhedron.scale)
        )
        return step, found.duals * unit / polyhedron.row_scale

    def vertex(self, cost: Array, v: Array, held: Mask | None = None) -> Array | None:
        """The vertex within reach of v that minimizes the cost, with `held` variables as in v."""
        polyhedron = self.polyhedron
        down, up = polyhedron.reach(v)
        # A bound that is stated is met exactly; one that is implied only cuts off nothing.
        hidden = self.has_hidden_bounds
        down = np.where(np.isfinite(polyhedron.lower) | hidden, polyhedron.lower - v, down)
        up = np.where(np.isfinite(polyhedron.upper) | hidden, polyhedron.upper - v, up)
        if held is not None:
            down, up = np.where(held, 0.0, down), np.where(held, 0.0, up)
        found = self.lowest(cost, down, up)
        return None if found is None else settle(polyhedron, polyhedron.arrive(v, found[0]))

    @property
    def has_hidden_bounds(self) -> bool:
        """Whether the set is bounded in a way that propagation missed, and only an LP sees."""
        return not self.polyhedron.has_envelope and self.is_bounded

    @cached_property
    def is_bounded(self) -> bool:
        """Whether the set has no ray. If an LP cannot tell, it counts as unbounded."""
        polyhedron = self.polyhedron
        if polyhedron.has_envelope or isinstance(polyhedron.rows, Blocks):
            return polyhedron.has_envelope
        falls, rises = np.isinf(polyhedron.floor), np.isinf(polyhedron.ceiling)
        entries, n = polyhedron.entries, polyhedron.size
        # A bounded set of d dimensions has more than d faces, unless it is a point.
        faces = np.isfinite(polyhedron.lower).sum() + np.isfinite(polyhedron.upper).sum()
        if 0 < len(falls) - entries.shape[0] >= faces:
            return False
        # A variable that no row resists runs away alone.
        system = polyhedron.system
        value, row, column = system.entries.value, system.entries.row, system.entries.column
        for open_side, sign in ((rises, 1), (falls, -1)):
            resisted = np.isfinite(np.where(sign * value > 0, system.high[row], system.low[row]))
            if (open_side[:n] & (np.bincount(column[resisted], minlength=n) == 0)).any():
                return False
        down, up = -polyhedron.scale * falls, polyhedron.scale * rises
        # First the rays that leave some bound; if there are none, the lines that touch no bound.
        for cost in (falls.astype(float) - rises, (0.5 + scatter(len(falls))) * (falls & rises)):
            found = self.lowest(cost / polyhedron.scale, down, up)
            if found is None or (cost / polyhedron.scale) @ found[0] < -RAY:
                return False
        return True
