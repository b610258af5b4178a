"""Feasible directions of a polyhedron, for finite differences."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr, solve_triangular

from .._core.arrays import EPS, TINY, Array, Index, Mask, Matrix, clip, dense
from ._blocks import Blocks
from ._extent import without_dust
from ._feasible import interior
from ._polyhedron import Polyhedron
from ._system import CLEAN, NEARLY_CLEAN

#: The most entries of the dense matrix from which each gradient chooses a basis: seconds of work.
LARGEST_BASIS = 10_000_000
#: Rows or columns that add less than this to a scaled basis are dependent.
DEPENDENT = 1e-11
#: A variable at a bound is this much less welcome in the basis than one with room.
AT_BOUND = 1e-7
#: A slack with this much room, in its own unit, leaves its row out of that matrix.
ROOMY = 1e-6
#: A direction is blocked when it has room for less than this share of its step.
BLOCKED = 1e-2
#: Frames up to this many entries are held dense.
SMALL = 100_000


class PolyhedronStencil:
    """Moves one variable at a time, and lets a basis of roomy ones keep the rows."""

    def __init__(self, polyhedron: Polyhedron, x0: Array) -> None:
        self.polyhedron = polyhedron
        if not isinstance(polyhedron.rows, Blocks):
            _check_size(polyhedron.rows.count - len(polyhedron.loose), polyhedron.size)
        start = without_dust(x0)
        self._usual = np.where(start > 0, np.minimum(start, polyhedron.scale), polyhedron.scale)
        self._usual = np.maximum(self._usual, 1e-6 * polyhedron.scale)
        #: The variables that no feasible direction moves.
        self.pinned: Mask = polyhedron.lower == polyhedron.upper
        self._inner: Array | None = None

    def clip(self, points: Array) -> Array:
        return clip(points, self.polyhedron.lower, self.polyhedron.upper)

    def frame(self, x: Array) -> PolyhedronFrame:
        polyhedron = self.polyhedron
        room = np.minimum(x - polyhedron.lower, polyhedron.upper - x)
        sizes = np.maximum(np.abs(x), self._usual)
        sizes[polyhedron.size :] = polyhedron.scale[polyhedron.size :]
        welcome = np.maximum(np.minimum(room, sizes), AT_BOUND * sizes) * ~self.pinned
        if isinstance(polyhedron.rows, Blocks):
            basis, pivots, directions = self._by_blocks(polyhedron.rows, welcome)
        else:
            basis, pivots, directions = self._by_elimination(welcome)
        if self._inner is None and (room[basis] <= 1e-6 * sizes[basis]).any():
            # A degenerate corner: some directions leave the set whichever way they go.
            self._inner, pinned = interior(polyhedron, x)
            self.pinned = self.pinned | pinned
            return self.frame(x)
        inward = None if self._inner is None else self._inner - x
        return PolyhedronFrame(polyhedron, x, sizes, pivots, directions, inward)

    def _by_blocks(self, blocks: Blocks, welcome: Array) -> tuple[Index, Index, Matrix]:
        a, n = blocks.coefficient, len(welcome)
        order = np.argsort(np.abs(a) * welcome, kind="stable")
        order = order[(a * welcome)[order] != 0]
        partner = np.full(blocks.count, -1)
        partner[blocks.block[order]] = order
        basis, free = partner[partner >= 0], ~self.pinned
        free[basis] = False
        pivots = free.nonzero()[0]
        k, tied = len(pivots), a[pivots].nonzero()[0]
        others = partner[blocks.block[pivots[tied]]]
        values = np.append(np.ones(k), -a[pivots[tied]] / a[others])
        where = np.append(np.arange(k), tied), np.append(pivots, others)
        if k * n > SMALL:
            return basis, pivots, sp.csr_array((values, where), shape=(k, n))
        directions = np.zeros((k, n))
        directions[where] = values
        return basis, pivots, directions

    def _by_elimination(self, welcome: Array) -> tuple[Index, Index, Matrix]:
        """Rows whose slack has room keep themselves; a pivoted QR picks a basis for the others."""
        polyhedron = self.polyhedron
        scale, n, matrix = polyhedron.scale, polyhedron.size, polyhedron.scaled_matrix
        roomy = (welcome[n:] > ROOMY * scale[n:]).nonzero()[0]
        tight, free = np.ones(matrix.shape[0], dtype=bool), ~self.pinned
        tight[polyhedron.loose[roomy]] = free[n + roomy] = False
        movable = free.nonzero()[0]
        _check_size(int(tight.sum()), len(movable))
        basis, pivots, table = _eliminate(
            matrix[tight][:, movable].toarray(), (welcome / scale)[movable]
        )
        basis, pivots, k = movable[basis], movable[pivots], len(pivots)
        row, column = table.T.nonzero()
        values = np.append(
            np.ones(k), -table[column, row] * scale[basis[column]] / scale[pivots[row]]
        )
        where = np.append(np.arange(k), row), np.append(pivots, basis[column])
        directions = sp.csr_array((values, where), shape=(k, len(scale)))
        if len(roomy):
            spread = sp.csr_array(
                (np.ones(len(roomy)), (polyhedron.loose[roomy], n + roomy)), matrix.shape
            )
            directions = sp.csr_array(
                directions + directions @ polyhedron.entries.sparse().T @ spread
            )
        return basis, pivots, directions if k * len(scale) > SMALL else directions.toarray()


def _check_size(rows: int, columns: int) -> None:
    if rows * columns > LARGEST_BASIS:
        raise ValueError(
            f"jac is needed: finite differences under {rows} overlapping rows in {columns} "
            f"variables would factor a dense matrix above the limit of {LARGEST_BASIS:.0e} "
            "entries. Pass jac."
        )


def _eliminate(matrix: Array, weights: Array) -> tuple[Index, Index, Array]:
    """A basis among the columns, by weight; the other columns; and those in terms of the basis."""
    rank, order = 0, np.arange(len(weights))
    if matrix.size:
        triangle, rows = qr(matrix.T, mode="r", pivoting=True)
        rank = int((np.abs(triangle.diagonal()) > DEPENDENT).sum())
    if not rank:
        return order[:0], order, np.zeros((0, len(order)))
    triangle, order = qr(matrix[rows[:rank]] * weights, mode="r", pivoting=True)
    triangle /= weights[order]
    table = solve_triangular(triangle[:, :rank], triangle[:, rank:])
    table[np.abs(table) < 50 * EPS * np.maximum(1, np.abs(table).max(axis=0, initial=0))] = 0
    return order[:rank], order[rank:], table


class PolyhedronFrame:
    """The directions at one point. A blocked one is tilted towards the inside of the set."""

    def __init__(
        self,
        polyhedron: Polyhedron,
        x: Array,
        sizes: Array,
        pivots: Index,
        directions: Matrix,
        inward: Array | None,
    ) -> None:
        self.pivots, self._directions, self._inward = pivots, directions, inward
        self._below, self._above = x - polyhedron.lower, polyhedron.upper - x
        self._polyhedron = polyhedron
        self._x, self._sizes, self._real = x, sizes, polyhedron.size
        self._sense, self._tilt = np.ones(len(pivots)), np.zeros(len(pivots))

    @cached_property
    def typical(self) -> Array:
        return self.lengths(self._sizes)

    @cached_property
    def own(self) -> Array:
        sizes = np.minimum(np.abs(self._x), np.minimum(self._below, self._above))
        return self.lengths(sizes)

    def lengths(self, sizes: Array) -> Array:
        rates = np.zeros(len(self._x))
        rates[: self._real] = 1 / np.maximum(sizes[: self._real], 1e-150)
        fastest = dense((abs(self._directions) * rates).max(axis=1)).ravel()
        return 1 / (fastest + TINY)

    def rays(self, which: Index, steps: Array) -> tuple[Array, Array, Array]:
        rays = dense(self._directions[which])
        ahead, behind = self._room(rays), self._room(-rays)
        self._sense[which], self._tilt[which] = 1.0, 0.0
        blocked = (np.maximum(ahead, behind) < BLOCKED * steps).nonzero()[0]
        if len(blocked) and self._inward is not None:
            inward, tilted = self._inward, which[blocked]
            # Agreeing with the inward direction's own sense keeps `unmix` well conditioned.
            sense = np.where(inward[self.pivots[tilted]] < 0, -1.0, 1.0)
            part = rays[blocked] * sense[:, None]
            room = np.where(part > 0, self._above, self._below)
            against = (room < np.abs(part) * steps[blocked, None]) & (part * inward < 0)
            tilt = 2 * np.where(against, -part / inward, 0.0).max(axis=1)
            part += tilt[:, None] * inward
            better = self._room(part) > np.maximum(ahead, behind)[blocked]
            blocked, tilted, part = blocked[better], tilted[better], part[better]
            self._sense[tilted], self._tilt[tilted] = sense[better], tilt[better]
            rays[blocked], ahead[blocked], behind[blocked] = part, self._room(part), 0.0
        limit = self._within_rows(rays)
        return rays, np.minimum(ahead, limit), np.minimum(behind, limit)

    def _within_rows(self, rays: Array) -> Array | float:
        """How far each ray keeps the rows, which it may miss if they are nearly dependent."""
        polyhedron = self._polyhedron
        if isinstance(polyhedron.rows, Blocks):
            return np.inf
        drift = np.abs(polyhedron.rows.times(rays.T)) - CLEAN * polyhedron.rows.magnitude(rays.T)
        rates = (drift / polyhedron.terms(self._x)[:, None]).max(axis=0)
        limit: Array = NEARLY_CLEAN / np.maximum(rates, TINY)
        return limit

    def _room(self, rays: Array) -> Array:
        room = np.where(rays > 0, self._above, self._below) / np.abs(rays)
        least: Array = np.where(rays == 0, np.inf, room).min(axis=1)
        return least

    def unmix(self, slopes: Array, errors: Array) -> tuple[Array, Array]:
        """Solve ``slopes = sense * r + tilt * (inward @ r)`` for r, by Sherman and Morrison."""
        if self._inward is None or not self._tilt.any():
            return slopes, errors
        inward = self._inward[self.pivots] * self._sense
        share = self._tilt / (1 + inward @ self._tilt)
        return (
            self._sense * (slopes - share * (inward @ slopes)),
            errors + share * (np.abs(inward) @ errors),
        )
