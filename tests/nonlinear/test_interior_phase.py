"""Large sparse programs, whose face the interior phase finds."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import ROUNDING, banded, diagonal
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog, minimize

from pvmin import pvm

PAIRS = 80
N = 2 * PAIRS
TARGET = np.random.default_rng(0).normal(size=N)
#: It never binds, but makes the rows overlap.
LOOSE = LinearConstraint(np.resize([1.0, 1, -1, -1], N), -2 * N, 2 * N)
HESSIANS = pytest.mark.parametrize("given", ["both", "f", "rows", "none", "operator"])


def discs(has_hess=False, low=-np.inf, high=1.0):
    """Each pair of variables lies in the unit disc."""
    return NonlinearConstraint(
        lambda x: (x**2).reshape(-1, 2).sum(1),
        low,
        high,
        lambda x: sp.csr_array((2 * x, np.arange(N), np.arange(0, N + 1, 2))),
        (lambda x, v: diagonal(2 * v.repeat(2))) if has_hess else None,
    )


def nearest(given="none", fun=None, constraints=(), **more):
    """The point of the quarter discs that is nearest the target."""
    second = {
        "both": {"hess": lambda x: diagonal(np.ones(N))},
        "f": {"hess": lambda x: np.eye(N)},
        "operator": {"hessp": lambda x, p: p},
    }
    return minimize(
        fun or (lambda x: (x - TARGET) @ (x - TARGET) / 2),
        np.zeros(N),
        method=pvm,
        jac=lambda x: x - TARGET,
        bounds=Bounds(0, np.inf),
        constraints=[discs(given in ("both", "rows")), LOOSE, *constraints],
        **second.get(given, {}) | more,
    )


@HESSIANS
def test_the_answer_is_exactly_on_its_bounds(given):
    inside = TARGET.clip(0).reshape(-1, 2)
    lengths = np.hypot(*inside.T).clip(1)
    result = nearest(given)
    assert result.success, result.message
    assert_allclose(result.x, (inside / lengths[:, None]).ravel(), atol=1e-8)
    assert np.array_equal(result.x == 0, TARGET < 0)
    assert_allclose(np.abs(result.v[0]), (lengths - 1) / 2, atol=1e-7)
    assert result.nfev < 100


def test_linear_rows_hold_at_every_call_though_they_leave_no_interior():
    # Each of the first ten variables is at least the next, and the tenth at least the first.
    ring = sp.csr_array(np.pad(np.eye(10) - np.roll(np.eye(10), 1, 1), ((0, 0), (0, N - 10))))
    rows, calls = [LinearConstraint(ring, 0, np.inf), LinearConstraint(np.ones(N), 30, 30)], []

    def fun(x):
        calls.append(x)
        return (x - TARGET) @ (x - TARGET) / 2

    result = nearest("both", fun, rows)
    reference = nearest("both", fun, [LinearConstraint(ring[:9], 0, 0), rows[1]])
    assert result.success and reference.success, result.message
    assert result.fun == pytest.approx(reference.fun, rel=1e-9)
    points = np.array(calls)
    assert points.min() >= 0 and np.ptp(points[:, :10], axis=1).max() <= 100 * ROUNDING
    assert_allclose(points.sum(axis=1), 30, rtol=ROUNDING)


@pytest.mark.parametrize("limit", [{"maxiter": 3}, {"maxfev": 5}])
def test_limits_hold_and_iterations_are_reported(limit):
    seen = []
    result = nearest(options=limit, callback=seen.append)
    assert result.status == 9 and result.maxcv == 0
    assert len(seen) == result.nit <= limit.get("maxiter", np.inf)
    assert result.nfev <= limit.get("maxfev", np.inf)


def test_a_coupled_objective_without_its_hessian():
    smooth = banded([-1.0, 2.5, -1.0], [-2, 0, 2], (N, N))
    given = {
        "fun": lambda x: x @ smooth @ x / 2 - 3 * TARGET @ x,
        "x0": np.zeros(N),
        "jac": lambda x: smooth @ x - 3 * TARGET,
    }
    result = minimize(**given, method=pvm, constraints=[discs(), LOOSE])
    assert result.success, result.message
    # Lagrange's dual function, at the multipliers, is a lower bound.
    prices = np.abs(result.v[0])
    inverse = np.linalg.solve(smooth.toarray() + np.diag(2 * prices.repeat(2)), 3 * TARGET)
    assert result.fun == pytest.approx(-1.5 * TARGET @ inverse - prices.sum(), rel=1e-8)


@pytest.mark.parametrize("has_hess", [True, False])
def test_a_symmetric_start_does_not_end_at_a_saddle(has_hess):
    # On each circle, (1, 0) is the highest point, and every step from the start keeps to its axis.
    weight = np.tile([2.0, 1.0], PAIRS)
    result = minimize(
        lambda x: weight @ x**2,
        np.tile([0.5, 0], PAIRS),
        method=pvm,
        jac=lambda x: 2 * weight * x,
        hess=(lambda x: diagonal(2 * weight)) if has_hess else None,
        constraints=[discs(has_hess, 1, 1), LOOSE],
    )
    assert result.success and result.fun == pytest.approx(PAIRS), result.message


def test_rows_that_cannot_be_met_are_left_to_the_loop():
    assert nearest(constraints=[LinearConstraint(np.ones(N), 1.5 * PAIRS, np.inf)]).status == 4


def test_an_endless_fall_is_left_to_the_loop():
    result = minimize(
        lambda x: -x.sum(),
        np.full(N, 2.0),
        method=pvm,
        jac=lambda x: -np.ones(N),
        constraints=[discs(False, 1, np.inf), LOOSE],
    )
    assert result.status == 10, result.message


def test_a_degenerate_linear_program_under_rows_that_never_bind():
    rng = np.random.default_rng(0)
    rows = sp.csr_array(rng.integers(-2, 3, (100, N)) * (rng.random((100, N)) < 0.04), dtype=float)
    sides, cost = rows @ (0.5 * (rng.random(N) < 0.2)), rng.integers(-1, 3, N).astype(float)
    result = minimize(
        lambda x: cost @ x,
        np.zeros(N),
        method=pvm,
        jac=lambda x: cost,
        bounds=Bounds(0, 0.7),
        constraints=[discs(), LinearConstraint(rows, sides, sides)],
    )
    assert result.success, result.message
    assert result.fun == pytest.approx(linprog(cost, A_eq=rows, b_eq=sides, bounds=(0, 0.7)).fun)
