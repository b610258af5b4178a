"""A polyhedron's vertices one by one: listing them, asking for one, and splitting a point."""

from __future__ import annotations

import itertools
import math

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr

from .._core.arrays import Array, Matrix, room_along
from ._blocks import Blocks
from ._extremes import Extremes
from ._polyhedron import Polyhedron
from ._settle import settle

#: Vertices are listed only if at most this many candidates have to be tried.
FEW_CANDIDATES = 2000
#: The most nonzeros (600 MB) in a list of vertices.
MOST_NONZEROS = 50_000_000
#: The most work, in coordinates visited, that splitting a point may take.
MOST_SPLITTING = 200_000_000
#: In scaled units, smaller pivots are dependent, and smaller misses are rounding.
NEGLIGIBLE = 1e-10


class VertexOracle:
    """Vertices in closed form or by LP. On an unbounded set, those of a box around x."""

    def __init__(self, extremes: Extremes) -> None:
        self._extremes = extremes

    def lowest(self, gradient: Array, x: Array) -> Array | None:
        polyhedron = self._extremes.polyhedron
        rows = polyhedron.rows
        # Near the answer the gradient is nearly a sum of rows; the LP needs what is left.
        say = polyhedron.scale**2 * ((polyhedron.lower < x) & (x < polyhedron.upper))
        if not isinstance(rows, Blocks):
            gradient = rows.tangent(say).reduce(gradient)
        return self._extremes.vertex(gradient, x)

    def check(self, shortfall: float, slack: float) -> None:
        """A known atom may lie beyond the box, so being beaten is no fault."""


def simplex_form(polyhedron: Polyhedron, v: Array) -> tuple[Matrix, Array] | None:
    """The vertices of a simplex and v's weights on them; None for any other set."""
    rows = polyhedron.rows
    if not isinstance(rows, Blocks) or polyhedron.entries.shape[0] != 1:
        return None
    a, movable = rows.coefficient, polyhedron.lower < polyhedron.upper
    corner = np.where((a > 0) | ~movable, polyhedron.lower, polyhedron.upper)
    need = float(polyhedron.target[0] - a @ corner)
    edges = movable.nonzero()[0]
    k, base = len(edges), corner.nonzero()[0]
    if not (k and a[edges].all() and 0 < need < np.inf and k * len(base) <= MOST_NONZEROS):
        return None
    lengths = need / a[edges]
    if (np.abs(lengths) > (polyhedron.upper - polyhedron.lower)[edges]).any():
        return None
    values = np.append(lengths, np.tile(corner[base], k))
    where = (
        np.append(np.arange(k), np.repeat(np.arange(k), len(base))),
        np.append(edges, np.tile(base, k)),
    )
    weights = (v - corner)[edges] / lengths
    return sp.csr_array((values, where), shape=(k, len(v))), weights / weights.sum()


def enumerate_vertices(polyhedron: Polyhedron) -> Array | None:
    """Every vertex of a bounded set, if a count of the bases shows that they are few."""
    m, n = polyhedron.entries.shape
    lower, upper, scale = polyhedron.lower, polyhedron.upper, polyhedron.scale
    if not (polyhedron.has_envelope and m and n <= 64):
        return None
    matrix, target = polyhedron.scaled_matrix.toarray(), polyhedron.target / polyhedron.row_scale
    triangle, order = qr(matrix.T, mode="r", pivoting=True)
    independent = order[: (np.abs(triangle.diagonal()) > NEGLIGIBLE).sum()]
    matrix, target, rank = matrix[independent], target[independent], len(independent)
    sides = [
        sorted({b for b in pair if math.isfinite(b)}) for pair in zip(lower, upper, strict=True)
    ]
    choices = 2 ** min(n - rank, sum(len(pair) == 2 for pair in sides))
    if math.comb(n, rank) * choices > FEW_CANDIDATES:
        return None
    found: list[Array] = []
    for chosen in itertools.combinations(range(n), rank):
        basis, rest = list(chosen), [i for i in range(n) if i not in chosen]
        corners = list(itertools.product(*(sides[i] for i in rest)))
        if not corners or np.linalg.svd(matrix[:, basis], compute_uv=False)[-1] < NEGLIGIBLE:
            continue
        points = np.zeros((len(corners), n))
        points[:, rest] = corners
        solved = np.linalg.solve(matrix[:, basis], target[:, None] - matrix @ (points / scale).T)
        points[:, basis] = solved.T * scale[basis]
        inside = ((points - lower) / scale > -NEGLIGIBLE) & ((upper - points) / scale > -NEGLIGIBLE)
        for point in points[inside.all(axis=1)]:
            point = np.where(point - lower < NEGLIGIBLE * 1e-3 * scale, lower, point)
            point = np.where(upper - point < NEGLIGIBLE * 1e-3 * scale, upper, point)
            if not any(
                (np.abs(point - other) < NEGLIGIBLE * 1e-3 * scale).all() for other in found
            ):
                if settle(polyhedron, point) is None:
                    return None
                found.append(point)
    return np.array(found) if found else None


def split(extremes: Extremes, v: Array) -> tuple[Matrix, Array] | None:
    """v as a convex combination of at most n + 1 vertices; None if that would take too long.

    Caratheodory's construction: take a vertex of the point's face, and move away from it until
    another bound is met.
    """
    polyhedron = extremes.polyhedron
    if (simplex := simplex_form(polyhedron, v)) is not None:
        used = simplex[1].nonzero()[0]
        return simplex[0][used], simplex[1][used]
    lower, upper = polyhedron.lower, polyhedron.upper
    held = (v == lower) | (v == upper)
    if (len(v) - held.sum() - polyhedron.rows.count) * len(v) > MOST_SPLITTING:
        return None
    vertices, weights, left = [], [], 1.0
    while True:
        # Prefer the bounds that the point is near, so that the first vertices weigh most.
        cost = np.nan_to_num(np.sign(lower + upper - 2 * v), nan=1.0) / polyhedron.scale
        z = extremes.vertex(cost + 1e-3 * np.cos(np.arange(len(v))) / polyhedron.scale, v, held)
        if z is None:
            return None
        away = np.where(held | (np.abs(v - z) * left <= 1e-14 * polyhedron.scale), 0.0, v - z)
        room = room_along(away, lower - v, upper - v)
        length = float(room.min())
        weight = left if math.isinf(length) else left * length / (1 + length)
        if weight > 0:
            vertices.append(sp.csr_array(z[None]))
            weights.append(weight)
        if math.isinf(length):
            return sp.csr_array(sp.vstack(vertices)), np.array(weights) / sum(weights)
        left /= 1 + length
        v = polyhedron.arrive(v, length * away)
        held |= (room <= length * (1 + 1e-12)) | (v == lower) | (v == upper)
        v = np.where(held & (away != 0), np.where(away > 0, upper, lower), v)
        # Each move away magnifies the rounding in the rows.
        settle(polyhedron, v)
