"""Watching, stopping and restarting a run under a nonlinear constraint."""

import numpy as np
import pytest
from helpers import EXACT, Quadratic, Recorded, assert_solved, constraint
from numpy.testing import assert_array_equal

from pvmin import minimize_pvm

F, X0 = Quadratic.random(10, condition=100), np.zeros(10)


def solve(fun=F, exact=True, radius=1.0, **given):
    ball = constraint("ineq", lambda x: radius**2 - x @ x, exact and (lambda x: -2 * x))
    return minimize_pvm(fun, X0, exact and F.jac, ball, bounds=[(-2, 2)] * 10, **given)


@EXACT
def test_callbacks_and_history_follow_the_run_and_change_nothing(exact):
    states = []
    result = solve(exact=exact, callback=lambda x, state: states.append(state), return_history=True)
    assert_solved(result, solve(exact=exact).x, atol=0)
    assert [state.nit for state in states] == list(range(1, result.nit + 1))
    assert_array_equal(result.history["value"][1:], [state.fun for state in states])
    for state in states:
        assert state.fun == F(state.x)
        assert state.constr_violation == pytest.approx(max(state.x @ state.x - 1, 0), abs=1e-12)


@EXACT
@pytest.mark.parametrize("limit", ["maxiter", "maxfev"])
def test_a_stopped_run_returns_a_feasible_point_if_it_met_one(limit, exact):
    least = solve().fun
    for value in range(1, 8) if limit == "maxiter" else range(1, 60, 3):
        fun = Recorded(F)
        result = solve(fun, exact, **{limit: value})
        assert result.status in (0, 9) and result.x @ result.x <= 1 + 1e-7 and result.maxcv <= 1e-7
        assert result.fun == F(result.x) <= F(X0)
        assert result.fun - result.gap <= least * (1 + 1e-7)
        assert_array_equal(fun.points[-1], result.x)


@pytest.mark.parametrize("nit", [1, 3, 5])
def test_a_callback_stops_it_at_a_feasible_point(nit):
    def callback(intermediate_result):
        if intermediate_result.nit == nit:
            raise StopIteration

    result = solve(callback=callback)
    assert (result.status, result.nit) == (99, nit) and result.x @ result.x <= 1 + 1e-7


def test_a_warm_start_saves_evaluations_as_the_ball_grows():
    warm, costs = solve(), np.zeros(2)
    for radius in np.linspace(1.01, 1.1, 10):
        cold, warm = solve(radius=radius), solve(radius=radius, warm_start=warm)
        assert_solved(warm, cold.x, atol=1e-4)
        costs += cold.nfev, warm.nfev
    assert costs[1] <= 0.85 * costs[0]
