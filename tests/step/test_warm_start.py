"""warm_start saves work, and never changes the answer."""

import io
import pickle

import numpy as np
import pytest
from helpers import (
    EVEN,
    SETS,
    VARIANCE,
    Polyhedron,
    Quadratic,
    Recorded,
    assert_solved,
    polytope,
    simplex,
    untimed,
)
from numpy.testing import assert_equal
from scipy.optimize import NonlinearConstraint, OptimizeResult, minimize, rosen

from pvmin import minimize_pvm, pvm
from pvmin.domains import L1Ball


def solve(f, region, **given):
    return minimize_pvm(f, np.zeros(region.size), f.jac, **region.keywords(), **given)


def test_the_gain_along_an_efficient_frontier():
    f = Quadratic(1e-4 * Quadratic.random(30, condition=300).hessian, np.zeros(30))
    rows, warm, costs = [np.ones(30), np.linspace(0.02, 0.12, 30)], None, np.zeros(2)
    for target in np.linspace(0.075, 0.1, 20):
        region = Polyhedron(rows, [1, target], [1, target], 0)
        cold, warm = solve(f, region), solve(f, region, warm_start=warm)
        assert_solved(warm, cold.x)
        costs += cold.nfev, warm.nfev
    assert costs[1] <= 0.75 * costs[0]


@pytest.mark.parametrize("region", [simplex(30, 15), polytope(30, 6)], ids=["simplex", "polytope"])
def test_the_gain_after_the_objective_changes(region):
    f = Quadratic(Quadratic.random(30, condition=100).hessian, np.full(30, 0.55))
    earlier = solve(f, region)
    f.centre = f.centre + 1e-3 * np.cos(np.arange(30))
    cold, warm = solve(f, region), solve(f, region, warm_start=earlier)
    assert_solved(warm, cold.x)
    assert warm.nfev < cold.nfev


class Cube:
    def vertex(self, c):
        return (c < 0).astype(float)


def test_curvature_is_reused_over_an_oracle():
    """Its vertices are not: nothing shows that they are still in the set."""
    saved = 0
    for seed in range(6):
        f = Quadratic(Quadratic.random(15, seed=seed).hessian, np.linspace(-0.2, 1.2, 15))
        given = {"fun": f, "x0": np.zeros(15), "jac": f.jac, "domain": Cube()}
        earlier = minimize_pvm(**given)
        f.centre = f.centre + 1e-3 * np.cos(np.arange(15))
        cold, warm = minimize_pvm(**given), minimize_pvm(**given, warm_start=earlier)
        assert_solved(warm, cold.x)
        saved += cold.nfev - warm.nfev
    assert saved >= 6


def test_vertices_of_another_oracles_set_are_not_reused():
    class Half(Cube):
        def vertex(self, c):
            return super().vertex(c) / 2

    f = Quadratic.distance([0.9, 0.3, 0.7])
    earlier = minimize_pvm(f, np.zeros(3), f.jac, domain=Cube())
    result = minimize_pvm(f, np.zeros(3), f.jac, domain=Half(), warm_start=earlier)
    assert_solved(result, [0.5, 0.3, 0.5])


def stale(kind, n):
    f = Quadratic.random(n, seed=9, condition=1e4)
    makers = {
        "another objective": lambda: solve(Quadratic(1e12 * f.hessian, f.centre), polytope(n, 2)),
        "flat objective": lambda: solve(Quadratic(1e-12 * f.hessian, f.centre), polytope(n, 2)),
        "another set": lambda: solve(f, Polyhedron.box(n, -1e3, -10)),
        "another size": lambda: solve(Quadratic.random(n + 1), simplex(n + 1)),
        "a domain": lambda: minimize_pvm(f, np.zeros(n), f.jac, domain=L1Ball(n)),
        "an infeasible run": lambda: solve(f, Polyhedron(np.ones(n), -1, -1, 0)),
        "another solver": lambda: minimize(f, np.zeros(n), jac=f.jac),
        "nan": lambda: OptimizeResult(x=np.full(n, np.nan)),
        "empty": OptimizeResult,
    }
    return makers[kind]()


@pytest.mark.parametrize(
    "kind",
    [
        "another objective",
        "flat objective",
        "another set",
        "another size",
        "a domain",
        "an infeasible run",
        "another solver",
        "nan",
        "empty",
    ],
)
@pytest.mark.parametrize("name", ["simplex", "polytope", "whole space"])
def test_a_stale_or_mismatched_one_never_changes_the_answer(name, kind):
    region = SETS[name]
    f, x0 = Quadratic.random(region.size, seed=3), np.zeros(region.size)
    fun = Recorded(f)
    result = minimize_pvm(fun, x0, f.jac, warm_start=stale(kind, region.size), **region.keywords())
    assert_solved(result, region.slsqp(f, x0, f.jac).x)
    region.assert_contains(fun.points)


def test_a_pickled_one_works_as_the_original_and_is_not_used_up():
    region = polytope(12, 4)
    earlier = solve(Quadratic.random(12, seed=1), region)
    pickled, f = pickle.dumps(earlier), Quadratic.random(12, seed=1, condition=11)
    runs = [
        solve(f, region, warm_start=start) for start in (earlier, earlier, pickle.loads(pickled))
    ]
    assert runs[0].success
    assert_equal([untimed(run) for run in runs], [untimed(runs[0])] * 3)


def test_through_scipy_and_without_jac():
    region, f = simplex(6), Quadratic.random(6, seed=3)
    earlier = solve(f, region)
    options = {"warm_start": earlier}
    result = minimize(f, np.zeros(6), method=pvm, options=options, **region.keywords())
    assert_solved(result, earlier.x)


def stored(layout):
    """The least variance with w[0] + w[1] <= 0.7, as an earlier release has pickled it.

    Layout 1 counts the inequality's slack as a fifth variable.
    """
    s = np.array([[1.0, -1, 0, 0], [0, 0, 1, -1], [1, 1, -1, -1]]) / 10
    curvature = {"size": 4, "s": s, "y": 2 * VARIANCE * s, "diagonal": 2 * VARIANCE}
    if layout == 1:
        curvature = {
            "size": 5,
            "s": np.c_[s, s[:, :2].sum(axis=1)],
            "y": np.c_[curvature["y"], np.zeros(3)],
            "diagonal": np.append(curvature["diagonal"], 7e-4),
        }
    result = OptimizeResult(x=np.array([1.4, 0.7, 0.6, 0.3]) / 3)
    columns = np.arange(curvature["size"])
    vars(result)["_pvmin_curvature"] = curvature | {"format": layout, "columns": columns}
    return pickle.loads(pickle.dumps(result))


def after_a_change(earlier):
    region = Polyhedron([[1, 1, 1, 1], [1, 1, 0, 0]], [1, -np.inf], [1, 0.7], 0, 1)
    f = Quadratic(np.diag(2 * VARIANCE), np.array([0.05, 0, -0.02, 0.03]))
    result = solve(f, region, warm_start=earlier)
    assert_solved(result, region.slsqp(f, EVEN, f.jac).x)
    return result.nfev


@pytest.mark.parametrize("layout", [1, 2, 3])
def test_the_curvature_of_each_stored_layout_is_reused(layout):
    assert after_a_change(stored(layout)) < after_a_change(OptimizeResult(x=stored(layout).x))


def test_an_unknown_layout_is_ignored():
    assert after_a_change(stored(99)) == after_a_change(OptimizeResult(x=stored(99).x))


@pytest.mark.parametrize(
    "damage",
    [
        {"columns": np.array([-1, 1, 2, 10**9])},
        {"columns": np.zeros(4, dtype=int)},
        {"s": np.ones((3, 2))},
        {"y": np.full((3, 4), np.nan)},
        {"diagonal": np.array([0, -1, np.inf, np.nan])},
    ],
    ids=["columns outside", "one column", "shapes", "nan", "diagonal"],
)
def test_damaged_curvature_never_changes_the_answer(damage):
    earlier = stored(2)
    vars(earlier)["_pvmin_curvature"] |= damage
    after_a_change(earlier)


def test_a_separable_objectives_diagonal_outlasts_a_run_without_steps():
    rng, n = np.random.default_rng(0), 400
    centre, curvature = rng.normal(size=n), np.exp(2 * rng.normal(size=n))
    budget = Polyhedron(np.ones(n), 40, 40, 0, 1).keywords()

    def fit(centre, earlier):
        def both(x):
            return curvature @ (x - centre) ** 2 / 2, curvature * (x - centre)

        return minimize_pvm(both, np.full(n, 0.1), True, warm_start=earlier, **budget)

    first, moved = fit(centre, None), centre + 0.02 * rng.normal(size=n)
    again = pickle.loads(pickle.dumps(fit(centre, first)))
    bare, warm = fit(moved, OptimizeResult(x=again.x)), fit(moved, again)
    assert_solved(warm, bare.x)
    assert warm.nfev < bare.nfev


#: Svanberg's cantilever, whose least mass has a closed form. Its iterates are infeasible.
LOADS = np.array([61, 37, 19, 7, 1.0])
LEAST_MASS = (LOADS**0.25).sum() ** (4 / 3)


def cantilever(x0=(7,) * 5, kind="ineq", **options):
    stiff = {"type": kind, "fun": lambda x: 1 - (LOADS / x**3).sum()}
    return minimize_pvm(np.sum, x0, None, stiff, bounds=[(1, 10)] * 5, **options)


@pytest.mark.parametrize("kind", ["ineq", "eq"])
@pytest.mark.parametrize("from_its_x", [True, False])
def test_instalments_arrive_and_never_give_up_a_feasible_point(from_its_x, kind):
    x0 = np.full(5, LOADS.sum() ** (1 / 3) * (1.3 if kind == "ineq" else 1))
    result = cantilever(x0, kind, maxfev=30)
    for _ in range(8):
        before = pickle.loads(pickle.dumps(result))
        result = cantilever(before.x if from_its_x else x0, kind, maxfev=30, warm_start=before)
        assert result.maxcv <= 1e-8 and result.fun <= before.fun * (1 + 1e-8)
    assert result.fun == pytest.approx(LEAST_MASS, rel=1e-6)


def test_an_instalment_too_short_for_a_step_loses_nothing():
    stopped = cantilever(maxfev=40)
    idle = cantilever(stopped.x, maxfev=4, warm_start=stopped)
    after = [cantilever(stopped.x, warm_start=start) for start in (stopped, idle)]
    assert_equal(untimed(after[0]), untimed(after[1]))


@pytest.mark.parametrize("has_prices", [True, False])
def test_under_curved_rows_the_better_of_x0_and_the_earlier_answer_is_the_start(has_prices):
    wish, ball = np.array([1.0, 2, 2]) / 3, NonlinearConstraint(lambda x: x @ x, -np.inf, 1)

    def first_value(x0, earlier):
        earlier = earlier if has_prices else OptimizeResult(x=earlier.x)
        given = {"warm_start": earlier, "return_history": True}
        result = minimize_pvm(lambda x: -wish @ x, x0, None, ball, **given)
        assert_solved(result, wish)
        return result.history["value"][0]

    same, opposite = (
        minimize_pvm(lambda x, sign=sign: sign * wish @ x, np.zeros(3), None, ball)
        for sign in (-1, 1)
    )
    assert first_value(0.9 * wish, opposite) == pytest.approx(-0.9)
    assert first_value(0.9 * wish, same) == pytest.approx(-1)
    assert first_value(3 * wish, same) == pytest.approx(-1)


def test_an_earlier_answer_that_breaks_a_kept_row_never_reaches_fun():
    fun = Recorded(Quadratic.distance([2, 0]))
    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, keep_feasible=True)
    result = minimize_pvm(fun, [0, 0.5], None, ball, warm_start=OptimizeResult(x=[2, 0]))
    assert_solved(result, [1, 0], atol=1e-4)
    assert max(x @ x for x in fun.points) <= 1


def test_the_noise_of_a_stopped_run_is_taken_up_only_for_the_same_function():
    def rounded(x):
        return np.float32(1 + rosen(x))

    def first_move(fun):
        fun = Recorded(fun)
        minimize_pvm(fun, stopped.x, warm_start=stopped, maxfev=4)
        return np.abs(fun.points[1] - fun.points[0]).max()

    stopped = minimize_pvm(rounded, np.zeros(3), maxiter=5)
    assert first_move(rounded) > 1e-6 > first_move(rosen)


@pytest.mark.parametrize(
    "damage",
    [{"iterate": np.ones(9)}, {"iterate": np.full(5, np.nan)}, {"multipliers": np.ones(7)}],
    ids=["size", "nan", "rows"],
)
def test_a_damaged_stop_never_changes_the_answer(damage):
    stopped = cantilever(maxfev=40)
    vars(stopped)["_pvmin_curvature"] |= damage
    result = cantilever(stopped.x, warm_start=stopped)
    assert result.success and result.fun == pytest.approx(LEAST_MASS, rel=1e-6)


def test_a_stored_result_opens_without_pvmin():
    class Plain(pickle.Unpickler):
        def find_class(self, module, name):
            assert module.partition(".")[0] in ("builtins", "numpy", "scipy")
            return super().find_class(module, name)

    for result in (cantilever(maxfev=40, return_history=True), cantilever(return_hess_inv=True)):
        opened = Plain(io.BytesIO(pickle.dumps(result))).load()
        assert vars(opened)["_pvmin_curvature"]["format"] == 3
