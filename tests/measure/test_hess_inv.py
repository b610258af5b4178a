"""return_hess_inv gives the inverse Hessian of the Lagrangian on the final face."""

import numpy as np
import pytest
from helpers import EXACT, Quadratic, Recorded, polytope, portfolio, simplex
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.sparse import csr_array

from pvmin import minimize_pvm
from pvmin.domains import Hull

T = np.linspace(0, 1, 20)
LINE = 1 + 2 * T + 0.1 * np.sin(40 * T)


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


def complex_step(function):
    return lambda x: np.array([function(x + 1e-30j * e).imag * 1e30 for e in np.eye(len(x))]).T


def fit(residuals, x0, mode, **given):
    def squares(p):
        return residuals(p) @ residuals(p) / 2

    fun = residuals if mode.startswith("residuals") else squares
    jac = complex_step(fun) if mode.endswith("jac") else None
    result = minimize_pvm(fun, x0, jac, residuals=fun is residuals, return_hess_inv=True, **given)
    assert result.success, result.message
    return result


FITS = pytest.mark.parametrize("mode", ["values", "jac", "residuals", "residuals and jac"])


@FITS
@pytest.mark.parametrize(
    "slope", [lambda p: p[1] * p[2], lambda p: p[1] + p[2]], ids=["product", "sum"]
)
def test_a_pair_that_is_not_identified_is_nan_and_leaves_the_rest_right(slope, mode):
    inverse = fit(lambda p: p[0] + slope(p) * T - LINE, [0, 1, 1.5], mode).hess_inv
    design = np.vander(T, 2, increasing=True)
    assert inverse[0, 0] == pytest.approx(np.linalg.inv(design.T @ design)[0, 0], rel=1e-3)
    assert np.isnan(inverse.ravel()[1:]).all()


@FITS
def test_a_variable_that_is_not_used_is_nan(mode):
    inverse = fit(lambda p: p[1] * T + p[2] - LINE, np.ones(3), mode).hess_inv
    assert np.isnan(inverse[0]).all() and np.isnan(inverse[:, 0]).all()
    assert_allclose(inverse[1:, 1:], np.linalg.inv(np.vander(T, 2).T @ np.vander(T, 2)), rtol=1e-3)


@FITS
def test_a_narrow_bent_valley(mode):
    """The data are exact, so that the Hessian is Gauss-Newton's."""
    true = np.array([2000, 40, 1.1])

    def model(b):
        return b[0] * (b[1] + 7 + 5 * T) ** -b[2]

    result = fit(lambda b: 1e3 * (model(b) - model(true)), 1.001 * true, mode)
    errors = np.linalg.norm(np.linalg.pinv(1e3 * complex_step(model)(true) * true), axis=1) * true
    assert_allclose(np.sqrt(result.hess_inv.diagonal()), errors, rtol=1e-2)


@pytest.mark.parametrize("kind", [None, np.asarray, csr_array])
def test_with_residuals_it_is_gauss_newtons_on_the_face_however_large_they_are(kind):
    def residuals(p):
        return p[0] * np.exp(p[1] * T) + p[2] - np.cos(9 * T)

    result = minimize_pvm(
        residuals,
        [1, -1, 0],
        kind and (lambda p: kind(complex_step(residuals)(p))),
        {"type": "eq", "fun": lambda p: p[0] + p[2] - 1},
        residuals=True,
        return_hess_inv=True,
    )
    jacobian = complex_step(residuals)(result.x)
    assert_inverse_on_face(result, jacobian.T @ jacobian, [[1, 0, 1]])


def test_weights_that_are_not_unique_leave_x_its_covariance():
    square, f = np.array([[0, 0], [1, 0], [0, 1], [1, 1.0]]), Quadratic.distance([0.4, 0.55])
    result = minimize_pvm(f, [0.5, 0.5], f.jac, domain=Hull(square), return_hess_inv=True)
    assert_inverse_on_face(result, f.hessian, [])


def test_workers_take_its_samples():
    f, batched = Quadratic.random(6), []

    def workers(function, points):
        batched.extend(points)
        return map(function, points)

    def alone(**given):
        batched.clear()
        return minimize_pvm(f, np.zeros(6), workers=workers, **given).nfev - len(batched)

    assert alone(return_hess_inv=True) <= alone() + 6


def test_a_limit_that_cuts_its_measurement_short_leaves_it_nan():
    result = portfolio(options={"return_hess_inv": True, "maxfev": portfolio().nfev + 1})
    assert result.status == 9 and np.isnan(result.hess_inv).all()


def test_at_a_vertex_it_is_zero():
    result = minimize_pvm(np.sum, [0.5, 0.5], bounds=[(0, 1)] * 2, return_hess_inv=True)
    assert result.success and np.array_equal(result.hess_inv, np.zeros((2, 2)))


def test_it_is_nan_away_from_a_minimum_and_absent_unless_asked_for():
    assert np.isnan(portfolio(options={"return_hess_inv": True, "maxiter": 1}).hess_inv).all()
    assert "hess_inv" not in portfolio()


def test_too_many_variables_are_refused_before_any_call():
    with pytest.raises(ValueError, match=r"return_hess_inv.*at most"):
        minimize_pvm(lambda x: pytest.fail("called"), np.zeros(50_000), return_hess_inv=True)
