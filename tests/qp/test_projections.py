"""Each projection meets its optimality conditions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from optimality import assert_optimal, disjoint_rows, overlapping_rows, system_around

from pvmin._core.linalg.matrix import compress
from pvmin._kernels import project
from pvmin._problem import System

OVERLAPPING = [(2, 5, 1), (10, 40, 1), (30, 12, 1), (80, 200, 0.01)]


def check(rng, matrix, method, tol):
    n = matrix.shape[1]
    system = system_around(rng, matrix, rng.normal(size=n))
    weight, target = rng.uniform(0.2, 5, n), 2 * rng.normal(size=n)
    is_met, d, multipliers = project(system, weight, target, method)
    assert is_met
    assert_optimal(system, matrix, d, (d - target) / weight, multipliers, tol)


@pytest.mark.parametrize(("m", "n"), [(0, 4), (1, 6), (3, 200), (60, 200), (600, 2000)])
def test_disjoint_rows(m, n):
    rng = np.random.default_rng(n)
    for _ in range(5):
        check(rng, disjoint_rows(rng, m, n), "disjoint", 1e-10)


# An idle row's slack has a little curvature, which leaves the row a multiplier of about 1e-5.
@pytest.mark.parametrize("method", ["coupled", "central path"])
@pytest.mark.parametrize(("m", "n", "density"), OVERLAPPING)
def test_overlapping_rows(m, n, density, method):
    rng = np.random.default_rng(n)
    for _ in range(5):
        check(rng, overlapping_rows(rng, m, n, density), method, 1e-3)


@pytest.mark.parametrize(("method", "tol"), [("coupled", 1e-9), ("central path", 1e-5)])
@pytest.mark.parametrize("size", [3, 30])
def test_dependent_equalities(size, method, tol):
    """Those of the doubly stochastic matrices, where the projection is degenerate too."""
    rng, n = np.random.default_rng(size), size * size
    matrix = np.vstack([np.kron(np.eye(size), np.ones(size)), np.tile(np.eye(size), size)])
    ones = np.ones(2 * size)
    system = System(compress(matrix), ones, ones, np.zeros(n), np.full(n, np.inf))
    weight, target = rng.uniform(0.2, 5, n), rng.normal(size=n)
    is_met, d, multipliers = project(system, weight, target, method)
    assert is_met
    assert_optimal(system, matrix, d, (d - target) / weight, multipliers, tol)


def simplex(n, upper):
    return System(compress(np.ones((1, n))), np.ones(1), np.ones(1), np.zeros(n), np.full(n, upper))


@pytest.mark.parametrize("method", ["disjoint", "coupled"])
@pytest.mark.parametrize("n", [2, 20, 3000])
def test_the_simplex_by_sorting(n, method):
    target = np.random.default_rng(n).normal(size=n)
    shift = ((np.sort(target)[::-1].cumsum() - 1) / np.arange(1, n + 1)).max()
    is_met, d, multipliers = project(simplex(n, np.inf), np.ones(n), target, method)
    assert is_met
    assert_allclose(d, np.maximum(target - shift, 0), atol=1e-10)
    assert_allclose(multipliers, [-shift], atol=1e-9)


@pytest.mark.parametrize("method", ["disjoint", "coupled"])
def test_a_row_out_of_reach_is_not_met(method):
    assert not project(simplex(4, 0.2), np.ones(4), np.zeros(4), method)[0]
