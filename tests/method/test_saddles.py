"""A symmetric start keeps every step symmetric, and the best symmetric point is often a saddle."""

import itertools

import numpy as np
import pytest
from helpers import (
    EXACT,
    assert_reaches,
    assert_right_if_not_certified,
    assert_solved,
    constraint,
    simplex,
)
from scipy.optimize import LinearConstraint, minimize

from pvmin import minimize_pvm

BOUNDS = {"free": (None, None), "box": (-5, 5)}


def factorization(rows, columns, rank, seed):
    """The squared error of a product, its gradient, and its least value (Eckart and Young)."""
    rng = np.random.default_rng(seed)
    matrix = rng.random((rows, rank + 1)) @ rng.random((rank + 1, columns))

    def both(x):
        left, right = x[: rows * rank].reshape(rows, rank), x[rows * rank :].reshape(rank, columns)
        error = left @ right - matrix
        return np.sum(error**2), 2 * np.r_[(error @ right.T).ravel(), (left.T @ error).ravel()]

    least = np.sum(np.linalg.svd(matrix, compute_uv=False)[rank:] ** 2)
    return both, np.full((rows + columns) * rank, 0.5), least


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("bounds", BOUNDS)
@pytest.mark.parametrize("shape", [(4, 5, 2), (10, 12, 2), (25, 20, 3)], ids=str)
def test_a_factorization_from_equal_entries(shape, bounds, seed):
    both, x0, least = factorization(*shape, seed)
    assert_reaches(minimize_pvm(both, x0, True, bounds=[BOUNDS[bounds]] * len(x0)), least)


@pytest.mark.parametrize("shape", [(4, 5, 2), (10, 10, 2)], ids=str)
def test_by_differences_which_stay_right_on_the_long_way_down(shape):
    """The minima form a curved floor, which values cannot always certify."""
    certified = 0
    for seed in range(8):
        both, x0, least = factorization(*shape, seed)
        result = minimize_pvm(lambda x, f=both: f(x)[0], x0, bounds=[BOUNDS["box"]] * len(x0))
        assert_right_if_not_certified(result, least)
        certified += result.success
    assert certified >= 5


@pytest.mark.parametrize("size", [20, 60, 400])
@pytest.mark.parametrize("bounds", BOUNDS)
def test_one_way_down_among_many_variables_that_never_moved(size, bounds):
    """The first half ends at 1, and the last variable in either well."""
    curvature, centre = np.linspace(1, 3, size), np.arange(size) < size // 2
    curvature[-1] = -1

    def both(x):
        value = curvature @ (x - centre) ** 2 / 2 + x[-1] ** 4 / 4
        return value, curvature * (x - centre) + x[-1] ** 3 * (curvature < 0)

    result = minimize_pvm(both, np.zeros(size), True, bounds=[BOUNDS[bounds]] * size)
    assert_reaches(result, -0.25)


@pytest.mark.parametrize("size", [10, 300])
def test_a_symmetric_minimum_is_confirmed_in_a_few_calls(size):
    variance = np.repeat(np.linspace(1, 4, size // 2), 2)
    result = minimize_pvm(
        lambda w: (variance @ w**2, 2 * variance * w),
        np.full(size, 1 / size),
        True,
        **simplex(size).keywords(),
    )
    assert_solved(result, (1 / variance) / (1 / variance).sum(), atol=1e-6)
    assert result.nfev <= 30


def test_a_start_at_the_saddle_itself():
    both, x0, least = factorization(4, 5, 2, 0)
    saddle = minimize(both, x0, jac=True, method="BFGS", tol=1e-12, options={"maxiter": 15})
    assert saddle.fun > 2 * least
    assert_reaches(minimize_pvm(both, saddle.x, True), least)


@EXACT
@pytest.mark.parametrize("seed", range(5))
def test_a_gaussian_mixture_from_equal_components(seed, exact):
    """The clusters are far apart, so each component is its cluster's share and mean."""
    rng = np.random.default_rng(seed)
    clusters = rng.normal(-6, 1, 30), rng.normal(6, 1, 70)
    data = np.concatenate(clusters)[:, None]

    def both(x):
        density = np.exp(-((data - x[2:]) ** 2) / 2)
        share = density / (density @ x[:2] + 1e-300)[:, None]
        slopes = np.r_[share.sum(0), x[:2] * (share * (data - x[2:])).sum(0)]
        return -np.log(density @ x[:2] + 1e-300).sum(), -slopes

    result = minimize_pvm(
        both if exact else lambda x: both(x)[0],
        [0.5, 0.5, 0, 0],
        exact,
        LinearConstraint([1, 1, 0, 0], 1, 1),
        bounds=[(0, 1), (0, 1), (None, None), (None, None)],
    )
    assert_reaches(result, both(np.r_[0.3, 0.7, clusters[0].mean(), clusters[1].mean()])[0])


def test_a_loose_circle_slips_out_from_between_the_others():
    """Four circles fill a square at a radius of 1/4. With one in the middle, they jam at 0.207."""
    first, second = np.triu_indices(4, 1)

    def gaps(x):
        centres, radius = x[:-1].reshape(4, 2), x[-1]
        apart = np.sum((centres[first] - centres[second]) ** 2, axis=1) - 4 * radius**2
        return np.r_[apart, x[:-1] - radius, 1 - x[:-1] - radius]

    # The steps from these starts lead to that jam. Each nudge gives the run another rounding.
    jammed = []
    for seed, nudge in itertools.product((151, 188, 207, 270, 393), range(4)):
        result = minimize_pvm(
            lambda x: -x[-1],
            np.r_[np.random.default_rng(seed).random(8), 0.01] * (1 + 1e-15 * nudge),
            lambda x: -np.eye(9)[-1],
            constraint("ineq", gaps),
            bounds=[(0, 1)] * 9,
        )
        if not (result.success and result.fun == pytest.approx(-0.25, rel=1e-5)):
            jammed.append((seed, nudge))
    assert not jammed
