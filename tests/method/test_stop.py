"""What success means, and how a run ends without it."""

import zlib

import numpy as np
import pytest
from helpers import (
    BUDGET,
    EVEN,
    EXACT,
    GENERAL,
    LEAST_VARIANCE,
    SETS,
    Quadratic,
    Recorded,
    assert_solved,
    risk,
    risk_gradient,
    simplex,
)
from scipy.optimize import LinearConstraint

from pvmin import minimize_pvm

SIMPLEX = simplex(4).keywords()
KINDS = ["simplex", "polytope", "free and bounded"]


@pytest.mark.parametrize(
    ("unit", "offset"), [(1e-100, 0), (1e-12, 0), (1e12, 0), (1e100, 0), (1, 1e9), (1e-6, -1e3)]
)
@pytest.mark.parametrize("name", KINDS)
def test_the_stop_ignores_the_units_and_offset_of_f(name, unit, offset):
    region = SETS[name]
    f, x0 = Quadratic.random(region.size, condition=100), np.zeros(region.size)
    result = minimize_pvm(
        lambda x: unit * f(x) + offset, x0, lambda x: unit * f.jac(x), **region.keywords()
    )
    assert_solved(result, region.slsqp(f, x0, f.jac).x)


@pytest.mark.parametrize("start", [1, 40, 300])
@pytest.mark.parametrize("jac", [np.sinh, None], ids=["jac", "differences"])
def test_a_dreadful_start_does_not_loosen_the_stop(start, jac):
    line = LinearConstraint([1, 1], 1, 1)
    result = minimize_pvm(lambda x: np.cosh(x).sum(), [start, 1 - start], jac, line)
    assert_solved(result, [0.5, 0.5])


@pytest.mark.parametrize("name", SETS)
def test_a_restart_from_the_answer_succeeds_at_once(name):
    region = SETS[name]
    f = Quadratic.random(region.size, condition=100)
    first = minimize_pvm(f, np.zeros(region.size), f.jac, **region.keywords())
    again = minimize_pvm(f, first.x, f.jac, **region.keywords())
    assert_solved(again, first.x)
    # With no multiplier to measure the gap against, the noise must be measured instead.
    assert again.nfev <= (30 if name in ("whole space", "orthant") else max(15, first.nfev))


@pytest.mark.parametrize("jac", [risk_gradient, None], ids=["jac", "differences"])
def test_a_perfect_start(jac):
    assert_solved(minimize_pvm(risk, LEAST_VARIANCE, jac, **SIMPLEX), LEAST_VARIANCE, atol=1e-8)


@pytest.mark.parametrize("power", [2, 4])
@EXACT
def test_an_optimum_of_zero_at_the_origin(power, exact):
    jac = (lambda x: power * x ** (power - 1)) if exact else None
    result = minimize_pvm(lambda x: (x**power).sum(), [1, -2, 0.3], jac, maxfev=5000)
    assert_solved(result, np.zeros(3), atol=1e-5 if power == 2 else 1e-2)


@pytest.mark.parametrize("name", ["tol", "ftol", "gtol"])
def test_a_tighter_wish_tightens_the_stop_and_a_looser_one_does_not_loosen_it(name):
    f = Quadratic(Quadratic.random(30, condition=100).hessian, np.zeros(30))
    given = {"fun": f, "x0": np.eye(30)[0], "jac": f.jac} | simplex(30).keywords()
    default, tight, loose = (minimize_pvm(**given, **{name: tol}) for tol in (None, 1e-11, 0.1))
    assert tight.success and tight.gap <= 1e-11 * f(given["x0"])
    assert tight.gap < default.gap == loose.gap


@EXACT
@pytest.mark.parametrize("tol", [1e-20, 0])
@pytest.mark.parametrize("name", KINDS)
def test_a_wish_below_the_arithmetic_ends_in_success(name, tol, exact):
    region = SETS[name]
    f, x0 = Quadratic.random(region.size, condition=100), np.zeros(region.size)
    result = minimize_pvm(f, x0, exact and f.jac, tol=tol, maxfev=5000, **region.keywords())
    assert_solved(result, region.slsqp(f, x0, f.jac).x)


@pytest.mark.parametrize("gap_tol", [1.0, 1e-4, 1e-10])
@pytest.mark.parametrize("name", KINDS)
def test_gap_tol_is_absolute(name, gap_tol):
    region = SETS[name]
    f = Quadratic.random(region.size, condition=100)
    result = minimize_pvm(f, np.zeros(region.size), f.jac, gap_tol=gap_tol, **region.keywords())
    assert result.success, result.message
    assert region.gap(result.jac, result.x) <= result.gap <= gap_tol


@pytest.mark.parametrize(("gap_tol", "status"), [(1e-3, 0), (1e-7, 0), (1e-14, 8)])
def test_gap_tol_allows_for_the_error_of_differences(gap_tol, status):
    result = minimize_pvm(risk, EVEN, gap_tol=gap_tol, **SIMPLEX)
    assert result.status == status, result.message
    assert status or simplex(4).gap(risk_gradient(result.x), result.x) <= gap_tol


def test_a_loose_gap_tol_saves_evaluations():
    f = Quadratic(Quadratic.random(30, condition=100).hessian, np.zeros(30))
    given = {"fun": f, "x0": np.eye(30)[0], "jac": f.jac} | simplex(30).keywords()
    assert minimize_pvm(**given, gap_tol=0.1).nfev < minimize_pvm(**given).nfev


def test_an_unreachable_gap_tol_is_a_failure_that_names_it():
    f = Quadratic.random(12, condition=100)
    result = minimize_pvm(f, np.zeros(12), f.jac, gap_tol=1e-30, **GENERAL["polytope"].keywords())
    assert (result.success, result.status) == (False, 8)
    assert "gap_tol" in result.message and 1e-30 < result.gap < 1e-8


@EXACT
def test_a_kink_is_solved_promptly(exact):
    kink = np.array([0.1, 0.2, 0.3, 0.4])
    fun = Recorded(lambda x: np.abs(x - kink) @ [1, 2, 3, 4] + risk(x))
    jac = (lambda x: np.where(x < kink, -1, 1) * [1, 2, 3, 4] + risk_gradient(x)) if exact else None
    result = minimize_pvm(fun, EVEN, jac, maxfev=20_000, **SIMPLEX)
    assert result.nfev <= 5000
    assert result.fun <= min(map(fun.fun, fun.points)) + 1e-4
    # Two entries rest on their kinks; the others have equal slopes, 1 + 2 x and 16 x - 4.
    assert_solved(result, [1 / 6, 0.2, 0.3, 1 / 3], atol=1e-4)


@EXACT
def test_strong_noise_ends_promptly_and_is_no_success(exact):
    rng = np.random.default_rng(0)
    jac = (lambda w: risk_gradient(w) + rng.normal(size=4)) if exact else None
    result = minimize_pvm(
        lambda w: risk(w) + 0.3 * rng.normal(), EVEN, jac, maxfev=20_000, **SIMPLEX
    )
    assert result.status == 8 and result.nfev <= 5000, result.message


@pytest.mark.parametrize("noise", [0.3, 0.03])
def test_the_curvature_that_a_noisy_jac_shows_does_not_excuse_the_noise_of_f(noise):
    for seed in range(60):
        rng = np.random.default_rng(seed)

        def both(w, rng=rng):
            return risk(w) + noise * rng.normal(), risk_gradient(w) + 3 * noise * rng.normal(size=4)

        assert minimize_pvm(both, EVEN, True, maxfev=20_000, **SIMPLEX).status == 8, seed


WRONG_GRADIENTS = {
    "sign": lambda w: -risk_gradient(w),
    "one entry": lambda w: risk_gradient(w) * [1, 1, 1, -1],
    "reversed": lambda w: risk_gradient(w)[::-1],
    "extra term": lambda w: risk_gradient(w) + [3, 0, 0, 0],
}


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("name", WRONG_GRADIENTS)
def test_a_wrong_jac_is_named(name, accelerate):
    result = minimize_pvm(risk, EVEN, WRONG_GRADIENTS[name], accelerate=accelerate, **SIMPLEX)
    assert (result.success, result.status) == (False, 8)
    assert "jac does not match" in result.message
    assert result.fun <= risk(EVEN) and result.nfev <= 2000


@pytest.mark.parametrize("weight", [1e-5, 1])
def test_a_bound_s_price_does_not_swamp_a_minimum_of_zero(weight):
    """Problem 3 of Hock and Schittkowski."""
    bounds = [(None, None), (0, None)]
    result = minimize_pvm(lambda x: x[1] + weight * (x[1] - x[0]) ** 2, [10, 1], bounds=bounds)
    assert result.success and result.x == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_a_minimum_of_zero_is_confirmed_when_the_run_starts_there(seed):
    """Risk parity among independent assets, whose weights go inversely with their volatilities."""
    volatility = np.random.default_rng(seed).uniform(0.1, 0.4, 8)
    answer = 1 / volatility / (1 / volatility).sum()

    def imbalance(w):
        risk = (w * volatility) ** 2
        return np.sum((risk / risk.sum() - 1 / 8) ** 2)

    result = minimize_pvm(imbalance, answer * (1 + 1e-14), None, BUDGET, bounds=[(0, 1)] * 8)
    assert result.success and result.x == pytest.approx(answer, abs=1e-9)


def test_a_start_at_the_answer_costs_about_two_hessians_by_values():
    power = np.arange(1, 11) / 55
    result = minimize_pvm(lambda x: -np.prod(x**power), power, None, BUDGET, bounds=[(0, 1)] * 10)
    assert result.success and result.x == pytest.approx(power, abs=1e-6)
    assert result.nfev <= 250


def test_a_loud_noise_met_on_the_way_does_not_count_at_a_quiet_answer():
    """As a likelihood has where its covariance matrix is nearly singular."""

    def fun(x):
        noise = zlib.crc32(x.tobytes()) / 2**31 - 1
        return (x[0] - 5) ** 2 + 1 + 1e-2 * noise * (x[0] < 2)

    for start in (0.1, 0.5, 1.0, 1.5):
        result = minimize_pvm(fun, [start], bounds=[(-10, 10)])
        assert result.success and result.x == pytest.approx([5], abs=1e-4), result.message
