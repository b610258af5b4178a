"""However a run ends, the last call of fun is at result.x: simulations keep that call's state."""

import numpy as np
import pytest
from helpers import EXACT, Quadratic, Recorded, polytope
from numpy.testing import assert_array_equal

from pvmin import minimize_pvm

REGION, F, X0 = polytope(8, 3), Quadratic.random(8, condition=100), np.full(8, 0.5)


def stop(x):
    raise StopIteration


ENDINGS = {
    "success": ({}, 0),
    "plain method": ({"accelerate": False, "maxiter": 5}, 9),
    "hess_inv": ({"return_hess_inv": True}, 0),
    "curved constraint": ({"constraints": {"type": "ineq", "fun": lambda x: 2.1 - x @ x}}, 0),
    "no descent": ({"gap_tol": 1e-30}, 8),
    "maxiter": ({"maxiter": 2}, 9),
    "callback": ({"callback": stop}, 99),
}


@EXACT
@pytest.mark.parametrize("ending", ENDINGS)
def test_every_ending(ending, exact):
    fun, (options, status) = Recorded(F), ENDINGS[ending]
    result = minimize_pvm(fun, X0, exact and F.jac, **REGION.keywords() | options)
    assert result.status == status, result.message
    assert_array_equal(fun.points[-1], result.x)


@EXACT
@pytest.mark.parametrize("kinked", [False, True], ids=["smooth", "kinked"])
def test_maxfev_leaves_room_for_it(kinked, exact):
    def jac(x):
        return F.jac(x) + kinked * 30 * np.sign(x - 0.4)

    for maxfev in range(1, 80):
        fun = Recorded(lambda x: F(x) + kinked * 30 * np.abs(x - 0.4).sum())
        result = minimize_pvm(fun, X0, exact and jac, maxfev=maxfev, **REGION.keywords())
        assert result.nfev == fun.calls <= maxfev
        assert_array_equal(fun.points[-1], result.x)
        assert result.fun == fun.fun(result.x) <= fun.fun(X0)


@pytest.mark.parametrize("maxfev", range(2, 8))
def test_a_limit_while_a_finite_start_is_sought(maxfev):
    fun = Recorded(lambda x: np.nan)
    result = minimize_pvm(fun, X0, maxfev=maxfev, **REGION.keywords())
    assert not result.success and fun.calls <= maxfev
    assert_array_equal(fun.points[-1], result.x)
