"""Degenerate, thin, badly scaled and unbounded sets, one trouble at a time."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import (
    EXACT,
    GENERAL,
    Polyhedron,
    Quadratic,
    Recorded,
    assert_solved,
    polytope,
    simplex,
)
from numpy.testing import assert_allclose
from scipy.optimize import minimize, nnls, rosen, rosen_der

from pvmin import minimize_pvm

INF = np.inf
ANGLES = np.linspace(0, 2 * np.pi, 400, endpoint=False)
#: The set, a point, and the point's projection.
PROJECTIONS = {
    "apex of a pyramid": (GENERAL["pyramid"], [0, 0, 5], [0, 0, 1]),
    "edge of a pyramid": (GENERAL["pyramid"], [1, 1, 1], [2 / 3, 2 / 3, 1 / 3]),
    "dependent equalities": (
        Polyhedron([[1, 1, 0], [0, 1, 1], [1, 2, 1], [1, 0, -1]], [1, 1, 2, 0], [1, 1, 2, 0]),
        [0, 0, 0],
        [1 / 3, 2 / 3, 1 / 3],
    ),
    "nearly dependent equalities": (
        Polyhedron([[1, 1, 1], [1, 1, 1 + 2**-20]], [1, 1 + 2**-21], [1, 1 + 2**-21]),
        [1, 0, 0],
        [0.75, -0.25, 0.5],
    ),
    "implied equalities": (
        Polyhedron([[1, -1, 0], [0, 1, -1], [-1, 0, 1]], 0, INF),
        [1, 2, 6],
        [3, 3, 3],
    ),
    "one point by equalities": (Polyhedron([[1, 1], [1, -1]], [3, 1], [3, 1]), [9, 9], [2, 1]),
    "one point by bounds": (Polyhedron([1, 1, 1], 3, INF, 0, 1), [0, 0.5, 2], [1, 1, 1]),
    "one point by inequalities": (
        Polyhedron([[1, 2], [3, -1], [-4, -1]], [0.7, 0.7, -1.4], INF),
        [5, -1],
        [0.3, 0.2],
    ),
    "sliver": (Polyhedron([1, -1], 0, 1e-10, 0, 10), [5, 1], [3, 3]),
    "thin wedge": (Polyhedron([[1, -1], [-1, 1 + 1e-7]], 0, INF), [5, 1], [3, 3]),
    "far more rows than variables": (
        Polyhedron(np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]), -INF, 1),
        [0, 3],
        [0, 1],
    ),
    "rows 1e8 apart": (
        Polyhedron([[1e-4, 1e-4, 1e-4], [1e4, -1e4, 0]], [1e-4, 0], [1e-4, INF], 0),
        [0, 1, 0],
        [0.5, 0.5, 0],
    ),
}


@EXACT
@pytest.mark.parametrize("name", PROJECTIONS)
def test_projection(name, exact):
    region, point, expected = PROJECTIONS[name]
    f = Quadratic.distance(point)
    fun = Recorded(f)
    result = minimize_pvm(fun, np.zeros(region.size), exact and f.jac, **region.keywords())
    assert_solved(result, expected)
    region.assert_contains(fun.points)


def test_beales_cycling_example():
    cost = np.array([-0.75, 150, -0.02, 6])
    rows = [[0.25, -60, -0.04, 9], [0.5, -90, -0.02, 3], [0, 0, 1, 0]]
    region = Polyhedron(rows, -INF, [0, 0, 1], 0)
    result = minimize_pvm(lambda x: cost @ x, np.zeros(4), lambda x: cost, **region.keywords())
    assert_solved(result, [0.04, 0, 1, 0], atol=1e-9)


def test_klee_minty_cube():
    i = np.arange(8)
    rows = np.tril(2.0 ** (i[:, None] - i + 1), -1) + np.eye(8)
    region, cost = Polyhedron(rows, -INF, 5.0 ** (i + 1), 0), -(2.0 ** i[::-1])
    result = minimize_pvm(lambda x: cost @ x, np.zeros(8), lambda x: cost, **region.keywords())
    assert_solved(result, 5.0**8 * np.eye(8)[-1], atol=1e-4)


def test_leaving_a_vertex_at_which_many_faces_meet():
    region = Polyhedron(list(itertools.product([-1, 1], repeat=6)), -INF, 1)
    f = Quadratic.distance([-0.9, 0.5, 0, 0.1, 0, 0])
    result = minimize_pvm(f, np.eye(6)[0], f.jac, **region.keywords())
    assert_solved(result, [-0.7, 0.3, 0, 0, 0, 0])


def test_condition_1e10():
    curvature = np.geomspace(1, 1e10, 6)
    f = Quadratic(np.diag(curvature), np.zeros(6))
    result = minimize_pvm(f, np.full(6, 1 / 6), f.jac, **simplex(6).keywords())
    assert_solved(result, (1 / curvature) / (1 / curvature).sum())


@pytest.mark.parametrize("seed", [0, 3])
def test_a_deconvolution_whose_gradient_vanishes_into_rounding(seed):
    rng, places = np.random.default_rng(seed), np.arange(1000)
    blur = np.exp(-((places[:, None] - places) ** 2) / 18)
    seen = blur @ (rng.random(1000) < 0.03) + 0.01 * rng.normal(size=1000)
    gram, pull = sp.csr_array(blur @ blur * (blur @ blur > 1e-30)), blur @ seen
    result = minimize_pvm(
        lambda x: (x @ (gram @ x) / 2 - pull @ x, gram @ x - pull),
        np.zeros(1000),
        True,
        bounds=[(0, 10)] * 1000,
    )
    answer = nnls(blur, seen, maxiter=100_000)[0]
    # So faint a curvature leaves x itself loose.
    assert_solved(result, answer, atol=0.1)
    assert result.fun == pytest.approx(answer @ (gram @ answer) / 2 - pull @ answer, rel=1e-8)


def test_answers_that_are_not_unique():
    region, mix = polytope(12, 5), np.random.default_rng(0).normal(size=(2, 12))
    f = Quadratic(mix.T @ mix, np.full(12, 0.5))
    result = minimize_pvm(f, np.zeros(12), f.jac, **region.keywords())
    assert result.success, result.message
    assert_allclose(mix @ result.x, mix @ f.centre, atol=1e-6)


def test_an_answer_on_a_face_of_high_dimension():
    region = polytope(150, 10)
    f = Quadratic(Quadratic.random(150).hessian, np.full(150, 0.5))
    assert_solved(minimize_pvm(f, np.zeros(150), f.jac, **region.keywords()), f.centre)


@pytest.mark.parametrize("jac", [None, np.zeros_like], ids=["differences", "jac"])
def test_a_constant_objective_is_solved_by_any_feasible_point(jac):
    region = polytope(6, 4)
    result = minimize_pvm(lambda x: 7.0, np.full(6, 9.0), jac, **region.keywords())
    assert result.success and result.fun == 7
    region.assert_contains(result.x)


@pytest.mark.parametrize("jac", [None, np.zeros_like], ids=["differences", "jac"])
def test_an_objective_of_zero_asks_only_for_a_feasible_point(jac):
    region = Polyhedron([[1, 2, 3]], 6, INF, -INF, INF)
    result = minimize_pvm(lambda x: 0.0, np.zeros(3), jac, **region.keywords())
    assert result.success, result.message
    region.assert_contains(result.x)


def test_an_objective_that_is_constant_on_the_set():
    region = polytope(6, 4)
    row = region.matrix[0]
    result = minimize_pvm(lambda x: row @ x, np.zeros(6), lambda x: row, **region.keywords())
    assert result.success, result.message
    assert_allclose(result.fun, region.low[0])


@EXACT
@pytest.mark.parametrize("distance", [1e-6, 1e3, 1e9])
@pytest.mark.parametrize(
    "region",
    [Polyhedron.box(3, -INF, INF), Polyhedron([[1, 1, -1], [1, -1, 1]], 0, [0, INF], 0)],
    ids=["whole space", "cone"],
)
def test_the_answer_may_be_at_any_distance(region, distance, exact):
    f = Quadratic(np.diag([1.0, 2, 3]), distance * np.array([1.0, 2, 3]))
    result = minimize_pvm(f, np.zeros(3), exact and f.jac, **region.keywords())
    assert_solved(result, f.centre, atol=1e-5 * distance)


def test_a_gentle_slope_to_a_distant_answer():
    result = minimize_pvm(
        lambda x: (x[0] - 1) ** 2 + 1e-12 * (x[1] - 1e6) ** 2,
        [0, 0],
        lambda x: np.array([2 * (x[0] - 1), 2e-12 * (x[1] - 1e6)]),
    )
    assert result.success, result.message
    assert_allclose(result.x, [1, 1e6], rtol=1e-4)


@EXACT
def test_a_flat_direction_is_not_unbounded(exact):
    f = Quadratic(np.array([[1.0, -1, 0], [-1, 1, 0], [0, 0, 0]]), np.array([3.0, 0, 0]))
    result = minimize_pvm(f, np.ones(3), exact and f.jac, bounds=[(0, None)] * 3)
    assert result.success, result.message
    assert_allclose(result.x[0] - result.x[1], 3, rtol=1e-6)
    assert np.abs(result.x).max() < 100


@EXACT
@pytest.mark.parametrize("x0", [[1e-12, 1e-12], [1e-17, 1], [1e-40, 1e-20], [1e-300, 1e-20]])
def test_a_tiny_start_is_not_mistaken_for_the_scale(x0, exact):
    f = Quadratic.distance([1, 2])
    assert_solved(minimize_pvm(f, x0, exact and f.jac, maxfev=2000), [1, 2])


@EXACT
@pytest.mark.parametrize("huge", [1e6, 1e12])
def test_huge_bounds_that_stand_for_no_limit(huge, exact):
    region = Polyhedron([[1, 1, 1], [1, -1, 2]], [3, -huge], [3, huge], -huge, huge)
    result = minimize_pvm(rosen, np.zeros(3), exact and rosen_der, **region.keywords())
    assert_solved(result, np.ones(3), atol=1e-4)


@EXACT
def test_an_objective_that_levels_off_at_infinity_ends_by_itself(exact, watchdog):
    margins = np.array([1.0, 2, 3])

    def separable_logistic_loss(b):
        return np.logaddexp(0, -margins * b).sum()

    def jac(b):
        return -margins @ np.exp(-np.logaddexp(0, margins * b))

    result = minimize_pvm(separable_logistic_loss, [0], exact and jac, maxfev=5000)
    assert result.status in (0, 10), result.message
    assert result.fun <= 1e-8


UNBOUNDED_BELOW = {
    "linear": (lambda x: -x[0], lambda x: np.array([-1.0, 0, 0])),
    "concave": (lambda x: -x @ x, lambda x: -2 * x),
    "valley": (
        lambda x: (x[2] - 1) ** 2 - 1e-3 * x[0],
        lambda x: np.array([-1e-3, 0, 2 * (x[2] - 1)]),
    ),
    "square root": (
        lambda x: -np.sqrt(x[0] + 1),
        lambda x: np.array([-0.5 / np.sqrt(x[0] + 1), 0, 0]),
    ),
    "logarithm": (lambda x: -np.log(x[0] + 1), lambda x: np.array([-1 / (x[0] + 1), 0, 0])),
}


@EXACT
@pytest.mark.parametrize("name", UNBOUNDED_BELOW)
def test_an_objective_with_no_lower_bound(name, exact):
    fun, jac = UNBOUNDED_BELOW[name]
    region = Polyhedron([[1, -1, 0], [1, 1, -1]], 0, [0, INF], 0)
    result = minimize_pvm(fun, np.ones(3), exact and jac, maxfev=20_000, **region.keywords())
    assert (result.success, result.status) == (False, 10), result.message
    assert "unbounded" in result.message and "bounds or constraints" in result.message
    assert result.fun < fun(np.ones(3))
    region.assert_contains(result.x)


@pytest.mark.parametrize("name", GENERAL)
def test_an_infeasible_start_moves_to_a_nearby_point(name):
    region = GENERAL[name]
    f = Quadratic.random(region.size)
    inside = np.mean([region.lowest(row) for row in f.hessian], axis=0)
    x0, fun = inside + 1e-3 * np.cos(np.arange(region.size)), Recorded(f)
    minimize_pvm(fun, x0, f.jac, maxiter=0, **region.keywords())
    region.assert_contains(fun.points)
    assert np.abs(fun.points[0] - x0).max() <= 1e-2


def test_a_feasible_start_is_used_as_it_is():
    f = Quadratic.random(12)
    fun = Recorded(f)
    minimize_pvm(fun, np.full(12, 0.5), f.jac, **GENERAL["polytope"].keywords())
    assert_allclose(fun.points[0], 0.5, rtol=1e-14)


@EXACT
@pytest.mark.parametrize("seed", range(4))
def test_an_l1_penalty_written_with_bounding_variables(seed, exact):
    """Rows ``-u <= x <= u`` whose terms are all 0 must not block the directions beside them."""
    rng = np.random.default_rng(seed)
    wish, weight = rng.normal(size=6), np.array([0, 0, 0.1, 0.1, 10, 10])
    rows = np.block([[np.eye(6), np.eye(6)], [-np.eye(6), np.eye(6)]])
    result = minimize_pvm(
        lambda z: (z[:6] - wish) @ (z[:6] - wish) / 2 + weight @ z[6:],
        np.full(12, 0.1),
        exact and (lambda z: np.r_[z[:6] - wish, weight]),
        **Polyhedron(rows, 0, np.inf).keywords(),
    )
    assert result.success, result.message
    assert_allclose(result.x[:6], np.sign(wish) * np.maximum(np.abs(wish) - weight, 0), atol=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_a_rising_curve_with_ties_is_certified_without_jac(seed):
    """Probes off the tied rows project other points, which must leave x's own sides alone."""
    data = np.sqrt(np.arange(15)) + np.random.default_rng(seed).normal(0, 0.4, 15)
    keywords = Polyhedron(np.diff(np.eye(15), axis=0), 0, INF, -INF, INF).keywords()

    def loss(x):
        return np.sqrt(1 + (x - data) ** 2).sum()

    result = minimize_pvm(loss, np.zeros(15), **keywords)
    reference = minimize(loss, np.zeros(15), method="SLSQP", tol=1e-12, **keywords)
    assert result.success, result.message
    assert_allclose(result.fun, reference.fun, rtol=1e-9)


@EXACT
@pytest.mark.parametrize("size", [4, 10, 40])
@pytest.mark.parametrize("offset", [0, 1])
def test_a_fit_with_more_unknowns_than_data_is_certified_near_its_start(size, offset, exact):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        matrix = rng.random((size // 2, size)) - 0.5
        data = rng.normal(size=size // 2)
        result = minimize_pvm(
            lambda x, a, b: offset + np.sum((a @ x - b) ** 2),
            np.ones(size),
            exact and (lambda x, a, b: 2 * (a @ x - b) @ a),
            args=(matrix, data),
        )
        assert result.success, f"seed {seed}: {result.message}"
        assert_allclose(matrix @ result.x, data, atol=1e-6)
        assert np.abs(result.x).max() < 1e4
