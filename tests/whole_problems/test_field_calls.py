"""SLSQP calls as people in different fields write them: dicts, no jac, natural units."""

import numpy as np
import pytest
from helpers import assert_solved
from numpy.testing import assert_allclose
from scipy.optimize import brentq, linprog, minimize, nnls

from pvmin import pvm

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
SUMS_TO_ONE = {"type": "eq", "fun": lambda w: np.sum(w) - 1}


def daily_returns(assets):
    rng = np.random.default_rng(0)
    returns = 0.008 * rng.normal(size=(750, 1)) + 0.012 * rng.normal(size=(750, assets))
    returns += rng.uniform(0, 1e-3, assets)
    return returns.mean(axis=0), np.cov(returns.T)


def test_finance_maximum_sharpe_ratio():
    mean, covariance = daily_returns(12)
    result = minimize(
        lambda w, mean, cov: -(w @ mean) / np.sqrt(w @ cov @ w),
        12 * [1 / 12],
        args=(mean, covariance),
        method=pvm,
        bounds=tuple((0, 1) for _ in range(12)),
        constraints=SUMS_TO_ONE,
    )
    root = np.linalg.cholesky(covariance)
    tangent = nnls(root.T, np.linalg.solve(root, mean))[0]
    assert_solved(result, tangent / tangent.sum(), atol=1e-4)


def test_finance_risk_parity():
    volatility = np.array([0.004, 0.009, 0.012, 0.02, 0.035])
    covariance = np.outer(volatility, volatility) * (0.3 + 0.7 * np.eye(5))

    def imbalance(w):
        contributions = w * (covariance @ w)
        return np.sum((contributions - contributions.mean()) ** 2)

    constraints = (SUMS_TO_ONE, {"type": "ineq", "fun": lambda w: w})
    result = minimize(imbalance, np.ones(5) / 5, method=pvm, constraints=constraints, tol=1e-10)
    # With equal correlations, parity holds at weights inverse to the volatilities.
    assert_solved(result, (1 / volatility) / (1 / volatility).sum())


def test_econometrics_garch_likelihood_with_stationarity():
    rng, returns, variance = np.random.default_rng(1), [], 1e-4
    for shock in rng.normal(size=400):
        returns.append(shock * variance**0.5)
        variance = 5e-6 + 0.15 * returns[-1] ** 2 + 0.82 * variance
    squares = np.square(returns)

    def negative_log_likelihood(parameters):
        omega, alpha, beta = map(float, parameters)
        variances = [float(squares.mean())]
        for square in squares[:-1].tolist():
            variances.append(omega + alpha * square + beta * variances[-1])
        return 0.5 * np.sum(np.log(variances) + squares / variances)

    given = {
        "bounds": [(1e-12, None), (0, 1), (0, 1)],
        "constraints": {"type": "ineq", "fun": lambda p: 0.9 - p[1] - p[2]},
    }
    result = minimize(negative_log_likelihood, [1e-5, 0.05, 0.8], method=pvm, **given)
    units = np.array([1e-5, 1, 1])
    rescaled = minimize(
        lambda p: negative_log_likelihood(units * p),
        [1, 0.05, 0.8],
        method="SLSQP",
        tol=1e-11,
        **given,
    )
    assert result.success and rescaled.success, result.message
    assert_allclose(result.x, units * rescaled.x, rtol=1e-3)
    assert result.fun <= rescaled.fun + 1e-7


def test_agriculture_feed_blending():
    price = np.array([210.0, 480, 95, 1400, 160])
    protein, fibre = np.array([0.09, 0.48, 0, 0.62, 0.16]), np.array([0.02, 0.04, 0, 0.01, 0.11])
    calcium, tonnes = np.array([0.0002, 0.003, 0.38, 0.05, 0.001]), 25_000
    result = minimize(
        lambda x: price @ x,
        np.zeros(5),
        method=pvm,
        bounds=[(0, None)] * 5,
        constraints=[
            {"type": "eq", "fun": lambda x: x.sum() - tonnes},
            {"type": "ineq", "fun": lambda x: protein @ x / tonnes - 0.21},
            {"type": "ineq", "fun": lambda x: 0.05 * x.sum() - fibre @ x},
            {"type": "ineq", "fun": lambda x: [calcium @ x - 200, 300 - calcium @ x]},
        ],
    )
    rows, sides = [-protein, fibre, -calcium, calcium], [-0.21 * tonnes, 0.05 * tonnes, -200, 300]
    assert_solved(result, linprog(price, rows, sides, np.ones((1, 5)), [tonnes]).x, atol=1e-3)


def test_statistics_monotone_regression():
    y = np.linspace(100, 900, 25) + 120 * np.random.default_rng(0).normal(size=25)
    rising = [{"type": "ineq", "fun": lambda x, i=i: x[i + 1] - x[i]} for i in range(24)]
    result = minimize(lambda x: np.sum((x - y) ** 2), y, method=pvm, constraints=rising)
    max_min = [
        max(min(y[first : last + 1].mean() for last in range(i, 25)) for first in range(i + 1))
        for i in range(25)
    ]
    assert_solved(result, max_min, atol=1e-2)


def test_power_systems_economic_dispatch():
    linear, quadratic = (
        np.array([16.2, 17.3, 16.6, 19.7, 22.3]),
        np.array([5, 3, 20, 40, 71]) * 1e-4,
    )
    low, high = np.array([150, 150, 20, 25, 20]), np.array([455, 455, 130, 162, 80])

    def output(price):
        return np.clip((price - linear) / (2 * quadratic), low, high)

    result = minimize(
        lambda p: np.sum(700 + linear * p + quadratic * p**2),
        low,
        method=pvm,
        bounds=list(zip(low, high, strict=True)),
        constraints={"type": "eq", "fun": lambda p, demand: sum(p) - demand, "args": [900]},
        options={"maxiter": 100, "ftol": 1e-9},
    )
    assert_solved(result, output(brentq(lambda price: output(price).sum() - 900, 0, 99)), atol=1e-2)


def test_chemistry_equilibrium_by_gibbs_energy():
    # H, H2, H2O, N, N2, NH, NO, O, O2, OH
    energy = -np.array([6.1, 17.2, 34.1, 5.9, 24.7, 15.0, 24.1, 10.7, 26.7, 22.2])
    atoms = np.array(
        [
            [1, 2, 2, 0, 0, 1, 0, 0, 0, 1],
            [0, 0, 0, 1, 2, 1, 1, 0, 0, 0],
            [0, 0, 1, 0, 0, 0, 1, 1, 2, 1],
        ]
    )
    result = minimize(
        lambda n: 8.314 * 3500 * np.sum(n * (energy + np.log(n / n.sum()))),
        [0.1] * 10,
        method=pvm,
        bounds=[(0, None)] * 10,
        constraints={"type": "eq", "fun": lambda n: atoms @ n - [2, 1, 1]},
    )
    assert result.success, result.message
    assert_allclose(atoms @ result.x, [2, 1, 1], rtol=1e-12)
    # At equilibrium, each species' potential is the sum of its elements' potentials.
    potential = energy + np.log(result.x / result.x.sum())
    assert_allclose(np.linalg.pinv(atoms) @ atoms @ potential, potential, atol=1e-3)


def test_communications_water_filling():
    noise, watts = np.array([1.0, 2, 3, 9, 20]) * 1e-9, 6e-9
    result = minimize(
        lambda p: -20e6 * np.sum(np.log2(1 + p / noise)),
        np.zeros(5),
        method=pvm,
        bounds=[(0, None)] * 5,
        constraints={"type": "ineq", "fun": lambda p: watts - np.sum(p)},
    )
    assert_solved(result, np.maximum(4e-9 - noise, 0), atol=1e-13)


def test_policy_synthetic_control():
    rng = np.random.default_rng(0)
    donors = 30_000 + np.cumsum(rng.normal(400, 900, size=(30, 16)), axis=0)
    treated = donors[:, :3] @ [0.5, 0.3, 0.2] + rng.normal(0, 150, 30)
    result = minimize(
        lambda w: np.sqrt(np.mean((treated - donors.dot(w)) ** 2)),
        np.ones(16) / 16,
        method=pvm,
        bounds=[(0.0, 1.0)] * 16,
        constraints=SUMS_TO_ONE,
    )
    weights = nnls(np.vstack([(donors.T - treated).T / 1e3, np.ones(16)]), np.eye(31)[-1])[0]
    assert_solved(result, weights / weights.sum(), atol=1e-4)


def test_machine_learning_svm_dual():
    rng = np.random.default_rng(0)
    labels = np.repeat([1.0, -1.0], 15)
    signed = labels[:, None] * (rng.normal(size=(30, 2)) + labels[:, None])
    given = {
        "fun": lambda a: 0.5 * np.sum((a @ signed) ** 2) - a.sum(),
        "x0": np.zeros(30),
        "bounds": [(0, 10)] * 30,
        "constraints": {"type": "eq", "fun": lambda a: np.dot(a, labels)},
    }
    result = minimize(method=pvm, **given)
    reference = minimize(method="SLSQP", options={"ftol": 1e-12, "maxiter": 500}, **given)
    assert result.success, result.message
    assert_allclose(result.x @ signed, reference.x @ signed, atol=1e-4)
    assert result.fun <= reference.fun + 1e-6


def test_logistics_transport_with_congestion():
    supply, demand = np.array([300.0, 500, 200]), np.array([250.0, 150, 400, 200])
    constraints = [
        {"type": "eq", "fun": lambda x: x.reshape(3, 4).sum(axis=1) - supply},
        {"type": "eq", "fun": lambda x: x.reshape(3, 4).sum(axis=0) - demand},
    ]
    capacity = np.outer(supply, demand).ravel()
    result = minimize(
        lambda x: 1e6 * np.sum(x**2 / capacity),
        np.ones(12),
        method=pvm,
        bounds=[(0, None)] * 12,
        constraints=constraints,
    )
    assert_solved(result, capacity / 1000, atol=1e-2)


def test_mechanics_springs_between_walls():
    stiffness, lengths = np.array([2e7, 5e4, 8e8, 3e6]), np.array([0.12, 0.30, 0.05, 0.21])
    result = minimize(
        lambda x: 0.5 * np.sum(stiffness * (x - lengths) ** 2),
        lengths,
        method=pvm,
        constraints={"type": "eq", "fun": lambda x: x[0] + x[1] + x[2] + x[3] - 0.679},
    )
    assert_solved(result, lengths - 0.001 / stiffness / (1 / stiffness).sum(), atol=1e-8)
