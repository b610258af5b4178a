"""Distant, dependent and degenerate nonlinear constraints get true verdicts."""

import numpy as np
import pytest
from helpers import (
    EXACT,
    Quadratic,
    Recorded,
    assert_reaches,
    assert_solved,
    constraint,
)
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint, brentq

from pvmin import minimize_pvm


@EXACT
@pytest.mark.parametrize("target", [1e4, 1e7, 1e10])
def test_a_distant_product_is_reached(target, exact):
    area = constraint("ineq", lambda x: x[0] * x[1] - target, exact and (lambda x: x[::-1]))
    result = minimize_pvm(lambda x: x[0] + 4 * x[1], [1, 1], None, area, bounds=[(0, None)] * 2)
    assert_reaches(result, 4 * np.sqrt(target))


@pytest.mark.parametrize("volume", [1e6, 1e14])
def test_a_large_tank_holds_its_volume(volume):
    holds = constraint("ineq", lambda x: np.pi * x[0] ** 2 * x[1] - volume)
    result = minimize_pvm(
        lambda x: 2 * np.pi * x[0] * x.sum(), [1.5, 0.9], None, holds, bounds=[(1e-6, None)] * 2
    )
    assert_reaches(result, 6 * np.pi * (volume / 2 / np.pi) ** (2 / 3))


@pytest.mark.parametrize("size", [2, 3])
def test_a_rotation_whose_determinant_is_stated_too(size):
    """Orthogonality implies the last row. Kabsch's formula gives the nearest rotation."""

    def rows(v):
        matrix = v.reshape(size, size)
        skew = matrix.T @ matrix - np.eye(size)
        return np.r_[skew[np.triu_indices(size)], np.linalg.det(matrix) - 1]

    for seed in range(20):
        target = 3 * np.random.default_rng(seed).normal(size=(size, size))
        singular = np.linalg.svd(target, compute_uv=False)
        singular[-1] *= np.sign(np.linalg.det(target))
        result = minimize_pvm(
            lambda v, target=target: np.sum((v - target.ravel()) ** 2),
            np.eye(size).ravel(),
            constraints=constraint("eq", rows),
        )
        assert_reaches(result, np.sum(target**2) + size - 2 * singular.sum())


def test_a_pair_leaves_the_corner_where_its_product_has_no_slope():
    """A battery may not charge and discharge at once. It sells 42.5, and then 2.5."""

    def cost(z):
        net = z[:2] - z[2:]
        return net @ [1, 0.6] + 0.005 * net @ net

    rows = [
        constraint("ineq", lambda z: 50 + np.cumsum(0.9 * z[:2] - z[2:] / 0.9)),
        constraint("eq", lambda z: -z[:2] * z[2:]),
    ]
    result = minimize_pvm(cost, np.full(4, 10.0), None, rows, bounds=[(0, 65)] * 4)
    assert_solved(result, [0, 0, 42.5, 2.5], atol=1e-3)


@EXACT
@pytest.mark.parametrize("gap", [1, 1e-3])
def test_discs_that_miss_each_other_are_infeasible(gap, exact):
    discs = [
        constraint(
            "ineq", lambda x, c=c: 1 - (x - c) @ (x - c), exact and (lambda x, c=c: 2 * (c - x))
        )
        for c in np.array([[0, 0], [2 + gap, 0]])
    ]
    result = minimize_pvm(lambda x: x[1], [3, 2], constraints=discs)
    assert result.status == 4 and abs(result.x[1]) < 1e-3


def test_an_endless_fall_along_an_equality_is_unbounded():
    curve = constraint("eq", lambda x: x[0] - x[1:] @ x[1:])
    assert minimize_pvm(lambda x: -x[1], [0.9, -1.1, 1.2, 0.7], constraints=curve).status == 10


def test_a_budget_has_its_price_beside_a_row_without_jac():
    variance, mean = np.array([1, 2, 4, 8.0]), np.array([0.02, 0.04, 0.06, 0.1])
    fun = Recorded(lambda w: -mean @ w)
    rows = [LinearConstraint(np.ones(4), 1, 1), constraint("ineq", lambda w: 1 - variance @ w**2)]
    result = minimize_pvm(fun, [0.25] * 4, lambda w: -mean, rows, bounds=[(0, 1)] * 4)
    a, b, c = ((mean**k / variance).sum() for k in range(3))
    twice = np.sqrt((a * c - b * b) / (a - 1))
    assert_allclose(result.multipliers, [(twice - b) / a, twice / 2], rtol=1e-4)
    assert_allclose(np.sum(fun.points, axis=1), 1, rtol=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("whose", ["objective", "constraint"])
def test_each_hessian_serves_alone(whose):
    """It is that of the badly conditioned function."""
    is_own = whose == "objective"
    f = Quadratic.random(30, condition=1e4 if is_own else 2)
    axes = np.geomspace(1, 2 if is_own else 1e4, 30)
    hess = Recorded(lambda x, v=None: f.hessian if is_own else np.diag(2 * v[0] * axes))
    stated = {"fun": lambda x: axes @ x**2, "lb": -np.inf, "ub": 9, "jac": lambda x: 2 * axes * x}
    without = minimize_pvm(f, np.zeros(30), f.jac, NonlinearConstraint(**stated))
    row = NonlinearConstraint(**stated, hess=None if is_own else hess)
    result = minimize_pvm(f, np.zeros(30), f.jac, row, hess=hess if is_own else None)

    def under(price):
        return np.linalg.solve(f.hessian + np.diag(2 * price * axes), f.hessian @ f.centre)

    assert_solved(result, under(brentq(lambda p: axes @ under(p) ** 2 - 9, 0, 1e6)), atol=1e-4)
    assert hess.calls and result.nfev < without.nfev


@EXACT
@pytest.mark.parametrize("level", [0.0, 1.0])
def test_a_constant_objective_asks_only_for_a_feasible_point(level, exact):
    sphere = constraint("eq", lambda x: x @ x - 9, exact and (lambda x: 2 * x))
    result = minimize_pvm(lambda x: level, [0.3, -0.4, 1], exact and np.zeros_like, sphere)
    assert result.success and np.linalg.norm(result.x) == pytest.approx(3)


@EXACT
@pytest.mark.parametrize("second", [2.0, 5.0])
def test_a_violation_that_the_noise_hides_is_no_conflict(second, exact):
    """The least eigenvalue. A bound keeps restoration to halving the vector's other entry."""
    diagonal = np.array([1.0, second])

    def rows(x):
        return np.r_[x[1:] @ x[1:] - 1, (x[0] - diagonal) * x[1:]]

    def slopes(x):
        return np.vstack([np.r_[0, 2 * x[1:]], np.c_[x[1:], np.diag(x[0] - diagonal)]])

    x0, eigenpair = [1, 0.5**0.5, 0.5**0.5], constraint("eq", rows, exact and slopes)
    jac = exact and (lambda x: np.eye(3)[0])
    result = minimize_pvm(lambda x: x[0], x0, jac, eigenpair, bounds=[(-1, 1)] * 3)
    assert result.x == pytest.approx([1, 1, 0], abs=1e-6)
    # The circle touches the bound there, which differences may not resolve.
    assert result.success or (not exact and result.status == 8)
