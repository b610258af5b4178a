"""What holds at every iterate, on every kind of set."""

import numpy as np
import pytest
from helpers import BOUNDED, SETS, Quadratic, Recorded, polytope
from numpy.testing import assert_allclose, assert_array_equal

from pvmin import minimize_pvm


@pytest.mark.parametrize(
    "options",
    [{}, {"jac": None}, {"accelerate": False, "maxiter": 40}],
    ids=["default", "differences", "plain"],
)
@pytest.mark.parametrize("name", SETS)
def test_calls_are_feasible_and_values_do_not_rise(name, options):
    region = SETS[name]
    f = Quadratic.random(region.size, seed=3, condition=100)
    fun, jac, iterates = Recorded(f), Recorded(f.jac), Recorded(lambda x: None)
    x0 = 3 * np.cos(np.arange(region.size))
    result = minimize_pvm(fun, x0, callback=iterates, **region.keywords(), **{"jac": jac} | options)

    assert result.success or (result.status == 9 and "maxiter" in options), result.message
    region.assert_contains([*fun.points, *jac.points, *iterates.points, result.x])
    values = np.array([f(x) for x in [fun.points[0], *iterates.points, result.x]])
    assert (np.diff(values) <= 1e-13 * values[0]).all()
    assert result.fun == f(result.x)
    assert (result.nfev, result.nit) == (fun.calls, iterates.calls)
    assert result.maxcv <= 1e-12


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("maxiter", [0, 2, 25])
@pytest.mark.parametrize("name", SETS)
def test_the_gap_bounds_the_true_gap_wherever_the_run_ends(name, maxiter, accelerate):
    region = SETS[name]
    f = Quadratic.random(region.size, seed=4, condition=100)
    options = {"maxiter": maxiter, "accelerate": accelerate}
    result = minimize_pvm(f, np.zeros(region.size), f.jac, **region.keywords(), **options)
    assert_array_equal(result.jac, f.jac(result.x))
    assert region.gap(result.jac, result.x) <= result.gap
    assert result.gap < np.inf or not (result.success or name in BOUNDED)


@pytest.mark.parametrize("name", BOUNDED)
def test_fun_minus_gap_bounds_the_optimum_from_below(name):
    region = BOUNDED[name]
    f, x0 = Quadratic.random(region.size, seed=5, condition=100), np.zeros(region.size)
    early = minimize_pvm(f, x0, f.jac, maxiter=1, **region.keywords())
    optimum = region.slsqp(f, x0, f.jac).fun
    assert early.fun - early.gap - 1e-7 <= optimum <= early.fun + 1e-7


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("name", ["simplex", "capped simplex", "few vertices", "polytope"])
def test_weights_are_convex_at_every_iterate(name, accelerate):
    region = BOUNDED[name]
    f, x0 = Quadratic.random(region.size, seed=6, condition=100), np.zeros(region.size)
    options = {"accelerate": accelerate, "return_weights": True} | region.keywords()
    for maxiter in range(6):
        result = minimize_pvm(f, x0, f.jac, maxiter=maxiter, **options)
        assert (result.weights > 0).all()
        assert_allclose(result.weights.sum(), 1, rtol=1e-13)
        assert_allclose(result.weights @ result.vertices, result.x, atol=1e-11)


def test_feasibility_does_not_drift_over_thousands_of_steps():
    region = polytope(8, 4)
    f = Quadratic(Quadratic.random(8, condition=1e6).hessian, np.full(8, 0.5))
    fun = Recorded(f)
    options = {"variant": "cgm", "step": "divergent", "maxiter": 2000, "gap_tol": 0}
    result = minimize_pvm(fun, np.zeros(8), f.jac, **region.keywords(), **options)
    assert result.nit == 2000
    region.assert_contains(fun.points)
    assert region.misses(np.array(fun.points)).max() <= 1e-13


def test_the_arguments_are_left_unchanged():
    region, x0 = polytope(6, 4), np.full(6, 3.0)
    given, f = region.keywords(), Quadratic.random(6)
    rows, bounds = given["constraints"][1], given["bounds"]
    for array in (x0, rows.A, rows.lb, rows.ub, bounds.lb, bounds.ub):
        array.flags.writeable = False
    result = minimize_pvm(f, x0, f.jac, **given)
    assert result.success and result.x.flags.writeable
