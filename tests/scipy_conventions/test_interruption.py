"""An exception passes through, and carries the best point so far as `pvmin_result`."""

import dataclasses
import pickle

import numpy as np
import pytest
from helpers import Quadratic, Recorded, simplex
from numpy.testing import assert_allclose
from scipy.optimize import NonlinearConstraint, OptimizeWarning, minimize, rosen

from pvmin import minimize_pvm, pvm
from pvmin.domains import L1Ball, Simplex

F, X0 = Quadratic.random(6, condition=100), np.full(6, 1 / 6)


class Fuse:
    """All the functions that it wraps share one count of calls, and none may follow the last."""

    def __init__(self, calls, error=None):
        self.left, self.error = calls, error or KeyboardInterrupt()

    def __call__(self, function):
        def wrapped(*args):
            self.left -= 1
            if self.left < 0:
                raise self.error
            return function(*args)

        return wrapped

    def result_of(self, *args, **given):
        with pytest.raises(type(self.error)) as caught:
            minimize_pvm(*args, **given)
        assert caught.value is self.error and self.left == -1
        return getattr(self.error, "pvmin_result", None)


class Corners:
    def vertex(self, c):
        return np.eye(len(c))[np.argmin(c)]


@pytest.mark.parametrize("calls", [1, 2, 7])
@pytest.mark.parametrize(
    "given",
    [
        simplex(6).keywords(),
        simplex(6).keywords() | {"accelerate": False},
        {"domain": Simplex(6), "return_weights": True},
        {"domain": L1Ball(6), "return_hess_inv": True},
        {"domain": Corners()},
        {"domain": Corners(), "accelerate": False, "return_history": True},
    ],
    ids=["default", "plain", "shipped", "mapped", "oracle", "plain oracle"],
)
def test_it_is_the_best_point_and_nothing_more_is_called(given, calls):
    fuse, fun = Fuse(calls), Recorded(F)
    result = fuse.result_of(fuse(fun), X0, fuse(F.jac), **given)
    assert (result.success, result.status) == (False, 99)
    assert result.message.startswith("Interrupted by KeyboardInterrupt. x is the best feasible")
    assert result.fun == pytest.approx(F(result.x)) == min(map(F, fun.points))
    assert result.gap == np.inf


def test_there_is_none_before_the_first_value():
    fuse = Fuse(0)
    assert fuse.result_of(fuse(F), X0) is None


def test_it_pickles_with_its_exception_and_the_run_goes_on_from_it():
    fuse = Fuse(150, RuntimeError("the licence has expired"))
    with pytest.raises(RuntimeError, match="licence") as caught:
        minimize(fuse(rosen), np.zeros(5), method=pvm)
    saved = pickle.loads(pickle.dumps(caught.value)).pvmin_result
    cold, warm = (minimize_pvm(rosen, np.zeros(5), warm_start=start) for start in (None, saved))
    assert warm.success and warm.nfev <= cold.nfev - 75


@pytest.mark.parametrize("x0", [[0.1, 0.2], [3, 2]], ids=["feasible", "infeasible"])
def test_under_curved_rows_it_is_feasible_or_says_that_it_is_not(x0):
    for calls in range(10, 40, 3):
        fuse = Fuse(calls)
        disc = NonlinearConstraint(fuse(lambda x: x @ x), -np.inf, 1)
        result = fuse.result_of(fuse(np.sum), x0, None, disc)
        assert result.fun == result.x.sum()
        assert result.maxcv == pytest.approx(max(result.x @ result.x - 1, 0), abs=1e-8)
        assert ("best feasible" in result.message) == (result.maxcv <= 1e-8)
        assert x0[0] > 1 or result.maxcv <= 1e-8


def test_residuals_are_those_at_x_or_nan():
    def residuals(x):
        return np.exp(x) - [2, 3]

    for calls in range(1, 9):
        fuse = Fuse(calls)
        result = fuse.result_of(fuse(residuals), np.zeros(2), residuals=True)
        if not np.isnan(result.residuals).all():
            assert_allclose(result.residuals, residuals(result.x))


def test_a_callbacks_exception_carries_it_and_prints_no_summary(capsys):
    fuse = Fuse(2, ValueError())
    result = fuse.result_of(F, X0, callback=fuse(lambda x: None), disp=True, return_history=True)
    assert result.nit == 3 and result.history["value"][-1] == result.fun < F(X0)
    assert "Exit mode" not in capsys.readouterr().out


@pytest.mark.parametrize("calls", [0, 100])
def test_the_result_of_a_solve_inside_fun_is_not_passed_off_as_the_outer_ones(calls):
    fuse = Fuse(calls + 3)

    def outer(x):
        return x @ x + minimize_pvm(fuse(lambda y: (y[0] - x[0]) ** 2), [0]).fun

    result = fuse.result_of(outer, [1, 2, 3])
    assert len(result.x) == 3 if calls else result is None


def test_an_exception_that_takes_no_attribute_passes_through_too():
    @dataclasses.dataclass(frozen=True)
    class FrozenError(Exception):
        pass

    fuse = Fuse(3, FrozenError())
    assert fuse.result_of(fuse(F), X0).fun <= F(X0)


@pytest.mark.filterwarnings("error")
def test_a_finished_run_is_not_lost_to_a_warning_that_is_an_error():
    with pytest.raises(OptimizeWarning) as caught:
        minimize_pvm(F, X0, F.jac, eps=1e-6)
    assert_allclose(caught.value.pvmin_result.x, F.centre, atol=1e-6)
