"""Runs share no state."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import SETS, Quadratic, assert_solved, project_on_row, simplex, untimed
from numpy.testing import assert_array_equal, assert_equal

from pvmin import minimize_pvm

RUNS = [
    ("simplex", {}),
    ("polytope", {}),
    ("polytope", {"accelerate": False, "maxiter": 20}),
    ("transport", {"jac": None}),
    ("free and bounded", {}),
    ("orthant", {"constraints": {"type": "ineq", "fun": lambda x: 0.1 - x @ x}}),
    ("whole space", {"constraints": {"type": "ineq", "fun": lambda x: 1 - np.abs(x).sum()}}),
]


def solve(run, during=lambda: None):
    name, options = run
    f = Quadratic.random(SETS[name].size)

    def fun(x):
        during()
        return f(x)

    given = {"jac": f.jac} | SETS[name].keywords() | options
    return untimed(minimize_pvm(fun, np.zeros(SETS[name].size), **given))


def test_runs_are_deterministic_and_leave_the_global_generator_alone():
    state = np.random.get_state()
    assert_equal([solve(run) for run in RUNS], [solve(run) for run in RUNS])
    assert_equal(np.random.get_state(), state)


def test_threads_give_the_same_results_as_alone():
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(solve, 2 * RUNS))
    assert_equal(together, 2 * [solve(run) for run in RUNS])


def test_a_solve_inside_an_objective_disturbs_neither():
    inner = []
    outer = solve(RUNS[1], during=lambda: inner.append(solve(RUNS[1])))
    alone = solve(RUNS[1])
    assert_equal([outer, *inner], [alone] * (1 + alone["nfev"]))


def test_a_limit_in_a_nested_solve_does_not_end_the_outer_one():
    inner = []
    outer = solve(RUNS[0], during=lambda: inner.append(solve(("simplex", {"maxfev": 1}))))
    assert outer["success"] and {result["status"] for result in inner} == {9}


def test_an_objective_defined_by_an_inner_minimum():
    target = np.array([0.9, 0.8, -0.4])

    def fun(y):
        f = Quadratic.distance(y)
        inner = minimize_pvm(f, np.zeros(3), f.jac, tol=1e-12, **simplex(3).keywords())
        return inner.fun + (y - target) @ (y - target) / 2, 2 * y - inner.x - target

    assert_solved(minimize_pvm(fun, np.zeros(3), True), (target + project_on_row(target, 1, 1)) / 2)


@pytest.mark.parametrize("clone", [lambda r: pickle.loads(pickle.dumps(r)), copy.deepcopy])
def test_results_pickle(clone):
    f = Quadratic.random(12)
    options = {"return_weights": True, "return_history": True} | SETS["polytope"].keywords()
    result = minimize_pvm(lambda x: f(x), np.zeros(12), lambda x: f.jac(x), **options)
    again = clone(result)
    assert type(again) is type(result) and set(again) == set(result)
    assert_array_equal(again.x, result.x)
    assert_equal(again.history, result.history)


def test_a_pickled_result_does_not_need_pvmin():
    f = Quadratic.random(6)
    result = minimize_pvm(f, np.zeros(6), f.jac, **SETS["simplex"].keywords())
    assert b"pvmin." not in pickle.dumps(result)


def test_the_users_floating_point_settings_apply_to_their_code_only():
    f, seen = Quadratic.random(12), set()

    def fun(x):
        seen.add(np.geterr()["divide"])
        return f(x)

    with np.errstate(all="raise"):
        result = minimize_pvm(fun, np.zeros(12), f.jac, **SETS["polytope"].keywords())
        assert np.geterr()["divide"] == "raise"
    assert result.success and seen == {"raise"}


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("form", [lambda g: g, lambda g: g[:], lambda g: g.reshape(1, -1)])
def test_a_gradient_that_the_caller_keeps_is_neither_changed_nor_relied_on(form, paired):
    f, buffer, last = Quadratic.random(40), np.zeros(40), [np.zeros(40)]

    def jac(x):
        assert_array_equal(buffer, last[0])
        buffer[:] = last[0] = f.jac(x)
        return form(buffer)

    given = {"x0": np.zeros(40)} | simplex(40).keywords()
    fresh = minimize_pvm(f, jac=f.jac, **given)
    kept = minimize_pvm(
        *((lambda x: (f(x), jac(x)),) if paired else (f,)), jac=paired or jac, **given
    )
    assert kept.success
    assert_array_equal(kept.x, fresh.x)
