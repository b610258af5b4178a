"""Sides of 1e20 or more: they hold wherever x can reach them, and otherwise change nothing."""

import numpy as np
import pytest
from helpers import BUDGET, Recorded, portfolio
from numpy.testing import assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint

from pvmin import minimize_pvm

MOLE = 6.022e23


@pytest.mark.parametrize("x0", [0.0, 1.0, 7.0])
@pytest.mark.parametrize(
    "constraint",
    [
        LinearConstraint([[MOLE]], 0, 2 * MOLE),
        LinearConstraint([[-MOLE]], -2 * MOLE),
        NonlinearConstraint(lambda x: MOLE * x[0], 2 * MOLE, 2 * MOLE),
        NonlinearConstraint(lambda x: MOLE * x[0] ** 2, -np.inf, 4 * MOLE),
    ],
    ids=["upper", "lower", "equality", "curved"],
)
def test_a_row_in_molecules_holds(constraint, x0):
    result = minimize_pvm(lambda x: (x[0] - 5) ** 2, [x0], constraints=constraint)
    assert result.success and result.x == pytest.approx([2])


@pytest.mark.parametrize("pair", [(1e22, 2e23), (1e23, 1e23), (-1e30, 1e23)])
def test_a_bound_of_the_size_of_x0_holds(pair):
    result = minimize_pvm(lambda x: (x[0] / 1e23 - 5) ** 2, [1e23], bounds=[pair])
    assert result.success and result.x == pytest.approx([pair[1]])


@pytest.mark.parametrize(("x0", "limit"), [(1.0, MOLE), (1e6, 1e21)])
def test_a_far_bound_holds_at_every_call(x0, limit):
    fun = Recorded(lambda x: -x[0])
    result = minimize_pvm(fun, [x0], lambda x: -np.ones(1), bounds=[(0, limit)])
    assert result.success and result.x[0] == limit
    assert np.max(fun.points) <= limit


def test_a_far_side_of_a_steep_function_holds():
    cap = NonlinearConstraint(np.exp, -np.inf, 1e30, lambda x: np.exp(x))
    result = minimize_pvm(lambda x: (x[0] - 75) ** 2, [0.0], lambda x: 2 * (x - 75), cap)
    assert result.success and result.x == pytest.approx([np.log(1e30)])


@pytest.mark.parametrize("none", [1e20, 1e30, np.finfo(float).max])
def test_a_side_that_means_none_changes_nothing(none):
    def solve(side):
        rows = LinearConstraint([1, 2, 0, 0], -side, side)
        ball = NonlinearConstraint(lambda w: w @ w, -side, 0.36)
        return portfolio(bounds=[(0, side)] * 4, constraints=[BUDGET, rows, ball])

    huge, endless = solve(none), solve(np.inf)
    assert_array_equal(huge.x, endless.x)
    assert (huge.nfev, huge.gap) == (endless.nfev, endless.gap)


def test_huge_bounds_do_not_make_a_set_bounded():
    with pytest.raises(ValueError, match="bounded set"):
        minimize_pvm(lambda x: x @ x, [1, 1], bounds=[(0, 1e20)] * 2, return_weights=True)
