"""Problems on which a plausible stop claims success too early, or a plausible model crawls."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import EXACT, assert_reaches, assert_solved, banded, diagonal
from scipy.optimize import Bounds, LinearConstraint, linprog, rosen, rosen_der
from scipy.special import logsumexp, xlogy

from pvmin import minimize_pvm


@pytest.mark.parametrize("seed", range(8))
def test_a_minimax_fit_claims_nothing_above_its_optimum(seed):
    rng = np.random.default_rng(seed)
    design, data = rng.normal(size=(30, 6)), rng.normal(size=30)

    def fun(x):
        misses = design @ x - data
        worst = np.abs(misses).argmax()
        return abs(misses[worst]), design[worst] * np.sign(misses[worst])

    rows = np.c_[np.r_[design, -design], -np.ones(60)]
    best = linprog(np.eye(7)[6], rows, np.r_[data, -data], bounds=(None, None)).fun
    result = minimize_pvm(fun, np.ones(6), True, maxfev=20_000)
    assert result.status == 8 or (result.success and result.fun <= best * (1 + 1e-6))


@EXACT
@pytest.mark.parametrize("seed", range(4))
def test_a_trend_in_calendar_years_is_fitted(seed, exact):
    years = np.arange(1990.0, 2025)
    noise = np.random.default_rng(seed).normal(size=len(years))
    design, data = years[:, None] ** np.arange(3), 0.01 * (years - 2000) ** 2 + noise
    best = np.polyfit(years - 2000, data, 2, full=True)[1][0]

    def jac(x):
        return 2 * design.T @ (design @ x - data)

    result = minimize_pvm(lambda x: ((design @ x - data) ** 2).sum(), np.ones(3), exact and jac)
    assert_reaches(result, best, rtol=1e-4)


@pytest.mark.parametrize("shift, exact", [(1e5, False), (1e8, False), (1e6, True), (1e9, True)])
def test_variables_far_from_zero_that_vary_little(shift, exact):
    x0, jac = shift + np.array([-1.2, 1]), exact and (lambda x: rosen_der(x - shift))
    result = minimize_pvm(lambda x: rosen(x - shift), x0, jac)
    assert result.success and result.fun <= 1e-6


@pytest.mark.parametrize("top", [100, np.inf])
@pytest.mark.parametrize("shift", [1e3, 1e6])
@pytest.mark.parametrize("start", [[9.5, 4.5, 0.5], [3, 2, 1], [15, 14, 0]])
@pytest.mark.filterwarnings("ignore:overflow")
def test_a_steep_start_far_from_zero(start, shift, top):
    result = minimize_pvm(
        lambda x: np.sum(np.expm1(5 * (x - shift)) - 5 * (x - shift)),
        shift + np.array(start),
        lambda x: 5 * np.expm1(5 * (x - shift)),
        bounds=[(shift - 0.5, shift + top)] * 3,
    )
    assert result.success and result.fun <= 1e-6


@pytest.mark.parametrize("unit", [1e9, 1e10])
def test_large_units_are_not_taken_for_an_offset(unit):
    answer = unit * np.array([1.0, 2, 3])
    given = {"fun": lambda x: (((x - answer) / unit) ** 2).sum(), "bounds": [(0, 10 * unit)] * 3}
    for x0 in (answer, minimize_pvm(x0=1.5 * answer, **given).x):
        assert_solved(minimize_pvm(x0=x0, **given), answer, atol=1e-6 * unit)


@pytest.mark.parametrize("shift", [1e12, 1e14])
@pytest.mark.parametrize("fun", [rosen, lambda x: (x - [1, 2]) ** 2 @ [1, 50]])
def test_no_success_is_claimed_where_differences_are_blind(fun, shift):
    result = minimize_pvm(lambda x: fun(x - shift), np.full(2, shift))
    if result.success:
        assert result.fun <= 1e-6 * fun(np.zeros(2))
    else:
        assert result.status == 8 and "offset" in result.message
    assert result.fun <= fun(np.zeros(2))


@EXACT
def test_a_steep_valley_that_falls_gently_is_no_success(exact):
    def jac(x):
        return 1e-4 + 2e4 * (x[0] - x[1] - 3) * np.array([1.0, -1])

    def fun(x):
        return 1e-4 * x.sum() + 1e4 * (x[0] - x[1] - 3) ** 2

    assert minimize_pvm(fun, [1, 5], exact and jac).status in (8, 10)


@EXACT
def test_a_valley_that_falls_for_ever_is_unbounded(exact):
    def jac(x):
        return 1 + 2 * (x[0] - x[1] - 3) * np.array([1.0, -1])

    result = minimize_pvm(lambda x: x.sum() + (x[0] - x[1] - 3) ** 2, [1, 5], exact and jac)
    assert result.status == 10


@pytest.mark.parametrize("seed", range(6))
def test_exponential_walls_from_far_away(seed):
    rng = np.random.default_rng(seed)
    slopes, answer = rng.normal(size=(9, 7)), rng.normal(size=7)

    def fun(x):
        t = slopes @ (x - answer)
        with np.errstate(over="ignore", invalid="ignore"):
            return (np.expm1(t) - t).sum(), slopes.T @ np.expm1(t)

    result = minimize_pvm(fun, 20 * rng.normal(size=7), True, maxfev=2000)
    assert result.success
    np.testing.assert_allclose(result.x, answer, atol=1e-6)


def test_entropic_transport_with_tiny_entries():
    k, heat = 10, 0.01
    rng = np.random.default_rng(0)
    cost = (rng.random(k)[:, None] - rng.random(k)) ** 2
    columns = np.zeros(k)
    for _ in range(5000):  # Sinkhorn's scaling
        rows = -logsumexp(columns - cost / heat, axis=1) - np.log(k)
        columns = -logsumexp(rows[:, None] - cost / heat, axis=0) - np.log(k)

    def fun(x):
        with np.errstate(divide="ignore"):
            return cost.ravel() @ x + heat * xlogy(x, x).sum(), cost.ravel() + heat * np.log(x)

    sums = np.r_[np.kron(np.eye(k), np.ones(k)), np.kron(np.ones(k), np.eye(k))]
    margins, x0 = LinearConstraint(sums, 1 / k, 1 / k), np.full(k * k, 1 / k**2)
    result = minimize_pvm(fun, x0, True, margins, bounds=Bounds(0, np.inf), maxfev=3000)
    assert result.success
    np.testing.assert_allclose(
        result.x, np.exp(rows[:, None] + columns - cost / heat).ravel(), atol=1e-7
    )


def test_a_control_problem_whose_rows_suggest_the_wrong_units():
    steps = 500
    now, later = (banded([1], [k], (steps, steps + 1)) for k in (0, 1))
    rows = sp.hstack([(steps - 0.5) * later - (steps + 0.5) * now, -diagonal(np.ones(steps))])
    weights = np.r_[np.zeros(steps), 1, np.full(steps, 1 / steps)]
    lower, upper = np.r_[1, np.full(2 * steps, -np.inf)], np.r_[1, np.full(2 * steps, np.inf)]
    result = minimize_pvm(
        lambda x: (weights @ x**2 / 2, weights * x),
        np.zeros(2 * steps + 1),
        True,
        LinearConstraint(sp.csr_array(rows), 0, 0),
        bounds=Bounds(lower, upper),
        maxfev=100,
    )
    # x' = x + u from x(0) = 1, with the cost (x(1)**2 + the integral of u**2) / 2.
    assert result.success and result.fun == pytest.approx(1 / (1 + np.exp(-2)), rel=1e-5)


def test_a_product_of_variables_from_the_origin_without_jac():
    shares = np.array([0.2, 0.3, 0.5])
    budget = LinearConstraint(np.ones(3), ub=100)
    result = minimize_pvm(
        lambda x: -np.prod(x**shares), np.zeros(3), None, budget, bounds=Bounds(0)
    )
    assert result.success
    np.testing.assert_allclose(result.x, 100 * shares, rtol=1e-5)


def test_a_free_variable_that_the_rows_pin_down():
    row = LinearConstraint([1.6, -3.1], 1.7, 1.7)
    result = minimize_pvm(
        lambda x: (x @ x, 2 * x), [5, 5], True, row, bounds=[(1, 1), (None, None)]
    )
    assert result.success
    np.testing.assert_allclose(result.x, [1, -0.1 / 3.1])
