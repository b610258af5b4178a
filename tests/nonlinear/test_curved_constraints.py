"""Smooth nonlinear constraints, as SLSQP's users write them, reach known answers."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import (
    BUDGET,
    EXACT,
    Quadratic,
    Recorded,
    assert_reaches,
    assert_solved,
    constraint,
    diagonal,
    simplex,
)
from numpy.testing import assert_allclose
from scipy.optimize import NonlinearConstraint, OptimizeWarning, brentq, minimize

from pvmin import minimize_pvm

WISH = np.array([1.0, 2.0, 2.0])


def ball(kind="ineq", exact=True, unit=1.0):
    return constraint(kind, lambda x: unit * (1 - x @ x), exact and (lambda x: -2 * unit * x))


def farthest(constraints, x0=(0.5, -0.5, 0.1), exact=True, **given):
    """Over the unit ball the answer is WISH / 3, with a multiplier of 1.5."""
    jac = (lambda x: -WISH) if exact else None
    return minimize_pvm(lambda x: -WISH @ x, x0, jac, constraints, **given)


@pytest.mark.parametrize("row_exact", [True, False], ids=["its jac", "no jac of its own"])
@EXACT
@pytest.mark.parametrize("x0", [0, 1e-8, 0.5, -40])
@pytest.mark.parametrize("kind", ["eq", "ineq"])
def test_a_sphere_or_a_ball_from_any_start(kind, x0, exact, row_exact):
    result = farthest(ball(kind, row_exact), np.full(3, x0), exact)
    assert_solved(result, WISH / 3, atol=1e-4)
    assert result.maxcv <= 1e-8
    assert_allclose(result.multipliers, [1.5], rtol=1e-3)


@EXACT
@pytest.mark.parametrize("seed", range(3))
def test_the_least_eigenvalue(seed, exact):
    f = Quadratic(Quadratic.random(8, seed).hessian, np.zeros(8))
    assert_reaches(minimize_pvm(f, np.ones(8), exact and f.jac, ball("eq", exact)), 0.5)


def test_a_volatility_target():
    mean, variance = np.array([0.04, 0.1]), np.array([0.01, 0.09])
    risky = brentq(lambda s: variance @ np.array([1 - s, s]) ** 2 - 0.04, 0.1, 1)
    rows = [BUDGET, constraint("eq", lambda w: 0.04 - variance @ w**2)]
    result = minimize_pvm(lambda w: -mean @ w, [0.5, 0.5], None, rows, bounds=[(0, 1)] * 2)
    assert_solved(result, [1 - risky, risky])


@pytest.mark.parametrize(("centre", "radius"), [(0.1, 1), (0.5, 1.5), (4, 2)])
def test_a_range_holds_at_either_side_or_at_neither(centre, radius):
    f, shell = Quadratic.distance(centre * WISH), NonlinearConstraint(lambda x: x @ x, 1, 4)
    assert_solved(minimize_pvm(f, [1, 1, 0], f.jac, shell), radius * WISH / 3, atol=1e-4)


@pytest.mark.parametrize("form", [sp.csr_array, sp.csc_matrix, sp.coo_array, sp.lil_array])
@pytest.mark.parametrize("count", [3, 1000])
def test_separate_discs_with_a_sparse_jacobian(count, form):
    wish = 2 * np.sin(np.arange(2.0 * count) ** 2)
    pairs = sp.kron(diagonal(np.ones(count)), np.ones((1, 2)), "csr")
    discs = NonlinearConstraint(
        lambda x: pairs @ x**2, -np.inf, 1, jac=lambda x: form(pairs @ diagonal(2 * x))
    )
    result = minimize_pvm(
        lambda x: (np.sum((x - wish) ** 2), 2 * (x - wish)), np.zeros(2 * count), True, discs
    )
    assert_reaches(result, np.sum(np.maximum(np.sqrt(pairs @ wish**2) - 1, 0) ** 2))


def test_a_ball_in_many_variables():
    wish = np.cos(np.arange(20_000))
    result = minimize_pvm(lambda x: (-wish @ x, -wish), np.zeros(len(wish)), True, ball())
    assert_reaches(result, -np.linalg.norm(wish))


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_second_derivatives_are_used_and_save_evaluations(form):
    f, axes = Quadratic.random(30, condition=1e4), np.geomspace(1, 100, 30)
    hess = Recorded(lambda x, v: form(np.diag(2 * v[0] * axes)))
    stated = {"fun": lambda x: axes @ x**2, "lb": -np.inf, "ub": 9, "jac": lambda x: 2 * axes * x}
    without = minimize_pvm(f, np.zeros(30), f.jac, NonlinearConstraint(**stated))
    ellipsoid = NonlinearConstraint(**stated, hess=hess)
    result = minimize_pvm(f, np.zeros(30), f.jac, ellipsoid, hess=lambda x: form(f.hessian))

    def under(price):
        return np.linalg.solve(f.hessian + np.diag(2 * price * axes), f.hessian @ f.centre)

    assert_solved(result, under(brentq(lambda p: axes @ under(p) ** 2 - 9, 0, 1e6)), atol=1e-4)
    assert hess.calls and result.nfev < without.nfev


@EXACT
def test_linear_constraints_still_hold_at_every_call(exact):
    fun, given = Recorded(lambda w: -w[0]), simplex(3).keywords()
    given["constraints"].append(constraint("ineq", lambda w: 0.5 - w @ w))
    result = minimize_pvm(fun, [2, -1, 1], exact and (lambda w: [-1, 0, 0]), **given)
    assert_reaches(result, -2 / 3)
    simplex(3).assert_contains(fun.points)
    assert result.fun - result.gap <= -2 / 3 + 1e-9


@EXACT
def test_keep_feasible_holds_an_inequality_at_every_call(exact):
    fun, given = Recorded(lambda x: -WISH @ x), {"jac": lambda x: 2 * x} if exact else {}
    inside = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, keep_feasible=True, **given)
    assert_reaches(minimize_pvm(fun, [0.1, -0.5, 0], exact and (lambda x: -WISH), inside), -3)
    assert max(x @ x for x in fun.points) <= 1 + 1e-12


@pytest.mark.parametrize(("low", "x0"), [(1, [1, 0, 0]), (-np.inf, [2, 0, 0])])
def test_keep_feasible_warns_where_it_cannot_be_honoured(low, x0):
    with pytest.warns(OptimizeWarning, match="keep_feasible"):
        result = farthest(NonlinearConstraint(lambda x: x @ x, low, 1, keep_feasible=True), x0)
    assert_reaches(result, -3)


@EXACT
@pytest.mark.parametrize("unit", [1e-10, 1e-4, 1e4, 1e10])
@pytest.mark.parametrize("kind", ["eq", "ineq"])
def test_scaling_a_constraint_only_scales_its_multiplier(kind, unit, exact):
    plain, scaled = (farthest(ball(kind, exact, factor)) for factor in (1, unit))
    assert_solved(scaled, WISH / 3, atol=1e-4)
    assert_allclose(unit * scaled.multipliers, [1.5], rtol=1e-3)
    assert scaled.nfev <= (1.2 if exact else 2) * plain.nfev


@EXACT
@pytest.mark.parametrize("kind", ["eq", "ineq"])
def test_repeated_constraints_share_their_multiplier(kind, exact):
    result = farthest([ball(kind, exact, unit) for unit in (1, 1, 7)])
    assert_solved(result, WISH / 3, atol=1e-4)
    assert result.multipliers @ [1, 1, 7] == pytest.approx(1.5, rel=1e-3)


def test_multipliers_are_slsqps_on_hock_and_schittkowskis_71():
    given = {
        "fun": lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        "x0": [1.0, 5, 5, 1],
        "bounds": [(1, 5)] * 4,
        "constraints": [
            constraint("ineq", lambda x: [np.prod(x) - 25, 50 - x[0] ** 2]),
            constraint("eq", lambda x: x @ x - 40),
        ],
    }
    result, theirs = minimize_pvm(**given), minimize(**given, method="SLSQP", tol=1e-12)
    assert_solved(result, theirs.x, atol=1e-4)
    # Older versions of SciPy do not report them.
    expected = theirs.get("multipliers", [-0.161469, 0.552294, 0])
    assert_allclose(result.multipliers, expected, atol=1e-4)
    assert_allclose(result.bound_multipliers, [1.087871, 0, 0, 0], atol=1e-4)


@EXACT
def test_discs_that_do_not_meet_are_named_and_an_innocent_row_is_not(exact):
    def disc(centre, radius=1):
        jac = exact and (lambda x: 2 * (centre - x))
        return constraint("ineq", lambda x: radius**2 - np.sum((x - centre) ** 2), jac)

    result = minimize_pvm(np.sum, [1, 0], exact and np.ones_like, [disc(0), disc(1, 9), disc(3)])
    assert (result.success, result.status) == (False, 4)
    assert [f"constraints[{i}]" in result.message for i in range(3)] == [True, False, True]
    assert "local" in result.message
    assert result.maxcv == pytest.approx(max(np.sum((result.x - c) ** 2) - 1 for c in (0, 3)))
    assert abs(result.x[0] - result.x[1]) < 1e-2 and 0.7 < result.x[0] < 2.3


def test_a_slope_that_changes_far_from_the_start_is_not_called_infeasible():
    need = constraint("ineq", lambda x: x[0] + 3 * max(x[0] - 10, 0) - 20)
    assert_solved(minimize_pvm(lambda x: x[0], [1], None, need, bounds=[(0, 15)]), [12.5])


@EXACT
@pytest.mark.parametrize("x0", [(0.0, 0.0), (2.0, 2.0)])
def test_a_constraint_that_returns_what_fun_stored(x0, exact):
    """Simulation frameworks run their model in `fun`, and only read it in the constraints."""
    model = {"total": sum(x0)}

    def fun(x):
        model["total"] = x.sum()
        return x @ x

    row = constraint("ineq", lambda x: model["total"] - 1, exact and np.ones_like)
    assert_solved(minimize_pvm(fun, x0, exact and (lambda x: 2 * x), row), [0.5, 0.5], atol=1e-4)


@pytest.mark.parametrize("row_exact", [True, False], ids=["its jac", "no jac of its own"])
@EXACT
@pytest.mark.parametrize("kind", ["eq", "ineq"])
def test_a_start_at_the_unconstrained_minimum(kind, exact, row_exact):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        data, target = np.linalg.qr(rng.normal(size=(20, 4)))[0], 5 * rng.normal(size=20)
        fit = np.linalg.lstsq(data, target, rcond=None)[0]
        result = minimize_pvm(
            lambda x, data, target: np.sum((data @ x - target) ** 2),
            fit,
            exact and (lambda x, data, target: 2 * (data @ x - target) @ data),
            ball(kind, row_exact),
            args=(data, target),
        )
        assert_solved(result, fit / np.linalg.norm(fit), atol=1e-4)


@pytest.mark.parametrize("size", [1e6, 1e9])
@pytest.mark.parametrize("form", ["ratio", "cone"])
def test_a_proportion_far_from_the_start(form, size):
    """The first steps are far longer than the constraint's curvature allows."""
    fun, jac = {
        "ratio": (lambda x: x[0] / x[1] - 2, lambda x: [1 / x[1], -x[0] / x[1] ** 2]),
        "cone": (lambda x: x[0] ** 2 - 4 * x[1] ** 2, lambda x: [2 * x[0], -8 * x[1]]),
    }[form]
    missed = []
    for seed in range(20):
        rng, n = np.random.default_rng(seed), [3, 4, 8][seed % 3]
        wish, weight = size * rng.uniform(0.5, 2, n), rng.uniform(0.5, 2, n)
        result = minimize_pvm(
            lambda x, wish, weight: weight @ (x - wish) ** 2,
            np.ones(n),
            lambda x, wish, weight: 2 * weight * (x - wish),
            constraint("eq", fun, lambda x: np.r_[jac(x), np.zeros(len(x) - 2)]),
            args=(wish, weight),
            bounds=[(1e-6, None)] * n,
        )
        second = (2 * weight[0] * wish[0] + weight[1] * wish[1]) / (4 * weight[0] + weight[1])
        answer = np.r_[2 * second, second, wish[2:]]
        if not (result.success and result.x == pytest.approx(answer, abs=1e-4 * size)):
            missed.append(seed)
    assert not missed


@EXACT
def test_a_distant_answer_at_which_f_is_zero_as_at_the_start(exact):
    for size in np.geomspace(1e5, 1e7, 8):
        result = minimize_pvm(
            lambda x: np.sum((x - x.mean()) ** 2),
            np.ones(3),
            exact and (lambda x: 2 * (x - x.mean())),
            constraint("ineq", lambda x, size=size: WISH @ np.sqrt(x) - 5 * np.sqrt(size), None),
            bounds=[(0, None)] * 3,
        )
        assert result.success and result.x.min() >= size * (1 - 1e-6)
