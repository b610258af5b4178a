"""The option `residuals`, against SciPy's `least_squares` and closed forms."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import banded
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint, least_squares

from pvmin import minimize_pvm

TIMES = np.linspace(0, 4, 60)
SEEN = 3e5 * np.exp(-4 * TIMES) + 7e5 * np.exp(-0.5 * TIMES) + 2e3 * np.sin(50 * TIMES)
START = np.array([5e5, 2, 5e5, 1])


def decays(p):
    return p[0] * np.exp(-p[1] * TIMES) + p[2] * np.exp(-p[3] * TIMES) - SEEN


def decays_jacobian(p):
    fast, slow = np.exp(-p[1] * TIMES), np.exp(-p[3] * TIMES)
    return np.column_stack([fast, -p[0] * TIMES * fast, slow, -p[2] * TIMES * slow])


def by_scipy(residuals, start):
    return least_squares(residuals, start, "cs", x_scale="jac", xtol=1e-15, ftol=1e-15, gtol=None)


@pytest.mark.parametrize(
    ("fun", "jac"),
    [
        (decays, None),
        (decays, decays_jacobian),
        (decays, lambda p: sp.csr_array(decays_jacobian(p))),
        (lambda p: (decays(p), decays_jacobian(p)), True),
        (lambda p: decays(p).reshape(6, 10).tolist(), None),
    ],
    ids=["differences", "dense", "sparse", "paired", "a table of residuals"],
)
def test_a_fit_in_raw_units(fun, jac):
    result, best = minimize_pvm(fun, START, jac, residuals=True), by_scipy(decays, START)
    assert result.success and result.fun == pytest.approx(best.cost, rel=1e-9)
    assert_allclose(result.x, best.x, rtol=1e-6)
    assert_allclose(result.residuals, decays(result.x))


def test_it_takes_fewer_calls_than_the_sum_of_squares():
    summed = minimize_pvm(lambda p: decays(p) @ decays(p) / 2, START)
    assert minimize_pvm(decays, START, residuals=True).nfev <= summed.nfev / 2


def test_under_a_linear_row_no_call_leaves_it():
    def fun(p):
        assert p[0] + p[2] == pytest.approx(9e5, rel=1e-12) and p.min() >= 0
        return decays(p)

    total = LinearConstraint([1, 0, 1, 0], 9e5, 9e5)
    result = minimize_pvm(fun, START, constraints=total, bounds=[(0, None)] * 4, residuals=True)
    best = by_scipy(lambda q: decays([q[0], q[1], 9e5 - q[0], q[2]]), START[[0, 1, 3]])
    assert result.success and result.fun == pytest.approx(best.cost, rel=1e-9)


@pytest.mark.parametrize("jac", [None, lambda x: np.eye(3)], ids=["differences", "jac"])
def test_the_nearest_point_of_a_sphere(jac):
    far, sphere = np.array([20.0, 30, 60]), NonlinearConstraint(lambda x: x @ x, 1, 1)
    result = minimize_pvm(lambda x: x - far, [1, 0, 0], jac, sphere, residuals=True)
    assert result.success and result.x == pytest.approx(far / 70, abs=1e-6)


def test_large_residuals():
    """Brown and Dennis's function, on which Gauss and Newton's model alone crawls."""
    t = np.arange(1, 21) / 5

    def residuals(x):
        return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2

    result = minimize_pvm(residuals, [25, 5, -5, -1], residuals=True)
    assert result.success and 2 * result.fun == pytest.approx(85822.2016, rel=1e-8)
    assert result.nfev <= 300


def test_a_long_sparse_chain():
    n = 2000
    smooth = banded([30, -30], [0, 1], (n - 1, n))
    truth = 1 + np.sin(np.arange(n) / 100) / 2

    def residuals(x):
        return np.r_[x**3 - truth**3, smooth @ (x - truth)]

    def jacobian(x):
        return sp.vstack([sp.dia_array((3 * x**2, 0), shape=(n, n)), smooth])

    result = minimize_pvm(residuals, np.ones(n), jacobian, bounds=[(0, 2)] * n, residuals=True)
    assert result.success and result.x == pytest.approx(truth, abs=1e-6)
    assert result.nfev <= 40


@pytest.mark.parametrize(
    ("fun", "given", "words"),
    [
        (decays, {"residuals": False}, "residuals=True"),
        (decays, {"jac": lambda p: decays_jacobian(p).T}, r"expected shape \(60, 4\)"),
        (lambda p: decays(p)[: 59 + (p[1] == 2)], {}, "expected 60 residuals"),
        (decays, {"partial": lambda p, i: p[i]}, "give the Jacobian as jac"),
    ],
)
def test_bad_input_names_the_cure(fun, given, words):
    with pytest.raises(ValueError, match=words):
        minimize_pvm(fun, START, **{"residuals": True} | given)
