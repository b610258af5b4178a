"""Where a run under nonlinear constraints may end."""

import numpy as np
from helpers import EXACT
from scipy.optimize import NonlinearConstraint

from pvmin import minimize_pvm


def solve_flat(seed):
    """A sum of even powers, which is 0 where x is 1, under quadrics through that point."""
    rng = np.random.default_rng(seed)
    n = rng.integers(4, 10)
    p = rng.integers(1, n - 1)
    powers = rng.choice([2, 2, 4, 6], n)
    powers[-1] = rng.choice([4, 6])

    def sparse(rows, share):
        return rng.normal(size=(rows, n)) * (rng.random((rows, n)) < share)

    mix, linear, square = (
        np.eye(n) + np.triu(sparse(n, 0.2), 1),
        sparse(p, 0.5),
        sparse(p, 0.3) * 0.3,
    )
    np.fill_diagonal(linear, 2)
    square[:, 0] += 0.1
    if seed % 2:
        linear[:, -1] = square[:, -1] = 0
    side = linear.sum(1) + square.sum(1)
    rows = NonlinearConstraint(
        lambda x: linear @ x + square @ x**2 - side, 0, np.inf if seed % 4 > 1 else 0
    )
    x0 = 1 + rng.normal(size=n) / 2
    return minimize_pvm(lambda x: ((mix @ (x - 1)) ** powers).sum(), x0, constraints=rows)


def test_differences_certify_flat_minima_of_zero():
    """Near them, the rows need steps far longer than suit the objective."""
    results = [solve_flat(seed) for seed in (*range(96), 132, 324, 332, 857)]
    for result in results:
        assert result.fun < 1e-12 and result.maxcv < 1e-7
    # Rounding decides whether the last probes can certify so flat a minimum; 1 in 60 is not.
    assert sum(result.success for result in results) >= 92


@EXACT
def test_a_local_minimum_above_the_feasible_start_is_no_answer(exact):
    """The merit function lets this run leave the sphere, and come back in a higher basin."""
    rng = np.random.default_rng(1147)
    n = rng.integers(2, 5)
    waves, phases, x0 = 3 * rng.normal(size=(4, n)), rng.normal(size=4), rng.normal(size=n)
    x0 /= np.linalg.norm(x0)

    def fun(x):
        return np.sin(waves @ x + phases).sum()

    def jac(x):
        return np.cos(waves @ x + phases) @ waves

    sphere = NonlinearConstraint(lambda x: x @ x, 1, 1, (lambda x: 2 * x) if exact else "2-point")
    result = minimize_pvm(fun, x0, exact and jac, sphere)
    assert result.success and result.fun < fun(x0)
    slope = jac(result.x)
    assert np.linalg.norm(slope - (slope @ result.x) * result.x) < 1e-5


def solve_in_ball(seed):
    """Margins within a ball. At the answer, the gradient points along x."""
    weights = np.random.default_rng(seed).normal(size=10) + 2
    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
    result = minimize_pvm(lambda x: np.logaddexp(0, -weights * x).mean(), np.zeros(10), None, ball)
    downhill = weights / (1 + np.exp(weights * result.x))
    assert result.success and np.allclose(result.x, downhill / np.linalg.norm(downhill), atol=1e-5)
    return result


def test_a_row_that_is_cleared_by_next_to_nothing_costs_no_more_to_confirm():
    """The last step leaves x a few roundings inside the ball, or outside."""
    assert max(solve_in_ball(seed).nfev for seed in range(60)) <= 600


def solve_two_bars(seed):
    """The result, and the areas at which both are fully stressed."""
    rng = np.random.default_rng(seed)
    force = rng.uniform(5, 30, 2)
    stress = NonlinearConstraint(lambda area: (force / area).max(), -np.inf, 250e6)
    x0 = np.full(2, 10 ** rng.uniform(-3, 0))
    return minimize_pvm(np.sum, x0, None, stress, bounds=[(1e-9, None)] * 2), force / 250e6


def test_the_size_of_a_heavy_start_excuses_no_violation():
    runs = [solve_two_bars(seed) for seed in range(40)]
    for result, areas in runs:
        assert np.all(result.x >= areas * (1 - 1e-3))
        assert not result.success or np.allclose(result.x, areas, rtol=1e-3, atol=0)
    assert sum(result.success for result, _ in runs) >= 30
