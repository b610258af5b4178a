"""fun, jac, args, x0 and callback, as people write them."""

import functools

import numpy as np
import pytest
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
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

from pvmin import minimize_pvm


def direct(fun=risk, x0=EVEN, **given):
    return minimize_pvm(fun, x0, bounds=LONG_ONLY, constraints=BUDGET, **given)


BOTH_WAYS = pytest.mark.parametrize("solve", [portfolio, direct], ids=["scipy", "direct"])


@BOTH_WAYS
@pytest.mark.parametrize("jac", [None, False, "2-point", "3-point", "cs", risk_gradient])
def test_every_spelling_of_jac(solve, jac):
    assert_solved(solve(jac=jac), LEAST_VARIANCE)


@BOTH_WAYS
def test_jac_true_costs_one_call_for_each_point(solve):
    fun = Recorded(lambda w: (risk(w), risk_gradient(w)))
    result = solve(fun, jac=True)
    assert_solved(result, LEAST_VARIANCE)
    assert fun.calls == result.nfev == solve(jac=risk_gradient).nfev


@BOTH_WAYS
@pytest.mark.parametrize("args", [(VARIANCE,), VARIANCE], ids=["tuple", "bare"])
def test_args_reach_fun_jac_and_hess(solve, args):
    result = solve(
        lambda w, v: v @ w**2,
        args=args,
        jac=lambda w, v: 2 * v * w,
        hess=lambda w, v: np.diag(2 * v),
    )
    assert_solved(result, LEAST_VARIANCE)


@BOTH_WAYS
@pytest.mark.parametrize(
    "x0",
    [[1, 0, 0, 0], (0, 0, 0, 0), np.arange(4), range(4), EVEN.astype(np.float32), np.eye(4)[:, 1]],
)
def test_every_spelling_of_x0(solve, x0):
    result = solve(x0=x0)
    assert_solved(result, LEAST_VARIANCE)
    assert result.x.dtype == float


@pytest.mark.parametrize(
    "wrap", [np.array, np.atleast_1d, np.atleast_2d, lambda v: [v], np.longdouble]
)
def test_fun_may_return_anything_of_size_one(wrap):
    result = portfolio(lambda w: wrap(risk(w)))
    assert_solved(result, LEAST_VARIANCE)
    assert isinstance(result.fun, float)


@pytest.mark.parametrize("wrap", [list, tuple, np.atleast_2d, np.float32])
def test_jac_may_return_anything_of_the_right_size(wrap):
    result = portfolio(jac=lambda w: wrap(risk_gradient(w)))
    assert_solved(result, LEAST_VARIANCE)
    assert result.jac.shape == (4,)


def test_integer_values_and_gradients():
    assert_solved(portfolio(lambda w: w @ [3, 1, 2, 4], jac=lambda w: [3, 1, 2, 4]), [0, 1, 0, 0])


@BOTH_WAYS
@pytest.mark.parametrize("style", ["differences", "jac", "jac=True"])
def test_callables_may_reuse_a_buffer_and_overwrite_x(solve, style):
    x0, value, gradient = EVEN.copy(), np.empty(1), np.empty(4)

    def both(w):
        value[0], gradient[:] = risk(w), risk_gradient(w)
        w[:] = np.nan
        return value, gradient

    given = {
        "differences": {"fun": lambda w: both(w)[0]},
        "jac": {"fun": lambda w: both(w)[0], "jac": lambda w: both(w)[1]},
        "jac=True": {"fun": both, "jac": True},
    }
    result = solve(x0=x0, callback=lambda w: w.fill(np.nan), **given[style])
    assert_solved(result, LEAST_VARIANCE)
    assert_array_equal(x0, EVEN)
    assert not np.shares_memory(result.jac, gradient)


def test_the_counts_are_true():
    fun, jac = Recorded(risk), Recorded(risk_gradient)
    result = portfolio(fun, jac=jac)
    assert (result.nfev, result.njev, result.npartial) == (fun.calls, jac.calls, 0)
    fun = Recorded(risk)
    assert portfolio(fun).nfev == fun.calls


@BOTH_WAYS
def test_every_style_of_callback_sees_the_same_iterates(solve):
    old, new, states, defaulted, bound = [], [], [], [], []
    result = solve(callback=lambda xk: old.append(xk))
    solve(callback=lambda intermediate_result: new.append(intermediate_result))
    solve(callback=lambda xk, state: states.append(state))
    solve(callback=lambda xk, seen=defaulted: seen.append(xk))
    solve(callback=functools.partial(list.append, bound))
    assert len(old) == result.nit > 1 and not np.array_equal(old[0], old[-1])
    assert_array_equal(old[-1], result.x)
    for seen in ([r.x for r in new], [r.x for r in states], defaulted, bound):
        assert_array_equal(seen, old)
    assert_allclose([r.fun for r in new], [risk(x) for x in old])


def test_what_a_one_argument_callback_returns_is_ignored():
    assert_solved(portfolio(callback=lambda xk: True), LEAST_VARIANCE)


def test_trust_constrs_callback_stops_the_run_by_returning_true():
    result = portfolio(callback=lambda xk, state: state.nit == 2)
    assert (result.success, result.status, result.nit) == (False, 99, 2)


@BOTH_WAYS
def test_stop_iteration_ends_the_run_with_scipys_status_and_message(solve):
    seen = []

    def stop(intermediate_result):
        seen.append(intermediate_result.x)
        raise StopIteration

    theirs = minimize(risk, EVEN, method="BFGS", callback=stop)
    result = solve(callback=stop)
    assert (result.success, result.status, result.message) == (False, 99, theirs.message)
    assert result.nit == 1 and len(seen) == 2
    assert_array_equal(result.x, seen[-1])


@pytest.mark.parametrize(
    "kind", [KeyError, ValueError, TypeError, FloatingPointError, KeyboardInterrupt]
)
@pytest.mark.parametrize("where", ["fun", "jac", "hess", "hessp", "callback", "constraint"])
def test_the_users_exceptions_pass_through_untouched(where, kind):
    error = kind("mine")

    def fail(*_):
        raise error

    given = {"fun": risk, "jac": risk_gradient, where: fail}
    if where == "constraint":
        given = {"constraints": {"type": "eq", "fun": fail}}
    with pytest.raises(kind) as caught:
        portfolio(**given)
    assert caught.value is error


@pytest.mark.parametrize("after", [1, 3, 8])
def test_stop_iteration_from_fun_is_the_users_exception_too(after):
    budget = iter(range(after))
    with pytest.raises(StopIteration):
        portfolio(lambda w: 0 * next(budget) + risk(w))


def test_a_callback_whose_state_is_optional_is_given_it():
    states = []
    result = portfolio(jac=risk_gradient, callback=lambda x, state=None: states.append(state))
    assert [state.niter for state in states] == list(range(1, result.nit + 1))
    for state in states:
        assert_allclose(state.grad, risk_gradient(state.x))
        assert len(state.v) == len(state.constr) == 2 and state.constr_violation < 1e-12


def test_maxfev_counts_every_call_behind_scipys_cache():
    fun = Recorded(lambda w: (risk(w), risk_gradient(w)))
    result = portfolio(fun, jac=True, options={"maxfev": 5, "accelerate": False})
    assert fun.calls == result.nfev <= 5


def test_an_object_with_a_fun_of_its_own_is_not_taken_for_scipys_cache():
    class Model:
        fun = None

        def __call__(self, w):
            return risk(w)

        def derivative(self, w):
            return risk_gradient(w)

    model = Model()
    assert_solved(portfolio(model, jac=model.derivative), LEAST_VARIANCE)
