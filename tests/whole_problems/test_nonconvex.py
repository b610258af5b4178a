"""Curved valleys, steep exponentials, poles and concave objectives, with known answers."""

import numpy as np
import pytest
from helpers import BOUNDED, Polyhedron, assert_solved, simplex
from scipy.optimize import minimize, rosen, rosen_der
from scipy.special import logsumexp

from pvmin import minimize_pvm


def valley(n):
    region = Polyhedron(np.ones(n), n, n, 0, 2)
    return rosen, rosen_der, 1 + 0.4 * (-1.0) ** np.arange(n), region, np.ones(n)


def exponentials(n):
    rates = np.linspace(5, 30, n)
    answer = (3 - np.log(rates)) / rates
    region = Polyhedron(np.ones(n), answer.sum(), answer.sum())
    x0 = answer + 0.2 * (-1.0) ** np.arange(n)
    return (
        lambda x: np.exp(rates * x).sum(),
        lambda x: rates * np.exp(rates * x),
        x0,
        region,
        answer,
    )


def poles(n):
    cost = np.geomspace(1e-4, 1, n)
    region = Polyhedron(np.ones(n), 1, 1, 1e-9)
    answer = np.sqrt(cost) / np.sqrt(cost).sum()
    return lambda x: (cost / x).sum(), lambda x: -cost / x**2, np.full(n, 1 / n), region, answer


def product(n):
    powers = np.linspace(1, 2, n) * 2 / n

    def fun(x):
        return -np.prod((n * x) ** powers)

    region = Polyhedron(np.ones(n), -np.inf, 1, 1e-6)
    return fun, lambda x: fun(x) * powers / x, np.full(n, 0.5 / n), region, powers / powers.sum()


def wells(n):
    signs = (-1.0) ** np.arange(n)
    x0 = signs * np.linspace(0.5, 1.4, n)
    region = Polyhedron(np.ones(n), 0, 0, -2, 2)
    return lambda x: ((x**2 - 1) ** 2).sum(), lambda x: 4 * x * (x**2 - 1), x0, region, signs


def concave(n):
    x0 = np.linspace(1, 2, n)
    return lambda x: -x @ x, lambda x: -2 * x, x0 / x0.sum(), simplex(n), np.eye(n)[-1]


FAMILY = [valley, exponentials, poles, product, wells, concave]


@pytest.mark.parametrize("n", [2, 10, 200])
@pytest.mark.parametrize("problem", FAMILY)
def test_known_answer(problem, n):
    fun, jac, x0, region, answer = problem(n)
    assert_solved(minimize_pvm(fun, x0, jac, **region.keywords()), answer, atol=1e-4)


@pytest.mark.parametrize("problem", FAMILY)
def test_known_answer_by_differences(problem):
    fun, _, x0, region, answer = problem(6)
    assert_solved(minimize_pvm(fun, x0, **region.keywords()), answer, atol=1e-4)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_small_problems_take_about_as_few_evaluations_as_slsqp():
    ratios = []
    for problem in FAMILY:
        for n in (2, 4, 10):
            fun, jac, x0, region, answer = problem(n)
            given = {"jac": jac, "tol": 1e-12} | region.keywords()
            theirs = minimize(fun, x0, method="SLSQP", **given)
            if np.allclose(theirs.x, answer, atol=1e-4):
                ours = minimize_pvm(fun, x0, jac, **region.keywords())
                ratios.append((ours.nfev + ours.njev) / (theirs.nfev + theirs.njev))
    assert len(ratios) >= 10
    assert np.exp(np.log(ratios).mean()) <= 1.5


@pytest.mark.parametrize("name", BOUNDED)
def test_success_on_an_indefinite_objective_means_stationarity(name):
    region, rng = BOUNDED[name], np.random.default_rng(0)
    matrix = rng.normal(size=(region.size, region.size))

    def jac(x):
        return (matrix + matrix.T) @ x + 5 * np.cos(5 * x)

    x0 = rng.random(region.size)
    result = minimize_pvm(
        lambda x: x @ matrix @ x + np.sin(5 * x).sum(), x0, jac, **region.keywords()
    )
    assert result.success, result.message
    assert region.gap(jac(result.x), result.x) <= result.gap <= 1e-4


@pytest.mark.parametrize("n", [2, 3, 5])
@pytest.mark.parametrize("upper", [np.inf, 10])
def test_a_product_leaves_the_corner_where_no_variable_alone_can_lower_it(n, upper):
    """Cobb and Douglas's utility: each good takes its exponent's share of the budget."""
    shares, prices = np.arange(1, n + 1) / (n * (n + 1) / 2), np.linspace(3, 1, n)
    region = Polyhedron(prices, -np.inf, 10, 0, upper)
    result = minimize_pvm(lambda x: -np.prod(x**shares), np.zeros(n), **region.keywords())
    assert_solved(result, 10 * shares / prices, atol=1e-3)


@pytest.mark.parametrize("joints", [3, 4, 6])
def test_an_arm_with_spare_joints_reaches_its_target(joints):
    """The answers form a curved valley, so f rises along every straight line."""

    def hand(angles):
        return np.exp(1j * np.cumsum(angles)).sum()

    for seed in range(10):
        target = hand(np.random.default_rng(seed).uniform(-1, 1, joints))
        result = minimize_pvm(
            lambda angles, target: abs(hand(angles) - target) ** 2,
            np.full(joints, 0.1),
            args=(target,),
            bounds=[(-3, 3)] * joints,
        )
        assert result.success, f"seed {seed}: {result.message}"
        assert abs(hand(result.x) - target) <= 1e-8


def test_a_softmax_does_not_drift_along_the_shift_that_leaves_it_unchanged():
    def loss(weights, features, labels):
        scores = features @ weights.reshape(2, 3)
        return np.sum(logsumexp(scores, 1) - scores[np.arange(len(labels)), labels])

    for seed in range(40):
        rng = np.random.default_rng(seed)
        data = rng.normal(size=(60, 2)), rng.integers(3, size=60)
        result = minimize_pvm(loss, np.zeros(6), args=data)
        assert result.success and np.abs(result.x).max() < 1e5, f"seed {seed}: {result.message}"
        assert result.fun == pytest.approx(minimize(loss, np.zeros(6), data).fun, rel=1e-9)
