"""The dual active-set method meets its optimality conditions, cold and warm."""

import numpy as np
import pytest
from optimality import assert_optimal, overlapping_rows, system_around

from pvmin._core.linalg.matrix import compress
from pvmin._kernels import solve_active_set
from pvmin._problem import System


def check(rng, system, matrix):
    n = matrix.shape[1]
    other = rng.normal(size=(n, n))
    hessian = other @ other.T / n + 0.1 * np.eye(n)
    costs = 3 * rng.normal(size=(4, n))
    answers = solve_active_set(system, np.linalg.inv(np.linalg.cholesky(hessian)).T, costs)
    for cost, (is_met, d, multipliers) in zip(costs, answers, strict=True):
        assert is_met
        assert_optimal(system, matrix, d, cost + hessian @ d, multipliers, 1e-8)


@pytest.mark.parametrize(
    ("m", "n", "density"), [(0, 1, 1), (2, 5, 1), (60, 7, 1), (20, 33, 1), (50, 70, 0.1)]
)
def test_independent_rows(m, n, density):
    rng = np.random.default_rng(n)
    for _ in range(5):
        matrix = overlapping_rows(rng, m, n, density)
        check(rng, system_around(rng, matrix, rng.normal(size=n)), matrix)


@pytest.mark.parametrize("seed", range(5))
def test_rows_that_others_imply(seed):
    """Whole numbers, so that they do so exactly."""
    rng = np.random.default_rng(seed)
    rows = rng.integers(-3, 4, (3, 8)).astype(float)
    matrix = np.vstack([rows, 2 * rows[0], rows[1] - rows[2], rows.sum(axis=0)])
    value = matrix @ rng.integers(-1, 2, 8)
    high = value + [0, 0, 0, 0, 0, np.inf]
    check(rng, System(compress(matrix), value, high, np.full(8, -2.0), np.full(8, 2.0)), matrix)


def test_rows_in_conflict_are_not_met():
    rows, free = compress(np.array([[1.0, 1], [1, -1], [-1, 0]])), np.full(3, np.inf)
    system = System(rows, np.ones(3), free, -free[:2], free[:2])
    assert not solve_active_set(system, np.eye(2), [np.zeros(2)])[0][0]


@pytest.mark.parametrize(("m", "n"), [(3, 2), (12, 5), (40, 35), (700, 6)])
def test_elastic_rows_minimize_the_cost_with_their_penalties(m, n):
    """By the optimality conditions, with a variable for each row's miss."""
    rng = np.random.default_rng(m)
    for _ in range(5):
        matrix, side, width = rng.normal(size=(m, n)), rng.normal(size=m), rng.choice([0, 1, 9], m)
        low, high = side - width * (side < 0), side + width * (side > 0)
        penalties, sign = rng.lognormal(size=m), np.sign(side)
        system = System(compress(matrix), low, high, np.full(n, -50.0), np.full(n, 50.0))
        # A row is hard on its far side, so 0 with the misses is always a feasible point.
        costs = 3 * rng.normal(size=(3, n))
        answers = solve_active_set(system, np.eye(n), costs, penalties)
        wide = np.hstack([matrix, np.diag(sign)])
        lower, upper = np.append(system.lower, np.zeros(m)), np.append(system.upper, [np.inf] * m)
        for cost, (is_met, d, multipliers) in zip(costs, answers, strict=True):
            assert is_met
            point = np.append(d, np.maximum(sign * (side - matrix @ d), 0))
            relaxed = System(compress(wide), low, high, lower, upper)
            assert_optimal(relaxed, wide, point, np.append(cost + d, penalties), multipliers, 1e-8)
