"""The result's fields, its multipliers, and the message for an empty set."""

import re
import time

import numpy as np
import pytest
from helpers import (
    BUDGET,
    EVEN,
    LONG_ONLY,
    SCIPY,
    Polyhedron,
    Quadratic,
    Recorded,
    polytope,
    portfolio,
    risk,
    risk_gradient,
)
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, linprog, minimize

from pvmin import minimize_pvm
from pvmin._polyhedron import conflict

CAP = {"type": "ineq", "fun": lambda w: 0.3 - w[0]}
FIELDS = {
    **dict.fromkeys(("x", "jac", "grad", "multipliers", "bound_multipliers"), np.ndarray),
    **dict.fromkeys(("gap", "maxcv", "optimality", "constr_violation"), float),
    **dict.fromkeys(("v", "constr"), list),
    **dict.fromkeys(("status", "nit", "nfev", "njev", "nstages", "npartial", "noracle"), int),
    **dict.fromkeys(("constr_nfev", "constr_njev", "constr_nhev"), list),
    **dict.fromkeys(("niter", "nhev"), int),
    "lagrangian_grad": np.ndarray,
    "execution_time": float,
    "fun": np.float64,
    "success": bool,
    "message": str,
}
ENDINGS = {
    0: {},
    4: {"bounds": [(0, 0.2)] * 4},
    8: {"jac": lambda w: -risk_gradient(w)},
    9: {"options": {"maxfev": 2}},
    10: {"fun": lambda w: w[0], "bounds": None},
    11: {"fun": lambda w: np.nan},
    99: {"callback": lambda xk, state: True},
}


@pytest.mark.parametrize("status", ENDINGS)
def test_every_ending_has_every_field(status):
    result = portfolio(**ENDINGS[status])
    assert (result.status, result.success) == (status, status == 0)
    assert set(result) == set(FIELDS)
    assert [name for name, kind in FIELDS.items() if not isinstance(result[name], kind)] == []
    assert result.x.shape == result.jac.shape == (4,) and result.multipliers.shape == (1,)
    assert f"status: {status}" in str(result)


def test_success_reads_like_slsqps():
    assert portfolio(jac=risk_gradient).message.startswith("Optimization terminated successfully")


@pytest.mark.parametrize("accelerate", [True, False])
def test_multipliers_put_equalities_first(accelerate):
    slack = {"type": "ineq", "fun": lambda w: 5 - w[1] - w[2]}
    options = {"accelerate": accelerate}
    result = portfolio(jac=risk_gradient, constraints=[slack, CAP, BUDGET], options=options)
    assert_allclose(result.multipliers, [1.6, 0, 1.0], atol=1e-4)
    assert result.multipliers[1] == 0


@pytest.mark.skipif(SCIPY < (1, 16), reason="SLSQP reports multipliers since SciPy 1.16")
@pytest.mark.filterwarnings("ignore:Equality and inequality")
@pytest.mark.parametrize("seed", range(8))
def test_multipliers_agree_with_slsqps(seed):
    region, f = polytope(12, 6, seed), Quadratic.random(12, seed)
    rows = np.random.default_rng(seed).normal(size=(2, 12))
    constraints = [
        {"type": "ineq", "fun": lambda x: rows[0] @ (x - 0.5) + 0.1},
        LinearConstraint(region.matrix[:3], region.low[:3], region.high[:3]),
        {"type": "eq", "fun": lambda x: 10 * rows[1] @ (x - 0.5)},
        LinearConstraint(region.matrix[3:], region.low[3:], region.high[3:]),
        LinearConstraint(-2 * np.eye(12)[:2], -1.2, -0.8),
    ]
    given = {"jac": f.jac, "constraints": constraints, "bounds": Bounds(0, 1), "tol": 1e-12}
    theirs = minimize(f, np.full(12, 0.5), method="SLSQP", **given)
    ours = minimize_pvm(f, np.full(12, 0.5), **given)
    assert np.count_nonzero(theirs.multipliers) >= 3
    assert_allclose(ours.multipliers, theirs.multipliers, atol=1e-4)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_multiplier_is_the_slope_of_the_optimum_in_the_rows_units(unit):
    budget = LinearConstraint(np.full(4, unit), unit, unit)
    result = portfolio(jac=risk_gradient, constraints=budget)
    assert_allclose(result.multipliers, [2 * result.fun / unit], rtol=1e-5)


def test_duplicate_rows_share_their_multiplier():
    result = portfolio(jac=risk_gradient, constraints=[BUDGET, BUDGET, CAP, CAP])
    assert_allclose(result.multipliers.reshape(2, 2).sum(axis=1), [1.6, 1.0], atol=1e-4)
    assert (result.multipliers[2:] >= 0).all()


def test_a_row_that_fixes_one_variable_has_a_multiplier():
    result = portfolio(jac=risk_gradient, constraints=[BUDGET, CAP | {"type": "eq"}])
    assert_allclose(result.multipliers, [1.6, 1.0], atol=1e-4)


def test_a_side_of_1e20_keeps_its_place_among_the_multipliers():
    rows = LinearConstraint(np.eye(4)[:2], [-1e20, -np.inf], [0.3, 1e20])
    result = portfolio(jac=risk_gradient, constraints=[rows, BUDGET])
    assert_allclose(result.multipliers, [1.6, 0, 1.0, 0], atol=1e-4)


def test_bound_multipliers_are_positive_below_and_negative_above():
    f = Quadratic.distance([-2, 0.5, 4])
    result = minimize_pvm(f, np.zeros(3), f.jac, bounds=Bounds(0, 1))
    assert_allclose(result.bound_multipliers, [2, 0, -3], atol=1e-5)


def test_trust_constrs_fields_have_its_signs_and_list_the_bounds_last():
    given = {
        "constraints": LinearConstraint(np.ones(4), 1, 1),
        "bounds": [(0, 0.3), *LONG_ONLY[1:]],
    }
    result = portfolio(jac=risk_gradient, **given)
    assert_allclose(np.concatenate(result.v), [-1.6, 1, 0, 0, 0], atol=1e-4)
    assert_allclose(np.concatenate(result.constr), [1, 0.3, 0.4, 0.2, 0.1], atol=1e-5)
    assert_allclose(result.grad, [0.6, 1.6, 1.6, 1.6], atol=1e-4)
    assert result.niter == result.nit and max(result.optimality, result.constr_violation) < 1e-5


def test_no_constraints_no_multipliers():
    assert portfolio(constraints=()).multipliers.shape == (0,)


def named(result):
    assert (result.success, result.status) == (False, 4), result.message
    return set(re.findall(r"constraints\[\d+\](?: row \d+)?|bounds\[\d+\]", result.message))


def miss(result):
    return float(re.search(r"misses by (\S+?)\.? ", result.message)[1])


def test_an_unreachable_target_is_named_and_fun_is_never_called():
    harmless = {"type": "ineq", "fun": lambda w: 5 - w[1] - w[0]}
    target = {"type": "ineq", "fun": lambda w: w @ [0.02, 0.05, 0.08, 0.11] - 0.3}
    fun = Recorded(risk)
    result = portfolio(fun, constraints=[BUDGET, harmless, target])
    assert "constraints[2]" in named(result) and "constraints[1]" not in named(result)
    assert miss(result) > 0 and result.maxcv > 0
    assert fun.calls == result.nfev == 0


def test_a_small_conflict_is_found_among_many_rows():
    harmless = polytope(10, 30)
    cycle = np.zeros((5, 10))
    cycle[:, :4] = [[1, 1, 1, 1], [1, -1, 0, 0], [0, 1, -1, 0], [0, 0, 1, 1], [-1, 0, 1, 0]]
    constraints = [
        LinearConstraint(harmless.matrix, harmless.low - 50, harmless.high + 50),
        LinearConstraint(cycle, [-9, 1, 1, -9, 1]),
    ]
    result = minimize_pvm(np.sum, np.zeros(10), constraints=constraints)
    assert named(result) == {f"constraints[1] row {row}" for row in (1, 2, 4)}
    assert 1 <= miss(result) <= 3


def test_the_bounds_in_a_conflict_are_named():
    result = portfolio(constraints=[BUDGET, LinearConstraint([0, 1, 0, 1], 2.5)], bounds=LONG_ONLY)
    assert "constraints[1]" in named(result) and any("bounds" in name for name in named(result))
    alone = portfolio(constraints=LinearConstraint([0, 1, 0, 1], 2.5))
    assert named(alone) == {"constraints[0]", "bounds[1]", "bounds[3]"}
    assert miss(alone) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("constraints", "names", "amount"),
    [
        (LinearConstraint([0, 0, 2, 0], 3), {"constraints[0]", "bounds[2]"}, 1),
        ([BUDGET, LinearConstraint(np.zeros(4), 2, 3)], {"constraints[1]"}, 2),
        ({"type": "ineq", "fun": lambda w: -0.25}, {"constraints[0]"}, 0.25),
    ],
    ids=["one variable", "zero row", "constant"],
)
def test_a_trivial_conflict(constraints, names, amount):
    result = portfolio(constraints=constraints)
    assert named(result) == names and miss(result) == pytest.approx(amount)


@pytest.mark.parametrize("difference", [1, 1e-3, 1e-7])
def test_inconsistent_equalities(difference):
    sides = [1, 2 + difference]
    result = minimize_pvm(risk, EVEN, **Polyhedron([[1] * 4, [2] * 4], sides, sides).keywords())
    assert named(result) == {"constraints[0] row 0", "constraints[0] row 1"}


@pytest.mark.parametrize("size", [3, 6, 7, 10, 49])
def test_a_set_that_is_empty_only_by_rounding_is_not_infeasible(size):
    result = minimize_pvm(lambda x: x @ x, np.zeros(size), None, BUDGET, bounds=Bounds(0, 1 / size))
    assert result.success, result.message
    assert_allclose(result.x, 1 / size, rtol=1e-13)


def test_the_message_stays_short_for_a_large_conflict():
    result = minimize_pvm(np.sum, np.zeros(2000), None, BUDGET, bounds=Bounds(0, 1e-4))
    assert "constraints[0]" in named(result) and len(result.message) < 500
    assert miss(result) == pytest.approx(0.8)


def dense_rows(size):
    """Rows that some point of the box [-1, 1] meets."""
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(size, size))
    middle = rows @ rng.uniform(-0.5, 0.5, size)
    return LinearConstraint(rows, middle - 0.1, middle + 0.1)


def test_one_impossible_row_is_named_alone_among_many():
    constraints = [dense_rows(60), LinearConstraint(np.eye(60)[0], 2, 3)]
    result = minimize_pvm(np.sum, np.zeros(60), None, constraints, bounds=Bounds(-1, 1))
    assert named(result) == {"constraints[1]", "bounds[0]"}
    rows = constraints[0]
    sides = np.append(rows.ub, -rows.lb)
    highest = -linprog(-np.eye(60)[0], np.vstack([rows.A, -rows.A]), sides, bounds=(-1, 1)).fun
    assert miss(result) == pytest.approx(2 - highest, abs=0.005)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_only_one_of_two_long_conflicts_is_named(unit):
    cycle = np.eye(50) - np.roll(np.eye(50), 1, axis=1)
    constraints = [
        LinearConstraint(np.kron([0, 1], cycle), unit * 0.01),
        LinearConstraint(np.kron([1, 0], cycle), unit * 0.02),
    ]
    result = minimize_pvm(np.sum, np.zeros(100), None, constraints)
    assert len({name.split()[0] for name in named(result)}) == 1 and "42 more" in result.message
    assert miss(result) == pytest.approx(unit)


def test_the_search_for_a_conflict_obeys_maxtime(monkeypatch):
    find = conflict.find_conflict

    def late(system, deadline):
        monkeypatch.setattr(time, "perf_counter", lambda: deadline + 1)
        return find(system, deadline)

    monkeypatch.setattr(conflict, "find_conflict", late)
    rows = LinearConstraint([[1, 1], [1, 1]], [1, 2], [1, 2])
    result = minimize_pvm(np.sum, [0, 0], None, rows, maxtime=100)
    assert named(result) == set() and "maxtime" in result.message
