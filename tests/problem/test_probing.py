"""Constraint functions that are defined only near the iterates, as SLSQP allows."""

import math

import numpy as np
import pytest
from helpers import Recorded
from scipy.interpolate import interp1d
from scipy.optimize import LinearConstraint

from pvmin import minimize_pvm


def at_least_0(fun, jac=None):
    return {"type": "ineq", "fun": fun, "jac": jac}


def nearest(target, x0, constraints):
    result = minimize_pvm(lambda x: ((x - target) ** 2).sum(), x0, constraints=constraints)
    assert result.success, result.message
    return result


@pytest.mark.parametrize("jac", [None, lambda x: [[-1, -1], [-math.exp(x[0]), 0]]])
def test_a_linear_row_does_not_take_a_curved_one_far(jac):
    both = Recorded(lambda x: [2 - x[0] - x[1], 3 - math.exp(x[0])])
    assert nearest([1.2, 1.4], [0.5, 0.5], at_least_0(both, jac)).fun == pytest.approx(0.18)
    assert np.abs(both.points).max() < 10


def test_the_linear_row_beside_a_curved_one_holds_at_every_call():
    row = np.sqrt([2, 3, 5])
    fun = Recorded(lambda x: ((x - 2) ** 2).sum())
    both = at_least_0(lambda x: [1 - row @ x, 50 - x @ x])
    result = minimize_pvm(fun, [0.1, 0.1, 0.1], constraints=both)
    assert result.x == pytest.approx(2 - row * (2 * row.sum() - 1) / 10, abs=1e-5)
    assert (np.array(fun.points) @ row).max() <= 1 + 1e-9


def test_a_logarithm_of_a_small_difference_is_probed_where_it_is_defined():
    logarithm = Recorded(lambda x: 0.5 - math.log(x[0] - x[1]))
    constraints = [at_least_0(lambda x: x[0] - x[1] - 0.01), at_least_0(logarithm)]
    result = nearest([303, 300], [300.1, 300], constraints)
    assert result.fun == pytest.approx((3 - math.exp(0.5)) ** 2 / 2)
    assert (np.array(logarithm.points) @ [1, -1]).min() > 0


def test_a_table_that_looks_linear_may_raise_beyond_its_ends():
    table = interp1d([0, 2, 4], [0, 2, 6])
    result = nearest([3], [1.0], at_least_0(lambda x: 3 - table(x[0])))
    assert result.x == pytest.approx([2.5])


@pytest.mark.parametrize(
    "guard", [LinearConstraint([[1]], 0, 4), at_least_0(lambda x: [x[0], 4 - x[0]])]
)
def test_probes_stay_within_the_rows_found_so_far(guard):
    line = Recorded(lambda x: 3 - x[0])
    assert nearest([5], [1.0], [guard, at_least_0(line)]).x == pytest.approx([3])
    assert np.min(line.points) >= 0 and np.max(line.points) <= 4


def test_a_cholesky_factor_is_not_asked_of_an_indefinite_matrix():
    def rows(x):
        return [1 - x[1], np.linalg.cholesky([[1, x[0]], [x[0], 1]])[1, 1] - 0.8]

    assert nearest([0.7, 2], [0.5, 0.5], at_least_0(rows)).x == pytest.approx([0.6, 1], abs=1e-5)


def test_an_error_at_the_start_is_the_users_to_see():
    with pytest.raises(ZeroDivisionError):
        nearest([1], [0.0], at_least_0(lambda x: 1 / float(x[0])))


def test_rows_that_barely_curve_at_the_start_cost_one_restart():
    fun = Recorded(lambda x: x @ np.arange(5.0))
    rows = at_least_0(
        lambda x: np.r_[4 - x @ x, x[1:] + 1e-7 * x[1:] ** 2 + 1],
        lambda x: np.vstack([-2 * x, np.diag(1 + 2e-7 * x)[1:]]),
    )
    assert minimize_pvm(fun, np.full(5, 0.1), lambda x: np.arange(5.0), rows).success
    assert sum(np.array_equal(x, fun.points[0]) for x in fun.points) <= 2
