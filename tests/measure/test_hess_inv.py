"""return_hess_inv gives the inverse Hessian of the Lagrangian on the final face."""

import numpy as np
import pytest
from helpers import EXACT, Quadratic, Recorded, polytope, portfolio, simplex
from numpy.testing import assert_allclose
from scipy.linalg import null_space

from pvmin import minimize_pvm


def assert_inverse_on_face(result, hessian, normals):
    basis = null_space(normals) if len(normals) else np.eye(len(hessian))
    expected = basis @ np.linalg.solve(basis.T @ hessian @ basis, basis.T)
    assert result.success, result.message
    assert_allclose(result.hess_inv, expected, rtol=0, atol=2e-3 * np.abs(expected).max())


@EXACT
@pytest.mark.parametrize("size", [1, 5, 40])
def test_without_constraints_it_is_the_inverse_hessian(size, exact):
    f = Quadratic.random(size, condition=100)
    result = minimize_pvm(f, np.zeros(size), exact and f.jac, return_hess_inv=True)
    assert_inverse_on_face(result, f.hessian, [])


@EXACT
@pytest.mark.parametrize("seed", range(3))
def test_active_rows_and_bounds_leave_no_variance_and_calls_stay_feasible(seed, exact):
    region, f = polytope(12, 4, seed), Quadratic.random(12, seed)
    f.centre = 0.5 + 0.5 * f.centre
    fun, x0 = Recorded(f), np.full(12, 0.5)
    result = minimize_pvm(fun, x0, exact and f.jac, return_hess_inv=True, **region.keywords())
    x = region.slsqp(f, x0, f.jac).x
    room = np.minimum(region.matrix @ x - region.low, region.high - region.matrix @ x)
    normals = np.vstack([region.matrix[room < 1e-7], np.eye(12)[np.minimum(x, 1 - x) < 1e-7]])
    assert_inverse_on_face(result, f.hessian, normals)
    region.assert_contains(fun.points)


@EXACT
def test_a_multinomials_covariance(exact):
    counts = np.array([500.0, 300, 150, 45, 5])
    shares, jac = counts / 1000, (lambda p: -counts / p) if exact else None
    given = {"return_hess_inv": True} | simplex(5).keywords()
    with np.errstate(divide="ignore"):
        result = minimize_pvm(lambda p: -counts @ np.log(p), np.full(5, 0.2), jac, **given)
    covariance = (np.diag(shares) - np.outer(shares, shares)) / 1000
    errors = np.sqrt(np.diag(covariance))
    assert np.abs((result.hess_inv - covariance) / np.outer(errors, errors)).max() <= 5e-3


@EXACT
def test_a_constraints_curvature_counts(exact):
    """On the unit sphere, the Lagrangian of -wish @ x has the Hessian |wish| I."""
    wish = np.array([1.0, 2.0, 2.0])
    sphere = {"type": "eq", "fun": lambda x: x @ x - 1, "jac": (lambda x: 2 * x) if exact else None}
    jac = (lambda x: -wish) if exact else None
    result = minimize_pvm(lambda x: -wish @ x, [1, 0, 0], jac, sphere, return_hess_inv=True)
    assert_inverse_on_face(result, 3 * np.eye(3), [wish])


def test_at_a_vertex_it_is_zero():
    result = minimize_pvm(np.sum, [0.5, 0.5], bounds=[(0, 1)] * 2, return_hess_inv=True)
    assert result.success and np.array_equal(result.hess_inv, np.zeros((2, 2)))


def test_it_is_nan_away_from_a_minimum_and_absent_unless_asked_for():
    assert np.isnan(portfolio(options={"return_hess_inv": True, "maxiter": 1}).hess_inv).all()
    assert "hess_inv" not in portfolio()


def test_too_many_variables_are_refused_before_any_call():
    with pytest.raises(ValueError, match=r"return_hess_inv.*at most"):
        minimize_pvm(lambda x: pytest.fail("called"), np.zeros(50_000), return_hess_inv=True)
