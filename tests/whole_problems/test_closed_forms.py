"""Answers that are known exactly, or from an independent solver."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import (
    BOUNDED,
    EXACT,
    SETS,
    STRUCTURED,
    Polyhedron,
    Quadratic,
    assert_solved,
    diagonal,
    polytope,
    project_on_row,
    simplex,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint

from pvmin import minimize_pvm

POINT = np.array([0.9, -0.7, 0.45, 0.2, 1.6, 0.1])
PROJECTIONS = {
    "box": np.clip(POINT, -0.5, np.linspace(0.25, 1.5, 6)),
    "simplex": [0.15, 0, 0, 0, 0.85, 0],
    "weighted simplex": project_on_row(POINT, np.arange(1, 7), 2),
    "capped simplex": [0.3, 0, 0.3, 0.1, 0.3, 0],
    "signed row": project_on_row(POINT, np.array([1, -1, 1, -1, 2, -1]), 0, 0, 1),
    "sum at most": [0.15, 0, 0, 0, 0.85, 0],
    "sum in a range": [0.3, 0, 0, 0, 0.5, 0],
    "product": [0.725, 0, 0.275, 0, 0.5, 0.1],
}


@EXACT
@pytest.mark.parametrize("name", STRUCTURED)
def test_projection(name, exact):
    f = Quadratic.distance(POINT)
    result = minimize_pvm(f, np.zeros(6), exact and f.jac, **STRUCTURED[name].keywords())
    assert_solved(result, PROJECTIONS[name])


@pytest.mark.parametrize("name", ["box", "simplex", "weighted simplex", "signed row", "product"])
def test_variables_at_a_bound_are_exactly_at_it(name):
    region, f = STRUCTURED[name], Quadratic.distance(POINT)
    expected = np.array(PROJECTIONS[name])
    x = minimize_pvm(f, np.full(6, 0.1), f.jac, **region.keywords()).x
    held = (expected == region.lower) | (expected == region.upper)
    assert held.any()
    assert_array_equal(x[held], expected[held])


def test_projection_on_an_affine_set():
    rng = np.random.default_rng(0)
    matrix, sides, point = rng.normal(size=(4, 9)), rng.normal(size=4), rng.normal(size=9)
    f = Quadratic.distance(point)
    result = minimize_pvm(f, np.zeros(9), f.jac, LinearConstraint(matrix, sides, sides))
    assert_solved(result, point - np.linalg.pinv(matrix) @ (matrix @ point - sides))


def test_projection_on_a_half_space():
    f, normal = Quadratic.distance(POINT), np.arange(1.0, 7)
    result = minimize_pvm(f, np.zeros(6), f.jac, LinearConstraint(normal, ub=1))
    assert_solved(result, POINT - normal * (normal @ POINT - 1) / (normal @ normal))


@pytest.mark.parametrize("size", [2, 20, 300])
def test_minimum_variance_with_short_sales(size):
    covariance = 1e-4 * Quadratic.random(size, condition=100).hessian
    f, weights = Quadratic(covariance, np.zeros(size)), np.linalg.solve(covariance, np.ones(size))
    result = minimize_pvm(f, np.eye(size)[0], f.jac, LinearConstraint(np.ones(size), 1, 1))
    assert_solved(result, weights / weights.sum())


def test_many_simplices_side_by_side():
    blocks, width = 400, 5
    point = np.random.default_rng(0).normal(size=(blocks, width))
    rows = LinearConstraint(sp.kron(diagonal(np.ones(blocks)), np.ones((1, width))), 1, 1)
    result = minimize_pvm(
        lambda x: ((x - point.ravel()) ** 2).sum(),
        np.zeros(point.size),
        lambda x: 2 * (x - point.ravel()),
        rows,
        bounds=Bounds(0, np.inf),
    )
    assert_solved(result, np.concatenate([project_on_row(p, 1, 1) for p in point]))


def test_maximum_entropy_is_a_gibbs_distribution():
    features = np.random.default_rng(0).normal(size=(3, 40))
    gibbs = np.exp(np.array([0.5, -1, 0.3]) @ features)
    gibbs /= gibbs.sum()
    matrix = np.vstack([np.ones(40), features])
    region = Polyhedron(matrix, matrix @ gibbs, matrix @ gibbs, 0)
    with np.errstate(all="ignore"):
        result = minimize_pvm(
            lambda p: p @ np.log(p),
            np.full(40, 0.025),
            lambda p: np.log(p) + 1,
            **region.keywords(),
        )
    assert_solved(result, gibbs)


@pytest.mark.parametrize("name", BOUNDED)
def test_a_linear_objective_agrees_with_linprog(name):
    region = BOUNDED[name]
    cost = np.random.default_rng(1).normal(size=region.size)
    x0 = np.zeros(region.size)
    result = minimize_pvm(lambda x: cost @ x, x0, lambda x: cost, **region.keywords())
    assert_solved(result, region.lowest(cost), atol=1e-8)


@pytest.mark.parametrize("form", [np.array, sp.csr_array], ids=["dense", "sparse"])
@pytest.mark.parametrize("name", SETS)
def test_a_convex_objective_agrees_with_slsqp(name, form):
    region = SETS[name]
    bowl, x0 = Quadratic.random(region.size, seed=2), np.zeros(region.size)

    def fun(x):
        return bowl(x) + np.exp(x).sum()

    def jac(x):
        return bowl.jac(x) + np.exp(x)

    assert_solved(minimize_pvm(fun, x0, jac, **region.keywords(form)), region.slsqp(fun, x0, jac).x)


def test_a_larger_polytope_agrees_with_slsqp():
    region, f = polytope(60, 30), Quadratic.random(60, condition=1e3)
    x0 = np.full(60, 0.5)
    result = minimize_pvm(f, x0, f.jac, **region.keywords())
    assert result.success, result.message
    assert_allclose(result.fun, region.slsqp(f, x0, f.jac).fun, rtol=1e-8)


def test_one_variable():
    assert_solved(minimize_pvm(lambda x: (x - 2) ** 2, 0.0), [2])
    assert_solved(minimize_pvm(lambda x: (x - 2) ** 2, 0.0, bounds=[(-1, 1)]), [1], atol=0)
    assert_solved(minimize_pvm(lambda x: (x - 2) ** 2, 0.0, **simplex(1).keywords()), [1], atol=0)
