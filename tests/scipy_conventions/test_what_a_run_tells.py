"""Warnings, messages and trust-constr's totals: each must be true of the run."""

import numpy as np
import pytest
from helpers import Recorded
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning, linprog

from pvmin import minimize_pvm
from pvmin.domains import L1Ball

TARGET, X0 = np.array([1.0, 2.0, 3.0]), np.zeros(3)
BALL = {"type": "ineq", "fun": lambda x: 1 - x @ x}
KEPT_BALL = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, keep_feasible=True)
WITH_HESS = NonlinearConstraint(
    lambda x: x @ x, -np.inf, 1, lambda x: 2 * x, lambda x, v: 2 * v[0] * np.eye(3)
)


def distance(x):
    return ((x - TARGET) ** 2).sum()


def slope(x):
    return 2 * (x - TARGET)


def hessian(x):
    return 2 * np.eye(3)


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("hess", {"hess": hessian, "bounds": Bounds(0, 1), "accelerate": False}),
        ("hessp", {"hess": hessian, "hessp": lambda x, p: 2 * p}),
        ("workers", {"workers": map, "constraints": KEPT_BALL}),
        ("workers", {"workers": map, "jac": slope}),
        ("eps", {"eps": 1e-7, "jac": slope}),
        ("finite_diff_rel_step", {"eps": 1e-7, "finite_diff_rel_step": 1e-7}),
        ("step", {"step": "exact"}),
    ],
)
@pytest.mark.parametrize("category", [OptimizeWarning, RuntimeWarning])
def test_an_unused_argument_is_named(name, given, category):
    with pytest.warns(category, match=f"^{name} is not used") as caught:
        assert minimize_pvm(distance, X0, **given).success
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "given",
    [
        {"hess": hessian, "constraints": WITH_HESS},
        {"hess": hessian, "constraints": BALL},
        {"constraints": WITH_HESS},
        {"hess": hessian, "constraints": {"type": "eq", "fun": np.sum}},
        {"workers": map},
        {"workers": map, "constraints": BALL},
        {"jac": slope, "domain": L1Ball(3)},
        {"eps": 1e-7, "jac": slope, "constraints": BALL},
        {"constraints": NonlinearConstraint(np.square, None, [1, None, 1])},
    ],
)
def test_a_used_argument_is_not(given):
    assert minimize_pvm(distance, X0, **given).success


@pytest.mark.parametrize("kind", [LinearConstraint, NonlinearConstraint])
def test_nan_as_a_side_is_warned_of(kind):
    rows = kind(np.eye(3) if kind is LinearConstraint else np.copy, 0, [0.5, np.nan, 1])
    with pytest.warns(OptimizeWarning, match=r"constraints\[0\] has nan"):
        assert minimize_pvm(distance, X0, slope, rows).x == pytest.approx([0.5, 2, 1])


@pytest.mark.parametrize("limit", [{"maxiter": 0}, {"maxfev": 3}], ids=str)
def test_a_stopped_run_says_whether_x_is_feasible(limit):
    outside = minimize_pvm(distance, [3, 4, 5], constraints=BALL, **limit)
    assert outside.status == 9 and outside.maxcv > 1
    assert "No feasible point" in outside.message and "best feasible" not in outside.message
    inside = minimize_pvm(distance, X0, constraints=BALL, **limit)
    assert inside.status == 9 and inside.maxcv == 0 and "best feasible point" in inside.message


def test_the_miss_that_is_reported_is_enough_to_loosen_by():
    mean, sector = np.array([0.1, 0.09, 0.08, 0.02, 0.01]), [1, 1, 1, 0, 0]
    constraints = [
        {"type": "eq", "fun": lambda w: w.sum() - 1, "name": "budget"},
        LinearConstraint(sector, -np.inf, 0.6),
        {"type": "ineq", "fun": lambda w: mean @ w - 0.1, "name": "target"},
    ]
    result = minimize_pvm(np.sum, np.full(5, 0.2), None, constraints, bounds=Bounds(0, 0.5))
    shortfall = 0.1 + linprog(-mean, [sector], [0.6], [[1] * 5], [1], (0, 0.5)).fun
    assert f"constraints[2] ('target') misses by {shortfall:.3g}" in result.message


def test_no_loosening_is_promised_where_one_row_is_not_enough():
    result = minimize_pvm(distance, X0, None, LinearConstraint(np.eye(3), 2), bounds=Bounds(0, 1))
    assert "misses by 1 or more" in result.message and "further conflict" in result.message


def test_the_totals_count_the_calls():
    counts = dict.fromkeys(("hess", "jac", "own hess"), 0)

    def counted(name, function):
        def wrapper(*args):
            counts[name] += 1
            return function(*args)

        return wrapper

    fun = Recorded(WITH_HESS.fun)
    ball = NonlinearConstraint(
        fun, -np.inf, 1, counted("jac", WITH_HESS.jac), counted("own hess", WITH_HESS.hess)
    )
    given = {"hess": counted("hess", hessian), "bounds": Bounds(0, 0.7)}
    result = minimize_pvm(distance, X0, slope, [LinearConstraint([1, 0, 0], 0.4), ball], **given)
    assert result.nhev == counts["hess"] > 0
    assert result.constr_nfev == [0, fun.calls, 0]
    assert result.constr_njev == [0, counts["jac"], 0]
    assert result.constr_nhev == [0, counts["own hess"], 0]
    assert result.execution_time >= 0


@pytest.mark.parametrize("maxiter", [1, 100])
def test_lagrangian_grad_is_what_the_multipliers_leave(maxiter):
    row = np.array([1.0, -1, 0.5])
    constraints = [
        LinearConstraint(row, 0.3),
        NonlinearConstraint(WITH_HESS.fun, 0, 1, WITH_HESS.jac),
    ]
    result = minimize_pvm(distance, X0, slope, constraints, bounds=Bounds(0, 0.7), maxiter=maxiter)
    linear, curved, bounds = result.v
    expected = slope(result.x) + linear * row + curved * 2 * result.x + bounds
    assert result.lagrangian_grad == pytest.approx(expected, abs=1e-9)
