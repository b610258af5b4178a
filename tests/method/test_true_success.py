"""Success means solved, in the raw units that data comes in."""

import numpy as np
import pytest
from helpers import BUDGET, EXACT, Polyhedron, Quadratic, Recorded, assert_reaches, simplex
from scipy.optimize import nnls

from pvmin import minimize_pvm

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@EXACT
@pytest.mark.parametrize("condition", [1e6, 1e10, 1e14])
@pytest.mark.parametrize("size", [2, 6])
def test_a_valley_is_followed_to_its_end(size, condition, exact):
    rng = np.random.default_rng(size)
    axes = np.linalg.qr(rng.normal(size=(size, size)))[0]
    factor, centre = np.geomspace(1, condition**0.5, size)[:, None] * axes, rng.normal(size=size)

    def both(x):
        residual = factor @ (x - centre)
        return 1 + residual @ residual, 2 * residual @ factor

    assert_reaches(minimize_pvm(both if exact else lambda x: both(x)[0], np.zeros(size), exact), 1)


@EXACT
@pytest.mark.parametrize("scale", [1e-10, 1e-5, 1e10])
def test_a_variable_whose_size_is_far_from_its_start(scale, exact):
    jac = (lambda x: [2 * (x[0] - 2), 2 * (x[1] / scale - 1) / scale]) if exact else None
    assert_reaches(
        minimize_pvm(lambda x: (x[0] - 2) ** 2 + (x[1] / scale - 1) ** 2, [1, 1], jac), 0
    )


def rising_polynomial(degree, top, wiggle):
    """Ten points of a fit over (0, top], the rows of its slopes, and the least squared error."""
    u = np.arange(1, 11) / 10
    y = 10 * np.sqrt(u) + wiggle * np.sin(9 * u)

    def matrices(t):
        powers = np.vander(t, degree + 1, increasing=True)
        return powers, np.c_[0 * t, powers[:, :-1] * np.arange(1, degree + 1)]

    # The dual of the same fit over (0, 1] is a non-negative least-squares problem.
    powers, slopes = matrices(u)
    q, r = np.linalg.qr(powers)
    rows = np.linalg.solve(r.T, slopes.T)
    best = q.T @ y + rows @ nnls(rows, -q.T @ y)[0]
    return y, *matrices(top * u), np.sum((q @ best - y) ** 2)


@pytest.mark.parametrize("top", [1, 1e5])
@pytest.mark.parametrize(("degree", "wiggle"), [(3, 0), (5, 1)], ids=["cubic", "quintic"])
def test_a_rising_polynomial_is_fitted_and_only_evaluated_where_it_rises(degree, wiggle, top):
    y, powers, slopes, least = rising_polynomial(degree, top, wiggle)
    fun, region = Recorded(lambda p: np.sum((powers @ p - y) ** 2)), Polyhedron(slopes, 0, np.inf)
    result = minimize_pvm(
        fun, np.ones(degree + 1), lambda p: 2 * (powers @ p - y) @ powers, **region.keywords()
    )
    assert_reaches(result, least)
    region.assert_contains(fun.points, unit=0)


@EXACT
@pytest.mark.parametrize("step", [86400, 60])
def test_a_straight_line_against_epoch_seconds(step, exact):
    """Differences may give up here, if they say so."""
    design, y = np.c_[np.ones(3), 1.7e9 + step * np.arange(3)], np.array([1.0, 2.0, 4.0])
    jac = (lambda p: 2 * (design @ p - y) @ design) if exact else None
    result = minimize_pvm(lambda p: np.sum((design @ p - y) ** 2), [1, 1], jac)
    if exact or result.success:
        assert_reaches(result, 1 / 6)


@pytest.mark.parametrize("origin", [1e4, 1e8, -1e8])
def test_a_bowl_far_from_zero(origin):
    assert_reaches(minimize_pvm(lambda x: np.hypot(1, x[0] - origin - 3), [origin]), 1)


def test_exponential_walls_far_from_zero():
    def both(x):
        z = 5 * (x - 1e6)
        return np.sum(np.expm1(z) - z), 5 * np.expm1(z)

    for x0 in 1e6 + np.random.default_rng(0).uniform(0, 10, (20, 3)):
        assert_reaches(minimize_pvm(both, x0, True, bounds=[(1e6 - 0.5, None)] * 3), 0, atol=1e-6)


#: f, its gradient, a start at which that has no slope along the set, the set, and the minimum.
STATIONARY = {
    "maximum on a segment": (np.prod, lambda x: x[::-1], [1, 1], simplex(2, 2), 0),
    "maximum in a box": (lambda x: -x @ x, lambda x: -2 * x, [0, 0], Polyhedron.box(2, -1, 1), -2),
    "saddle along an axis": (
        lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2,
        lambda x: [2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)],
        [1, 0],
        Polyhedron.box(2, -np.inf, np.inf),
        0,
    ),
    "saddle across the axes": (np.prod, lambda x: x[::-1], [0, 0], Polyhedron.box(2, -1, 1), -1),
}


@EXACT
@pytest.mark.parametrize("name", STATIONARY)
def test_a_maximum_or_a_saddle_is_left(name, exact):
    fun, jac, x0, region, least = STATIONARY[name]
    assert_reaches(minimize_pvm(fun, x0, exact and jac, **region.keywords()), least)


def test_a_valley_in_single_precision():
    def fun(x):
        x = x.astype(np.float32)
        return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)

    assert_reaches(minimize_pvm(fun, [1.2, 0.6, 0.9, 1.7, 1.4, 0.8]), 0, atol=1e-6)


def test_a_value_and_a_gradient_in_single_precision():
    f, region, x0 = Quadratic.random(8), simplex(8), np.full(8, 1 / 8)
    result = minimize_pvm(
        lambda x: (np.float32(f(x)), f.jac(x).astype(np.float32)), x0, True, **region.keywords()
    )
    assert_reaches(result, region.slsqp(f, x0, f.jac).fun)


def test_a_start_whose_nearest_feasible_point_is_outside_the_domain():
    assert_reaches(minimize_pvm(lambda x: -np.log(x).sum(), [0.1, 3], None, BUDGET), np.log(4))


def test_a_norm_that_reaches_zero_gets_there_and_mostly_stops():
    """By differences, rounding decides whether its tip is certified."""

    def solve(seed):
        rng = np.random.default_rng(seed)
        donors = (np.cumsum(rng.normal(0, 0.02, (20, 40)), 0) + 1) * rng.lognormal(0, 1, 40)
        y, given = donors[:, :3].mean(1), {"maxfev": 20_000} | simplex(40).keywords()
        return minimize_pvm(lambda w: np.std(y - donors @ w), np.full(40, 1 / 40), **given)

    results = [solve(seed) for seed in range(10, 18)]
    assert max(result.fun for result in results) <= 1e-6
    assert sum(result.success for result in results) >= 4


@EXACT
def test_a_start_that_is_the_minimum_on_a_bound(exact):
    jac = (lambda x: 2 * x) if exact else None
    assert_reaches(minimize_pvm(lambda x: x @ x, [0], jac, bounds=[(0, 1)]), 0)
