"""Minimizing linear costs over a polyhedron: in closed form on disjoint rows, else by LP."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._problem import Array, Mask, Matrix
from .lp import LinearProgram
from .standard import StandardForm
from .tall import is_tall, lowest_with_slacks

#: Costs are scaled so that the steepest violation is 1, and cut off here to keep HiGHS accurate.
LARGEST_COST = 1e6


class Lowest(NamedTuple):
    #: A vertex of the standard form, or None if none was found.
    vertex: Array | None
    #: How much the cost can fall at most. Any prices prove a bound, so it holds if the LP errs.
    gap: float


class Extremes:
    """On an unbounded set, the vertices are those of a box around the point that is given."""

    def __init__(self, form: StandardForm, bounded: bool, deadline: float) -> None:
        self.form, self._deadline = form, deadline
        #: Whether the set is bounded in a way that propagation missed, and only an LP sees.
        self._hidden = bounded and not np.isfinite(form.ceiling - form.floor).all()
        #: Near the answer a gradient is nearly a sum of rows, and the LP needs what is left.
        self._prices = np.zeros(len(form.target))
        self.calls = 0

    def for_gradient(self, gradient: Array, x: Array) -> Lowest:
        form = self.form
        cost = np.append(gradient, np.zeros(len(form.lower) - form.size))
        # The derivative along a fixed variable need not be finite.
        cost[form.lower == form.upper] = 0
        found, prices = self._lowest(cost - self._prices @ form.matrix, form.with_slacks(x))
        self._prices += prices
        return found

    def gap(self, gradient: Array, x: Array) -> float:
        """The gap at x. A second LP, on what the first one's prices leave, recovers its digits."""
        rounds = 1 if self.form.is_disjoint else 2
        return min(self.for_gradient(gradient, x).gap for _ in range(rounds))

    def on_face(self, cost: Array, v: Array, held: Mask) -> Array | None:
        """The vertex that minimizes the cost with the `held` coordinates as in v."""
        return self._lowest(cost, v, held)[0].vertex

    def _lowest(self, cost: Array, v: Array, held: Mask | None = None) -> tuple[Lowest, Array]:
        form = self.form
        self.calls += 1
        near_down, near_up = form.reach(v)
        # A bound that is stated is met exactly; one that is implied cuts off nothing.
        down = np.where(np.isfinite(form.lower) | self._hidden, form.lower - v, near_down)
        up = np.where(np.isfinite(form.upper) | self._hidden, form.upper - v, near_up)
        if held is not None:
            down, up = np.where(held, 0.0, down), np.where(held, 0.0, up)
        closed_form = form.is_disjoint and not self._hidden
        found = (self._by_knapsacks if closed_form else self._by_lp)(cost, down, up)
        if found is None:
            return Lowest(None, np.inf), np.zeros(len(form.target))
        step, prices = found
        reduced = cost - prices @ form.matrix
        falls = reduced * np.minimum(near_down, step), reduced * np.maximum(near_up, step)
        gap = max(0.0, -float(np.minimum(*falls).sum())) if np.isfinite(reduced).all() else np.inf
        return Lowest(form.arrive(v, step), gap), prices

    @cached_property
    def _matrix(self) -> Matrix:
        return self.form.scaled_matrix()

    @cached_property
    def _program(self) -> LinearProgram:
        zero = np.zeros(len(self.form.target))
        return LinearProgram(self._matrix, zero, zero, self._deadline)

    def _by_lp(self, cost: Array, down: Array, up: Array) -> tuple[Array, Array] | None:
        """The step within [down, up] that keeps the rows and minimizes the cost, and its prices."""
        form = self.form
        cost, lower, upper = cost * form.scale, down / form.scale, up / form.scale
        unit = float(np.maximum(cost * np.minimum(-lower, 1), -cost * np.minimum(upper, 1)).max())
        if unit <= 0:
            return np.zeros(len(cost)), np.zeros(len(form.target))
        cost, found = np.clip(cost / unit, -LARGEST_COST, LARGEST_COST), None
        if is_tall(len(cost) - form.size, form.size):
            found = lowest_with_slacks(
                self._matrix, form.is_loose, cost, lower, upper, self._deadline
            )
        found = found or self._program.solve(cost, lower, upper)
        if found is None:
            return None
        step = np.where(found.x >= upper, up, found.x * form.scale)
        return np.where(found.x <= lower, down, step), found.duals * unit / form.row_scale

    def _by_knapsacks(self, cost: Array, down: Array, up: Array) -> tuple[Array, Array] | None:
        """The same on disjoint rows: empty each, and then fill it in order of price."""
        form = self.form
        step, prices = np.where(cost >= 0, down, up), np.zeros(len(form.target))
        room = up[form.matrix.indices] > down[form.matrix.indices]
        row, column, a = form.row[room], form.matrix.indices[room], form.matrix.data[room]
        if not len(row):
            return step, prices
        order = np.lexsort((cost[column] / a, row))
        row, column, a = row[order], column[order], a[order]
        empty = np.where(a > 0, down[column], up[column])
        full = np.where(a > 0, up[column], down[column])
        need = -np.bincount(row, a * empty)[row]
        share = np.where(need > 0, np.minimum(a * (full - empty) / need, 1.0), 1.0)
        before = share.cumsum() - share
        reached = (before - before[row.searchsorted(row)] < 1).nonzero()[0]
        step[column] = empty
        step[column[reached]] = full[reached]
        # The last to be reached in each row is filled in part, and sets the row's price.
        last = reached[np.append(row[reached][1:] != row[reached][:-1], True)]
        step[column[last]] = 0
        rest = -np.bincount(row, a * step[column])[row[last]] / a[last]
        step[column[last]] = np.clip(rest, down[column[last]], up[column[last]])
        prices[row[last]] = cost[column[last]] / a[last]
        return step, prices
