"""Constraints and bounds in every spelling, and the refusal of nonlinear ones."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import (
    BUDGET,
    EVEN,
    LEAST_VARIANCE,
    LONG_ONLY,
    Recorded,
    assert_solved,
    portfolio,
    risk,
    risk_gradient,
)
from numpy.testing import assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

ONES, BUFFER = np.ones((1, 4)), np.zeros(1)


def careless_budget(w):
    BUFFER[0] = w.sum() - 1
    w[:] = np.nan
    return BUFFER


BUDGETS = {
    "dict": BUDGET,
    "dict with jac": [{"type": "EQ", "fun": lambda w: 1 - np.sum(w), "jac": lambda w: -np.ones(4)}],
    "dict with an approximate jac": BUDGET | {"jac": lambda w: [1, 1, 1, 1.001]},
    "dict with args": (
        {"type": "eq", "fun": lambda w, t: w.sum() - t, "jac": lambda w, t: ONES, "args": (1,)},
    ),
    "args in a list": {"type": "eq", "fun": lambda w, a, b: a * w.sum() - b, "args": [2, 2]},
    "two inequalities": {"type": "ineq", "fun": lambda w: [w.sum() - 1, 1 - w.sum()]},
    "careless function": {"type": "eq", "fun": careless_budget},
    "cancelling terms": {"type": "eq", "fun": lambda w: (w + 100).sum() - 401},
    "row as a list": LinearConstraint([1, 1, 1, 1], 1, 1),
    "keep_feasible": LinearConstraint(ONES, 1, 1, keep_feasible=True),
    "csr_matrix": LinearConstraint(sp.csr_matrix(ONES), [1], [1]),
    "integer csc_array": LinearConstraint(sp.csc_array(ONES.astype(int)), 1, 1),
    "coo with repeats": LinearConstraint(
        sp.coo_array(([0.5, 0.5, 1, 1, 1], ([0] * 5, [0, 0, 1, 2, 3]))), 1, 1
    ),
    "NonlinearConstraint": NonlinearConstraint(np.sum, 1, 1),
    "NonlinearConstraint with a sparse jac": NonlinearConstraint(
        np.sum, 1, 1, jac=lambda w: sp.csr_array(ONES)
    ),
    "vector NonlinearConstraint": NonlinearConstraint(lambda w: [w.sum(), w[0]], [1, 0], [1, 9]),
    "more equalities than variables": LinearConstraint(
        np.arange(1, 7)[:, None] * ONES, range(1, 7), range(1, 7)
    ),
    "redundant mix": [
        BUDGET,
        BUDGET,
        LinearConstraint(np.zeros(4), -1, 1),
        LinearConstraint(np.eye(4)),
        NonlinearConstraint(np.sum, -1e20, 2),
        {"type": "ineq", "fun": lambda w: 1.0},
        {"type": "ineq", "fun": lambda w: np.zeros(0)},
    ],
}


@pytest.mark.parametrize("name", BUDGETS)
def test_every_spelling_of_one_constraint(name):
    assert_solved(portfolio(constraints=BUDGETS[name]), LEAST_VARIANCE)


@pytest.mark.parametrize("nothing", [None, (), []])
def test_every_spelling_of_no_constraint(nothing):
    assert_solved(portfolio(constraints=nothing, bounds=[(0.5, 1)] * 4), np.full(4, 0.5), atol=0)


@pytest.mark.parametrize(
    "bounds",
    [
        Bounds(0.1, np.inf),
        Bounds([0.1] * 4, 1e20),
        Bounds([-np.inf, -1e20, 0.1, 0.1], [1, 1, np.inf, 1], keep_feasible=True),
        [(0.1, None)] * 4,
        [(None, None), [None, 1], (0, np.inf), (0.1, 1e30)],
        [(0.1, 1)],
        np.array([(0.1, 1)] * 4),
        np.array([(0.1, None)] * 4),
        [(np.full(1, 0.1), np.float32(1))] * 4,
    ],
)
def test_every_spelling_of_bounds(bounds):
    assert_solved(portfolio(bounds=bounds), [3.6 / 7, 1.8 / 7, 0.9 / 7, 0.1])


def test_bounds_from_an_iterator():
    assert_solved(portfolio(bounds=zip([0] * 4, [0.25] * 4, strict=True)), EVEN)


def test_1e20_means_no_limit():
    result = portfolio(lambda w: w[0] - w[1], bounds=[(-1e20, 1e20)] * 4)
    assert result.status == 10


@pytest.mark.parametrize("jac", [None, risk_gradient], ids=["differences", "jac"])
def test_fixed_variables(jac):
    result = portfolio(jac=jac, bounds=[(0.3, 0.3), *LONG_ONLY[1:]])
    assert_solved(result, [0.3, 0.4, 0.2, 0.1])
    assert result.x[0] == 0.3
    assert_solved(portfolio(x0=np.zeros(4), jac=jac, bounds=Bounds(EVEN, EVEN)), EVEN, atol=0)


@pytest.mark.parametrize("x0", [0.25, 0.0, 1e7])
@pytest.mark.parametrize("total", [1e-9, 1.0, 1e9])
def test_a_probed_budget_is_the_exact_simplex_at_any_scale(total, x0):
    given = {"x0": np.full(4, x0 * total), "jac": risk_gradient, "bounds": Bounds(0, np.inf)}
    probed = portfolio(constraints={"type": "eq", "fun": lambda w: sum(w) - total}, **given)
    stated = portfolio(constraints=LinearConstraint(ONES, total, total), **given)
    assert_solved(probed, total * LEAST_VARIANCE, atol=1e-5 * total)
    assert_array_equal(probed.x, stated.x)


def test_probing_recovers_coefficients_of_very_different_sizes():
    row = np.array([1e-8, 1e-3, 1e2, 1e8]) / 3
    fun = Recorded(lambda x: risk(row * x))
    budget = {"type": "eq", "fun": lambda x: row @ x - 1}
    result = portfolio(fun, EVEN / row, bounds=Bounds(0, np.inf), constraints=budget)
    assert result.success and np.abs(row * result.x - LEAST_VARIANCE).max() <= 1e-5
    assert np.abs(np.array(fun.points) @ row - 1).max() <= 1e-13


@pytest.mark.parametrize(
    "budget",
    [
        lambda w: np.abs(w).sum() - 1,
        lambda w: sum(math.sqrt(v) ** 2 for v in w) - 1,
        lambda w: np.clip(w, 0, 1).sum() - 1,
    ],
    ids=["abs", "raises outside", "clipped"],
)
def test_a_function_that_is_linear_within_the_bounds_is_accepted(budget):
    assert_solved(portfolio(constraints={"type": "eq", "fun": budget}), LEAST_VARIANCE)


def test_a_float32_constraint_function_is_accepted():
    budget = {"type": "eq", "fun": lambda w: w.astype(np.float32).sum() - np.float32(1)}
    assert_solved(portfolio(constraints=budget), LEAST_VARIANCE)


CURVED = {
    "ball": lambda w: 1 - w @ w,
    "slight product": lambda w: 1 + 1e-4 * w[0] * w[1] - w[2],
    "norm": lambda w: 0.6 - np.linalg.norm(w),
    "maximum": lambda w: 0.4 - w.max(),
    "ratio": lambda w: w[0] / w.sum() - 0.1,
    "turnover": lambda w: 0.2 - np.abs(w - EVEN).sum(),
    "one row of several": lambda w: [w[0], w[1] ** 2, w[2]],
}


@pytest.mark.parametrize("as_dict", [True, False], ids=["dict", "NonlinearConstraint"])
@pytest.mark.parametrize("name", CURVED)
def test_a_nonlinear_constraint_is_refused_by_name_before_fun_is_called(name, as_dict):
    fun, curved = Recorded(risk), CURVED[name]
    given = {"type": "ineq", "fun": curved} if as_dict else NonlinearConstraint(curved, 0, np.inf)
    with pytest.raises(ValueError, match=r"constraints\[1\].*linear.*SLSQP.*trust-constr"):
        portfolio(fun, constraints=[BUDGET, given])
    assert fun.calls == 0


def test_a_nonlinear_constraint_with_its_own_jac_is_refused():
    ball = {"type": "ineq", "fun": lambda w: 1 - w @ w, "jac": lambda w: -2 * w}
    with pytest.raises(ValueError, match=r"constraints\[0\].*linear"):
        portfolio(constraints=ball)


@pytest.mark.parametrize("options", [{}, {"maxiter": 3}])
def test_a_kink_far_from_the_start_never_yields_a_violating_point(options):
    def gross(w):
        return 400 - np.abs(w).sum()

    given = {"bounds": None, "constraints": {"type": "ineq", "fun": gross}, "options": options}
    with pytest.raises(ValueError, match=r"constraints\[0\].*linear"):
        portfolio(lambda w: ((w - [900, -900, 0, 0]) ** 2).sum(), [100] * 4, **given)


def test_linearity_is_checked_again_at_the_answer():
    hinge = {"type": "ineq", "fun": lambda x: 1 - max(0, x[0] - 50) * (x[0] < 500)}
    with pytest.raises(ValueError, match=r"constraints\[0\] is not linear"):
        portfolio(lambda x: (x[0] - 100) ** 2, [1], bounds=None, constraints=hinge)
