"""Constraints and bounds in every spelling."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import (
    BUDGET,
    EVEN,
    LEAST_VARIANCE,
    LONG_ONLY,
    VARIANCE,
    Recorded,
    assert_solved,
    portfolio,
    risk,
    risk_gradient,
)
from numpy.testing import assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, brentq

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
        (0.1, None),
        [(0.1, np.nan)] * 4,
        Bounds([np.nan, 0, 0, 0.1], np.nan),
        dict.fromkeys("abcd", (0.1, 1)).values(),
        np.array([(0.1, 1)] * 4),
        np.array([(0.1, None)] * 4),
        [(np.full(1, 0.1), np.float32(1))] * 4,
    ],
)
def test_every_spelling_of_bounds(bounds):
    assert_solved(portfolio(bounds=bounds), [3.6 / 7, 1.8 / 7, 0.9 / 7, 0.1])


def test_bounds_from_an_iterator():
    assert_solved(portfolio(bounds=zip([0] * 4, [0.25] * 4, strict=True)), EVEN)


def test_bounds_in_a_table_are_read_by_rows_or_refused():
    pandas = pytest.importorskip("pandas")
    answer = [3.6 / 7, 1.8 / 7, 0.9 / 7, 0.1]
    assert_solved(portfolio(bounds=pandas.DataFrame([(0.1, 1)] * 4)), answer)
    assert_solved(portfolio(bounds=pandas.DataFrame({"ub": [1] * 4, "lb": 0.1})), answer)
    assert_solved(portfolio(bounds=pandas.Series([(0.1, 1)] * 4, list("abcd"))), answer)
    with pytest.raises(ValueError, match=r"bounds.*to_numpy"):
        portfolio(np.sum, [0, 1], bounds=pandas.DataFrame([(0, 1), (2, 3)]))


@pytest.mark.filterwarnings("ignore:.*has nan among its limits")
@pytest.mark.parametrize("nothing", [None, np.nan])
def test_none_or_nan_as_a_side_means_no_limit(nothing):
    for cap in (
        LinearConstraint([1, 0, 0, 0], nothing, 0.3),
        NonlinearConstraint(lambda w: w[:2], nothing, [0.3, nothing]),
    ):
        result = portfolio(jac=risk_gradient, constraints=[BUDGET, cap])
        assert_solved(result, [0.3, 0.4, 0.2, 0.1])
        assert result.multipliers == pytest.approx([1.6, 1.0], abs=1e-4)


def test_the_callers_arrays_are_left_as_they_were():
    matrix = sp.csr_array(([0.5, 1, 1, 1, 0.5, 0], [0, 1, 2, 3, 0, 1], [0, 6]), shape=(1, 4))
    rows, bounds = LinearConstraint(matrix, 1, 1e20), Bounds([0, np.nan, 0, -1e20], [1e20] * 4)
    arrays = rows.A.data, rows.A.indices, rows.ub, bounds.lb, bounds.ub
    before = [array.copy() for array in arrays]
    assert_solved(portfolio(constraints=rows, bounds=bounds), LEAST_VARIANCE)
    for array, copy in zip(arrays, before, strict=True):
        assert_array_equal(array, copy)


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


def test_a_constraint_that_is_nowhere_finite_is_blamed():
    result = portfolio(constraints={"type": "eq", "fun": lambda w: np.nan})
    assert result.status == 11 and "constraint" in result.message and "nan" in result.message


def least_variance_of_norm(norm):
    def weights(price):
        return 1 / (VARIANCE + price) / (1 / (VARIANCE + price)).sum()

    return weights(brentq(lambda price: np.linalg.norm(weights(price)) - norm, 0, 100))


#: Each function that is to be at least 0, and the answer under it.
CURVED = {
    "ball": (lambda w: 1 - w @ w, LEAST_VARIANCE),
    "slight product": (lambda w: 1 + 1e-4 * w[0] * w[1] - w[2], LEAST_VARIANCE),
    "norm": (lambda w: 0.6 - np.linalg.norm(w), least_variance_of_norm(0.6)),
    "maximum": (lambda w: 0.4 - w.max(), [0.4, 2.4 / 7, 1.2 / 7, 0.6 / 7]),
    "ratio": (lambda w: w[0] / w.sum() - 0.1, LEAST_VARIANCE),
    "turnover": (lambda w: 0.2 - np.abs(w - EVEN).sum(), [0.35, 0.25, 0.25, 0.15]),
    "one row of several": (lambda w: [w[0], w[1] ** 2, w[2]], LEAST_VARIANCE),
}


@pytest.mark.parametrize("as_dict", [True, False], ids=["dict", "NonlinearConstraint"])
@pytest.mark.parametrize("name", CURVED)
def test_a_nonlinear_constraint_is_met(name, as_dict):
    curved, answer = CURVED[name]
    given = {"type": "ineq", "fun": curved} if as_dict else NonlinearConstraint(curved, 0, np.inf)
    assert_solved(portfolio(constraints=[BUDGET, given]), answer, atol=1e-4)


def test_a_nonlinear_constraint_with_its_own_jac():
    ball = {"type": "ineq", "fun": lambda w: 0.36 - w @ w, "jac": lambda w: -2 * w}
    assert_solved(portfolio(constraints=[BUDGET, ball]), least_variance_of_norm(0.6))


@pytest.mark.parametrize("options", [{"accelerate": False}, {"return_weights": True}])
def test_what_needs_vertices_refuses_a_nonlinear_constraint(options):
    ball = {"type": "ineq", "fun": lambda w: 0.36 - w @ w}
    with pytest.raises(ValueError, match="linear"):
        portfolio(constraints=[BUDGET, ball], options=options)


@pytest.mark.parametrize("options", [{}, {"maxiter": 3}])
def test_a_kink_far_from_the_start_never_yields_a_violating_point(options):
    def gross(w):
        return 400 - np.abs(w).sum()

    given = {"bounds": None, "constraints": {"type": "ineq", "fun": gross}, "options": options}
    result = portfolio(lambda w: ((w - [900, -900, 0, 0]) ** 2).sum(), [100] * 4, **given)
    assert gross(result.x) >= -1e-4
    if not options:
        assert_solved(result, [200, -200, 0, 0], atol=0.7)
        assert result.fun == pytest.approx(2 * 700**2, rel=1e-6)


def test_linearity_is_checked_again_at_the_answer():
    hinge = {"type": "ineq", "fun": lambda x: 1 - max(0, x[0] - 50) * (x[0] < 500)}
    result = portfolio(lambda x: (x[0] - 100) ** 2, [1], bounds=None, constraints=hinge)
    assert_solved(result, [51], atol=1e-3)


@pytest.mark.parametrize(
    ("field", "values"),
    [("indices", [0, 7]), ("indices", [-1, 1]), ("indptr", [0, 5]), ("indptr", [1, 2])],
)
def test_sparse_indices_outside_the_matrix_are_refused(field, values):
    matrix = sp.csr_array([[1.0, 1, 0, 0]])
    getattr(matrix, field)[:] = values
    with pytest.raises(ValueError, match=r"constraints\[0\] has a matrix with sparse indices"):
        portfolio(constraints=LinearConstraint(matrix, 1, 1))


@pytest.mark.parametrize(("field", "values"), [("indices", [0, 10**6]), ("indptr", [0, 10**6])])
def test_sparse_indices_outside_a_jacobian_are_refused(field, values):
    def jac(w):
        matrix = sp.csr_array(([2 * w[0], 2 * w[1]], [0, 1], [0, 2]), shape=(1, 4))
        getattr(matrix, field)[:] = values
        return matrix

    cap = NonlinearConstraint(lambda w: w[0] ** 2 + w[1] ** 2, -np.inf, 0.1, jac)
    with pytest.raises(ValueError, match=r"jac of constraints\[1\] returned sparse indices"):
        portfolio(constraints=[BUDGET, cap])
