"""abs, max and sort, in objectives and in constraints, against their LP and QP forms."""

import numpy as np
import pytest
from helpers import (
    BUDGET,
    EXACT,
    Polyhedron,
    Quadratic,
    Recorded,
    assert_reaches,
    assert_solved,
    constraint,
    project_on_row,
    simplex,
)
from scipy.optimize import LinearConstraint, minimize

from pvmin import minimize_pvm

N, POINTS, WORST = 5, 40, 8
SEEDS = pytest.mark.parametrize("seed", range(3))
BOX = Polyhedron.box(N, -3, 3)


def lifted(region, rows, sides, cost, extra_lower):
    """The least `cost` over x in the region and more variables, with ``rows @ both <= sides``."""
    extra = len(extra_lower)
    whole = Polyhedron(
        np.vstack([np.pad(region.matrix, [(0, 0), (0, extra)]), rows]),
        np.append(region.low, np.full(len(rows), -np.inf)),
        np.append(region.high, sides),
        np.append(region.lower, extra_lower),
        np.append(region.upper, np.full(extra, np.inf)),
    )
    cost = np.append(np.zeros(N), cost)
    return cost @ whole.lowest(cost)


def absolute_errors(data, y):
    rows = np.block([[data, -np.eye(POINTS)], [-data, -np.eye(POINTS)]])
    least = lifted(BOX, rows, np.append(y, -y), np.ones(POINTS), np.zeros(POINTS))
    return lambda x: np.abs(data @ x - y).sum(), lambda x: np.sign(data @ x - y) @ data, BOX, least


def worst_error(data, y):
    data, y = np.vstack([data, -data]), np.append(y, -y)
    least = lifted(BOX, np.c_[data, -np.ones(len(y))], y, [1], [0])
    return lambda x: (data @ x - y).max(), lambda x: data[(data @ x - y).argmax()], BOX, least


def cvar(data, y):
    def jac(w):
        return data[np.argsort(data @ w)[-WORST:]].mean(0)

    rows, cost = np.c_[data, -np.ones(POINTS), -np.eye(POINTS)], [1] + [1 / WORST] * POINTS
    least = lifted(simplex(N), rows, np.zeros(POINTS), cost, [-np.inf] + [0] * POINTS)
    return lambda w: np.sort(data @ w)[-WORST:].mean(), jac, simplex(N), least


LOSSES = pytest.mark.parametrize("loss", [absolute_errors, worst_error, cvar])


def sample(seed):
    rng = np.random.default_rng(seed)
    data = rng.normal(size=(POINTS, N))
    return data, data @ [1, 0, -0.7, 0, 0] + 0.3 * rng.standard_t(4, POINTS)


@EXACT
@SEEDS
@LOSSES
def test_a_piecewise_linear_loss_agrees_with_its_lp(loss, seed, exact):
    f, jac, region, least = loss(*sample(seed))
    fun = Recorded(f)
    result = minimize_pvm(fun, np.full(N, 1 / N), exact and jac, **region.keywords())
    assert_reaches(result, least)
    region.assert_contains(fun.points)
    assert result.fun - result.gap <= least * (1 + (1e-12 if exact else 1e-7))
    assert result.nfev <= (300 if exact else 2000)


@LOSSES
def test_fun_minus_gap_is_a_lower_bound_wherever_the_run_ends(loss):
    fun, jac, region, least = loss(*sample(0))
    for maxfev in range(2, 120, 4):
        result = minimize_pvm(fun, np.full(N, 1 / N), jac, maxfev=maxfev, **region.keywords())
        assert result.fun - result.gap - 1e-10 <= least <= result.fun + 1e-10


@EXACT
@SEEDS
def test_the_lasso_agrees_with_its_qp_and_shows_its_zeros(seed, exact):
    data, y = sample(seed)

    def fit(x):
        return np.sum((data @ x - y) ** 2) / 2, (data @ x - y) @ data

    def split(z):
        value, slope = fit(z[:N] - z[N:])
        return value + 8 * z.sum(), np.append(slope, -slope) + 8

    qp = minimize(split, np.zeros(2 * N), jac=True, bounds=[(0, None)] * (2 * N), tol=1e-14)
    answer, jac = qp.x[:N] - qp.x[N:], (lambda x: fit(x)[1] + 8 * np.sign(x)) if exact else None
    result = minimize_pvm(lambda x: fit(x)[0] + 8 * np.abs(x).sum(), np.full(N, 0.5), jac)
    assert_reaches(result, qp.fun, rtol=1e-6)
    assert (answer == 0).any() and np.array_equal(np.abs(result.x) < 1e-5, answer == 0)


@EXACT
@SEEDS
def test_the_projection_on_an_l1_ball(seed, exact):
    f = Quadratic.distance(np.random.default_rng(seed).normal(size=6))
    gross = constraint("ineq", lambda x: 1.3 - np.abs(x).sum(), exact and (lambda x: -np.sign(x)))
    result = minimize_pvm(f, np.full(6, 0.1), exact and f.jac, gross)
    assert_reaches(result, f(np.sign(f.centre) * project_on_row(np.abs(f.centre), 1, 1.3)))
    assert np.abs(result.x).sum() <= 1.3 + 1e-7


@EXACT
@SEEDS
def test_a_cap_on_the_largest_weight(seed, exact):
    f, given = Quadratic.distance(np.random.default_rng(seed).random(8)), simplex(8).keywords()
    cap = constraint("ineq", lambda w: 0.2 - w.max(), exact and (lambda w: -np.eye(8)[w.argmax()]))
    given["constraints"].append(cap)
    result = minimize_pvm(f, np.full(8, 1 / 8), exact and f.jac, **given)
    assert_solved(result, project_on_row(f.centre, 1, 1, 0, 0.2), atol=1e-4)


@EXACT
def test_a_kink_along_a_curved_valley(exact):
    def jac(x):
        side = 8 * np.sign(x[0] ** 2 - x[1])
        return [2 * x[0] * side + 2 * (x[0] - 1), -side]

    result = minimize_pvm(
        lambda x: 8 * abs(x[0] ** 2 - x[1]) + (1 - x[0]) ** 2, [-1.2, 1], exact and jac
    )
    assert_reaches(result, 0, atol=1e-5)


@EXACT
def test_an_l1_penalty_on_a_nonconvex_loss_ends_at_a_local_minimum(exact):
    """The loss is log(1 + r**2) for each variable, whose slope is 0.6 at r = 1/3."""
    centre = np.array([2.0, -1.5, 0.1, -0.2])

    def jac(x):
        return 2 * (x - centre) / (1 + (x - centre) ** 2) + 0.6 * np.sign(x)

    result = minimize_pvm(
        lambda x: np.sum(np.log1p((x - centre) ** 2) + 0.6 * np.abs(x)),
        [1, -1, 1, 1],
        exact and jac,
    )
    assert_solved(result, [2 - 1 / 3, -1.5 + 1 / 3, 0, 0], atol=1e-3)


@EXACT
def test_a_jump_ends_soon_at_its_foot_and_is_named_if_it_fails(exact):
    f = Quadratic.distance([2, 1])
    result = minimize_pvm(lambda x: f(x) + 5 * (x[0] > 1), [0, 0], exact and f.jac, maxfev=20_000)
    assert result.nfev <= (3000 if exact else 10_000) and 0.95 < result.x[0] <= 1
    if result.success:
        assert_reaches(result, 0.5, rtol=1e-4)
    else:
        assert result.status == 8 and "jump" in result.message, result.message


@pytest.mark.parametrize("seed", range(4))
def test_a_turnover_limit_on_many_assets_is_certified_without_jac(seed):
    rng, n = np.random.default_rng(seed), 25
    returns = rng.normal(size=(250, n)) * rng.uniform(0.7, 2, n) + rng.normal(0, 0.5, (250, 1))
    covariance, held = np.cov(returns.T), np.full(n, 1 / n)
    turnover = {"type": "ineq", "fun": lambda w: 0.3 - np.abs(w - held).sum()}
    result = minimize_pvm(
        lambda w: w @ covariance @ w, held, constraints=[BUDGET, turnover], bounds=[(0, 1)] * n
    )

    def after_trades(trades):
        w = held + trades[:n] - trades[n:]
        return w @ covariance @ w

    rows = [LinearConstraint([1] * n + [-1] * n, 0, 0), LinearConstraint(np.ones(2 * n), ub=0.3)]
    bounds = [(0, 1)] * n + [(0, 1 / n)] * n
    smooth = minimize(after_trades, np.zeros(2 * n), constraints=rows, bounds=bounds, tol=1e-12)
    assert result.success and result.nfev < 4000, result.message
    assert result.fun == pytest.approx(smooth.fun, rel=1e-6)
