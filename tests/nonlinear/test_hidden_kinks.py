"""Kinks that no step crosses, or that raw units hide: each once passed for a minimum."""

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from pvmin import minimize_pvm

SEEDS = pytest.mark.parametrize("seed", range(3))
JAC = pytest.mark.parametrize("with_jac", [False, True])


def assert_least(result, least, size):
    assert result.success, result.message
    assert result.fun == pytest.approx(least, abs=1e-5 * size)


def test_every_edge_of_a_corner_rises_but_the_diagonal_falls():
    result = minimize_pvm(lambda x: 2 * abs(x[0] - x[1]) - x.sum(), [0, 0], bounds=[(0, 1)] * 2)
    assert_least(result, -2, 1)


def test_a_fused_pair_moves_together():
    def fun(x):
        return (x[0] - 1) ** 2 + (x[1] - 2) ** 2 + 10 * abs(x[0] - x[1])

    assert_least(minimize_pvm(fun, [0, 0]), 0.5, 1)


@SEEDS
@JAC
def test_absolute_errors_against_years_and_incomes(seed, with_jac):
    rng, points = np.random.default_rng(seed), 40
    data = np.c_[np.ones(points), 1980 + np.arange(points), rng.normal(5e4, 1e4, points)]
    y = data @ [-3000, 1.6, 2e-3] + rng.laplace(size=points)
    rows = np.c_[data, np.eye(points), -np.eye(points)]
    least = linprog(
        [0] * 3 + [1] * 2 * points,
        A_eq=rows,
        b_eq=y,
        bounds=[(None, None)] * 3 + [(0, None)] * 2 * points,
    ).fun
    jac = (lambda b: np.sign(data @ b - y) @ data) if with_jac else None
    result = minimize_pvm(lambda b: np.abs(data @ b - y).sum(), np.zeros(3), jac)
    assert_least(result, least, least)


@JAC
@pytest.mark.parametrize("degree", [2, 3, 4])
def test_chebyshev_polynomial_in_the_power_basis(degree, with_jac):
    # The grid holds the points at which the best error alternates.
    t = np.r_[np.linspace(-1, 1, 41), np.cos(np.pi * np.arange(degree + 2) / (degree + 1))]
    powers = np.vander(t, degree + 1)

    def errors(c):
        return powers @ c - t ** (degree + 1)

    def jac(c):
        worst = np.abs(errors(c)).argmax()
        return np.sign(errors(c)[worst]) * powers[worst]

    result = minimize_pvm(
        lambda c: np.abs(errors(c)).max(), np.zeros(degree + 1), jac if with_jac else None
    )
    assert_least(result, 0.5**degree, 1)


@SEEDS
@JAC
def test_the_worst_scenario_from_a_start_where_all_tie(seed, with_jac):
    losses = -np.random.default_rng(seed).normal(0.5, 1, (12, 5))
    least = linprog(
        [0] * 5 + [1], np.c_[losses, -np.ones(12)], np.zeros(12), bounds=[(0, 1)] * 5 + [(None, 0)]
    ).fun
    jac = (lambda x: losses[(losses @ x).argmax()]) if with_jac else None
    result = minimize_pvm(lambda x: (losses @ x).max(), np.zeros(5), jac, bounds=[(0, 1)] * 5)
    assert_least(result, least, 1)


@SEEDS
def test_a_group_lasso_in_mixed_units(seed):
    rng = np.random.default_rng(seed)
    target, unit = rng.normal(size=(3, 2)) * [[3], [0.2], [2]], 10 ** rng.uniform(-3, 3, 6)

    def fun(x):
        z = (x / unit).reshape(3, 2)
        return ((z - target) ** 2).sum() / 2 + np.linalg.norm(z, axis=1).sum()

    lengths = np.linalg.norm(target, axis=1)
    least = np.where(lengths > 1, lengths - 0.5, lengths**2 / 2).sum()
    assert_least(minimize_pvm(fun, np.zeros(6)), least, least)


def test_a_fractional_power_at_its_bound_is_no_kink():
    result = minimize_pvm(lambda x: (x**0.8).sum(), [0.3, 0.6, 0.2], bounds=[(0, 1)] * 3)
    assert_least(result, 0, 1)


def test_an_arm_bends_from_a_start_where_it_is_straight():
    def miss(angles):
        return np.array([np.cos(angles.cumsum()).sum() - 1.5, np.sin(angles.cumsum()).sum() - 1])

    reach = {"type": "eq", "fun": miss}
    result = minimize_pvm(lambda a: a @ a, np.zeros(3), constraints=reach)
    peer = minimize(lambda a: a @ a, result.x + 0.05, constraints=reach, method="SLSQP", tol=1e-12)
    assert np.abs(miss(result.x)).max() < 1e-7
    assert_least(result, peer.fun, 1)


@SEEDS
def test_least_powers_that_meet_every_signal_to_noise_ratio(seed):
    gains = np.random.default_rng(seed).uniform(1e-9, 5e-8, (4, 4))
    own, noise, ratio = np.full(4, 1e-6), 1e-10, 3
    np.fill_diagonal(gains, 0)
    least = np.linalg.solve(np.diag(own) / ratio - gains, np.full(4, noise)).sum()
    result = minimize_pvm(
        np.sum,
        np.full(4, 0.5),
        bounds=[(0, 1)] * 4,
        constraints={"type": "ineq", "fun": lambda p: own * p / (gains @ p + noise) - ratio},
    )
    assert_least(result, least, least)
