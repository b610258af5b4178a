"""`return_weights`: a point as a convex combination of at most n + 1 vertices."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp
from scipy.optimize import nnls

from .._core.linalg.formats import dense
from .._problem import HUGE_SIDE, Array, Matrix, Outcome, Problem, Settings, Status
from .._solve import solve
from .extremes import Extremes
from .gap import is_linear
from .recession import is_bounded
from .standard import StandardForm
from .vertices import simplex_form

#: The most work, in coordinates visited, that splitting a point may take.
MOST_SPLITTING = 200_000_000
#: The most entries (400 MB) of the dense matrix in which the nearest combination is sought.
LARGEST_SEARCH = 50_000_000
#: Vertices are returned dense up to this many entries.
DENSE_VERTICES = 100_000


def require_bounded(problem: Problem, settings: Settings) -> None:
    """Raise unless every point of the set is a combination of vertices. `fun` is not called."""
    plain = all(constraint.rows is not None for constraint in problem.constraints)
    if plain and problem.lower.min() > -HUGE_SIDE and problem.upper.max() < HUGE_SIDE:
        return
    # Only the engine can tell what rows the constraint functions stand for.
    flat = Problem(lambda x: 0.0, np.zeros_like, None, None, None, (), *problem[6:])
    survey = solve(flat, Settings(started=settings.started, maxiter=0, maxtime=settings.maxtime))
    if not survey.nfev or survey.status == Status.INFEASIBLE:
        return
    if not is_linear(survey):
        raise ValueError(
            "return_weights needs linear constraints, since a curved set has no list of vertices. "
            "Leave the option out."
        )
    if not is_bounded(survey.system):
        raise ValueError(
            "return_weights needs a bounded set, and these constraints leave it unbounded. "
            "Add bounds, or leave the option out."
        )


def split_outcome(outcome: Outcome, deadline: float) -> int:
    """Set the vertices and weights, if they can be found, and return how many searches it took."""
    if not (outcome.nfev and is_linear(outcome)):
        return 0
    with np.errstate(all="ignore"):
        extremes = Extremes(StandardForm(outcome.system, outcome.x), True, deadline)
        found = simplex_form(extremes.form, outcome.x) or _split(extremes, outcome.x)
    outcome.vertices, outcome.weights = found or (None, None)
    return extremes.calls


def _split(extremes: Extremes, x: Array) -> tuple[Matrix, Array] | None:
    """Caratheodory's construction; None if it would take too long.

    Take a vertex of the point's face, and move away from it until another bound is met.
    """
    form = extremes.form
    lower, upper, v = form.lower, form.upper, form.with_slacks(x)
    held = (v == lower) | (v == upper)
    if (len(v) - int(held.sum()) - len(form.target)) * len(v) > MOST_SPLITTING:
        return None
    vertices, weights, left = [], [], 1.0
    while True:
        # Prefer the bounds that the point is near, so that the first vertices weigh most.
        cost = np.nan_to_num(np.sign(lower + upper - 2 * v), nan=1.0)
        z = extremes.on_face((cost + 1e-3 * np.cos(np.arange(len(v)))) / form.scale, v, held)
        if z is None:
            return None
        away = np.where(held | (np.abs(v - z) * left <= 1e-14 * form.scale), 0.0, v - z)
        room = np.where(away == 0, np.inf, (np.where(away > 0, upper, lower) - v) / away)
        length = float(room.min())
        weight = left if math.isinf(length) else left * length / (1 + length)
        if weight > 0:
            vertices.append(sp.csr_array(z[None, : form.size]))
            weights.append(weight)
        if math.isinf(length):
            return sp.csr_array(sp.vstack(vertices)), np.array(weights) / sum(weights)
        left /= 1 + length
        met = room <= length * (1 + 1e-12)
        v = np.where(met, np.where(away > 0, upper, lower), v + length * away).clip(lower, upper)
        held |= met
        # Each move away magnifies the rounding in the rows.
        v = v if (mended := form.mend(v)) is None else mended


def thin(vertices: Matrix, weights: Array, x: Array) -> tuple[Matrix, Array]:
    """x from at most n + 1 of the vertices, stored sparse if that pays."""
    with np.errstate(all="ignore"):
        # A run that was cut off may return a lower point than the iterate that has these weights.
        astray = np.abs(weights @ vertices - x).max() > 1e-11 * np.abs(x).max()
        crowded = np.count_nonzero(weights) > len(x) + 1
        if (astray or crowded) and len(weights) * len(x) <= LARGEST_SEARCH:
            weights = nearest_combination(vertices, x)
    used = weights.nonzero()[0]
    vertices = sp.csr_array(vertices)[used]
    small = len(used) * len(x) <= max(DENSE_VERTICES, 2 * vertices.nnz)
    return vertices.toarray() if small else vertices, np.asarray(weights[used])


def nearest_combination(points: Matrix, x: Array) -> Array:
    """Weights, at most n + 1 of them positive, of the point of the hull that is nearest x.

    Minimizing ``|(points - x).T @ u|**2 + (sum(u) - 1)**2`` over u >= 0 gives them up to a factor.
    """
    offsets = dense(points) - x
    offsets /= np.abs(offsets).max() or 1.0
    target = np.append(np.zeros(len(x)), 1.0)
    weights: Array = nnls(
        np.vstack([offsets.T, np.ones(len(offsets))]), target, maxiter=30 * len(offsets)
    )[0]
    return weights / float(weights.sum())
