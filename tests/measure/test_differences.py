"""Without jac."""

import itertools

import numpy as np
import pytest
from helpers import (
    BUDGET,
    EVEN,
    LEAST_VARIANCE,
    SETS,
    Polyhedron,
    Quadratic,
    Recorded,
    assert_reaches,
    assert_solved,
    birkhoff,
    polytope,
    portfolio,
    risk,
    risk_gradient,
    simplex,
)
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, linprog, rosen

from pvmin import minimize_pvm


@pytest.mark.parametrize("name", SETS)
def test_differences_find_slsqps_answer(name):
    region = SETS[name]
    f, x0 = Quadratic.random(region.size, seed=7, condition=100), np.zeros(region.size)
    assert_solved(minimize_pvm(f, x0, **region.keywords()), region.slsqp(f, x0, f.jac).x)


@pytest.mark.parametrize(
    ("region", "x0", "dimension"),
    [
        (Polyhedron.box(5, 0, 1), np.full(5, 0.5), 5),
        (Polyhedron.box(5, 0, [1, 0, 1, 0, 1]), np.zeros(5), 3),
        (simplex(6), np.full(6, 1 / 6), 5),
        (simplex(6), np.eye(6)[0], 5),
        (polytope(8, 20), np.full(8, 0.5), 7),
        (birkhoff(4), np.full(16, 0.25), 9),
        (birkhoff(4), np.eye(4).ravel(), 9),
    ],
    ids=["box", "fixed", "simplex", "vertex", "many rows", "dependent rows", "degenerate vertex"],
)
def test_a_gradient_costs_as_many_calls_as_the_set_has_dimensions(region, x0, dimension):
    f = Quadratic.random(region.size)
    result = minimize_pvm(f, x0, maxiter=0, **region.keywords())
    # One call is at the start, and one may return to the answer.
    assert result.nfev - dimension in (1, 2) and result.njev == 1
    assert result.gap >= (1 - 1e-4) * region.gap(f.jac(x0), x0)


def test_most_gradients_of_a_run_are_forward_ones():
    f = Quadratic(Quadratic.random(30, condition=100).hessian, np.zeros(30))
    result = minimize_pvm(f, np.eye(30)[0], **simplex(30).keywords())
    assert result.success and result.nfev <= 1.6 * 30 * result.njev


CORNERS = {
    "apex": (SETS["pyramid"], [0, 0, 1], [0.2, -0.1, 0.3]),
    "permutation": (birkhoff(3), np.eye(3).ravel(), np.full(9, 1 / 3)),
    "cross-polytope": (
        Polyhedron(list(itertools.product([-1, 1], repeat=4)), -np.inf, 1),
        [1, 0, 0, 0],
        [-0.2, 0.1, 0.3, 0.1],
    ),
    "full caps": (Polyhedron(np.ones(4), 1, 1, 0, 0.5), [0.5, 0.5, 0, 0], [0.1, 0.2, 0.3, 0.4]),
    "tip of a narrow cone": (Polyhedron([[1, -1], [-1, 1.001]], 0, np.inf), [0, 0], [2.001, 2]),
}


@pytest.mark.parametrize("name", CORNERS)
def test_differences_leave_a_degenerate_corner_without_leaving_the_set(name):
    region, corner, answer = CORNERS[name]
    fun = Recorded(Quadratic.distance(answer))
    assert_solved(minimize_pvm(fun, corner, **region.keywords()), answer)
    region.assert_contains(fun.points)


@pytest.mark.parametrize("tied", [False, True], ids=["bounds", "row"])
def test_each_variable_is_stepped_on_its_own_scale(tied):
    scale, answer = np.array([1e-6, 1e4, 1.0]), np.array([1.5, 0.7, 0.8])
    region = Polyhedron(1 / scale, 3, 3, 0) if tied else Polyhedron.box(3, 0, np.inf)

    def fun(x):
        return np.cosh(3 * (x / scale - answer)).sum() + (x / scale - answer).prod()

    result = minimize_pvm(fun, scale, **region.keywords())
    assert result.success, result.message
    assert_allclose(result.x / scale, answer, atol=1e-5)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_a_variable_that_starts_at_zero_reveals_no_scale(scale):
    result = minimize_pvm(lambda x: np.hypot(1, x[0] / scale - 2) + (x[1] - 1) ** 2, [0, 0])
    assert result.success, result.message
    assert_allclose(result.x, [2 * scale, 1], rtol=1e-4)


NOISY = {
    "float32 result": (np.float32, 2e-3),
    "8 decimals": (lambda value: round(value, 8), 1e-3),
    "5 decimals": (lambda value: round(value, 5), 1e-2),
    "large offset": (lambda value: value + 1e8, 1e-3),
    "hidden offset": (lambda value: (value + 1e8) - 1e8, 1e-3),
    "jitter": (lambda value: value + 1e-9 * np.sin(1e22 * value), 1e-3),
}


@pytest.mark.parametrize("name", NOISY)
@pytest.mark.parametrize("kind", ["simplex", "polytope", "whole space"])
def test_a_noisy_objective_converges_to_its_floor(kind, name):
    region, (spoil, atol) = SETS[kind], NOISY[name]
    f, x0 = Quadratic.random(region.size, seed=3), np.full(region.size, 0.5)
    result = minimize_pvm(lambda x: spoil(f(x)), x0, maxfev=10_000, **region.keywords())
    assert_solved(result, region.slsqp(f, x0, f.jac).x, atol=3 * atol)


def test_jitter_is_not_taken_for_a_kink():
    region, (spoil, _) = SETS["polytope"], NOISY["jitter"]
    for seed in range(60):
        f, x0 = Quadratic.random(region.size, seed=seed), np.full(region.size, 0.5)
        result = minimize_pvm(lambda x, f=f: spoil(f(x)), x0, maxfev=5000, **region.keywords())
        assert_reaches(result, region.slsqp(f, x0, f.jac).fun, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("jac", [None, lambda w: np.float32(risk_gradient(np.float32(w)))])
def test_an_objective_computed_in_float32(jac):
    result = portfolio(lambda w: np.float32(risk(np.float32(w))), jac=jac, tol=1e-12)
    assert_solved(result, LEAST_VARIANCE, atol=1e-3)


@pytest.mark.parametrize("decimals", [1, 2])
def test_a_staircase_ends_near_its_lowest_step(decimals):
    result = portfolio(lambda w: round(risk(w), decimals), options={"maxfev": 5000})
    assert result.status in (0, 8), result.message
    assert result.fun <= risk(LEAST_VARIANCE) + 2 * 10.0**-decimals


def test_rosenbrocks_valley():
    assert_solved(minimize_pvm(rosen, [-1.2, 1]), [1, 1], atol=1e-4)
    assert_solved(minimize_pvm(rosen, [-1.2, 1], bounds=[(None, 0.5)] * 2), [0.5, 0.25], atol=1e-4)


@pytest.mark.parametrize(
    ("options", "steps"),
    [
        ({"eps": 1e-3}, [1e-3, 1e-3]),
        ({"eps": [1e-3, 1e-5]}, [1e-3, 1e-5]),
        ({"finite_diff_rel_step": 1e-4}, [2e-4, 5e-3]),
    ],
)
def test_the_users_steps_are_taken(options, steps):
    fun = Recorded(lambda x: x @ x)
    result = minimize_pvm(fun, [2, 50], **options)
    assert_allclose(np.abs(np.array(fun.points[1:3]) - [2, 50]), np.diag(steps), rtol=1e-6)
    assert_solved(result, [0, 0])


def test_an_equalitys_multiplier_is_nan_and_an_inequalitys_is_known():
    cap = {"type": "ineq", "fun": lambda w: 0.3 - w[0]}
    result = portfolio(constraints=[cap, BUDGET])
    assert_allclose(result.multipliers, [np.nan, 1.0], atol=1e-4)


def test_jac_holds_the_gradients_part_along_the_set():
    gradient = risk_gradient(EVEN)
    assert_allclose(portfolio(options={"maxiter": 0}).jac, gradient - gradient.mean(), atol=1e-5)


def test_with_inequalities_only_jac_and_the_multipliers_are_whole():
    result = portfolio(constraints=BUDGET | {"type": "ineq"})
    assert_allclose(result.jac, risk_gradient(LEAST_VARIANCE), atol=1e-4)
    assert_allclose(result.multipliers, [2 * risk(LEAST_VARIANCE)], atol=1e-4)


@pytest.mark.parametrize("seed", [*range(40), 442, 1358, 2055, 2480, 2508, 2555, 2875, 2970])
def test_the_rounding_of_a_linear_objective_is_not_taken_for_curvature(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(3, 13), rng.integers(2, 10)
    cost, rows, sides = rng.integers(-9, 5, n), rng.integers(-2, 5, (m, n)), rng.integers(0, 20, m)
    limits = LinearConstraint(rows, -np.inf, sides)
    result = minimize_pvm(lambda x: cost @ x, np.zeros(n), None, limits, bounds=[(0, 50)] * n)
    assert result.success
    assert result.fun == pytest.approx(linprog(cost, rows, sides, bounds=(0, 50)).fun, abs=1e-5)
