"""Listing a polyhedron's vertices, where they are few."""

from __future__ import annotations

import itertools
import math

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr

from .._problem import Array, Matrix
from .standard import CLEAN, StandardForm

#: Vertices are listed only if at most this many candidates have to be tried.
FEW_CANDIDATES = 2000
#: The most nonzeros (600 MB) in a list of vertices.
MOST_NONZEROS = 50_000_000
#: In scaled units, smaller pivots are dependent, and smaller misses are rounding.
NEGLIGIBLE = 1e-10


def simplex_form(form: StandardForm, x: Array) -> tuple[Matrix, Array] | None:
    """The vertices of a simplex and x's weights on them; None for any other set."""
    if len(form.target) != 1:
        return None
    a, movable, v = form.matrix.toarray()[0], form.lower < form.upper, form.with_slacks(x)
    edges = movable.nonzero()[0]
    if not (len(edges) and a[edges].all()):
        return None
    # The corner is on the side where the row is least, or else where it is greatest.
    for sign in (1, -1):
        corner = np.where(sign * a > 0, form.lower, form.upper)
        need = float(form.target[0] - a @ corner)
        if 0 < sign * need < np.inf and (abs(need / a) <= form.upper - form.lower)[edges].all():
            break
    else:
        return None
    k, base, lengths = len(edges), corner.nonzero()[0], need / a[edges]
    if k * len(base) > MOST_NONZEROS:
        return None
    values = np.append(lengths, np.tile(corner[base], k))
    rows = np.append(np.arange(k), np.repeat(np.arange(k), len(base)))
    vertices = sp.csr_array((values, (rows, np.append(edges, np.tile(base, k)))), (k, len(v)))
    weights = (v - corner)[edges] / lengths
    return vertices[:, : form.size], weights / weights.sum()


def enumerate_vertices(form: StandardForm) -> Array | None:
    """Every vertex of a bounded set, if a count of the bases shows that they are few."""
    m, n = form.matrix.shape
    lower, upper, scale = form.lower, form.upper, form.scale
    if not m or n > 64:
        return None
    matrix, target = form.scaled_matrix().toarray(), form.target / form.row_scale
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
            point = np.where(point - lower < CLEAN * scale, lower, point)
            point = np.where(upper - point < CLEAN * scale, upper, point)
            if not any((np.abs(point - other) < CLEAN * scale).all() for other in found):
                if (mended := form.mend(point)) is None:
                    return None
                found.append(mended)
    return np.array(found)[:, : form.size] if found else None
