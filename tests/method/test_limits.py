"""maxiter, maxfev and maxtime."""

import time

import numpy as np
import pytest
from helpers import Polyhedron, Quadratic, Recorded, assert_solved, polytope, simplex
from scipy.optimize import rosen, rosen_der

from pvmin import minimize_pvm

REGION, F, X0 = polytope(12, 4), Quadratic.random(12, condition=1e3), np.full(12, 0.5)
MODES = pytest.mark.parametrize(
    "mode",
    [{"jac": F.jac}, {}, {"jac": F.jac, "accelerate": False}],
    ids=["default", "differences", "plain"],
)


def assert_cut_off(result, option):
    assert (result.success, result.status) == (False, 9)
    assert "limit" in result.message and f"raise {option}" in result.message
    assert result.fun == F(result.x) <= F(X0)
    REGION.assert_contains(result.x)


@MODES
@pytest.mark.parametrize("maxiter", [0, 1, 3])
def test_maxiter(maxiter, mode):
    result = minimize_pvm(F, X0, maxiter=maxiter, **mode, **REGION.keywords())
    assert_cut_off(result, "maxiter")
    assert result.nit == maxiter
    assert maxiter == 0 or result.fun < F(X0)


@MODES
@pytest.mark.parametrize("maxfev", [1, 2, 5])
def test_maxfev_is_never_exceeded_and_the_best_point_comes_back(maxfev, mode):
    fun = Recorded(F)
    result = minimize_pvm(fun, X0, maxfev=maxfev, **mode, **REGION.keywords())
    assert_cut_off(result, "maxfev")
    assert result.nfev == fun.calls <= maxfev
    assert result.fun == pytest.approx(min(map(F, fun.points)), rel=1e-6)


@MODES
def test_maxtime_by_a_clock_that_only_fun_advances(mode, monkeypatch):
    fun = Recorded(F)
    monkeypatch.setattr(time, "perf_counter", lambda: 100.0 * fun.calls)
    result = minimize_pvm(fun, X0, maxtime=450, **mode, **REGION.keywords())
    assert_cut_off(result, "maxtime")
    # The sixth, if there is one, returns to the answer.
    assert fun.calls in (5, 6) and np.array_equal(fun.points[-1], result.x)


@pytest.mark.parametrize("x0", [X0, np.full(12, 9.0)], ids=["feasible", "infeasible"])
def test_no_time_at_all_is_a_limit_not_an_empty_set(x0):
    result = minimize_pvm(F, x0, F.jac, maxtime=0, **REGION.keywords())
    assert result.status == 9 and "maxtime" in result.message


def test_a_limit_that_is_just_enough_changes_nothing():
    free = minimize_pvm(F, X0, F.jac, **REGION.keywords())
    assert_solved(minimize_pvm(F, X0, F.jac, maxfev=free.nfev, **REGION.keywords()), free.x, atol=0)
    limited = minimize_pvm(F, X0, F.jac, maxiter=free.nit + 1, **REGION.keywords())
    assert_solved(limited, free.x, atol=0)


def test_slsqps_default_maxiter_does_not_starve_pvmin():
    f, region = Quadratic(Quadratic.random(60, condition=1e4).hessian, np.zeros(60)), simplex(60)
    result = minimize_pvm(f, np.eye(60)[0], f.jac, maxiter=100, **region.keywords())
    assert_solved(result, region.slsqp(f, np.eye(60)[0], f.jac).x)


def test_the_defaults_do_not_cut_off_a_long_run():
    region = Polyhedron.box(200, -2, 2)
    result = minimize_pvm(rosen, np.zeros(200), rosen_der, **region.keywords())
    assert_solved(result, np.ones(200), atol=1e-4)
