"""Where LPs are used, where they are not, and what happens when they go wrong."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    GENERAL,
    STRUCTURED,
    UNBOUNDED,
    Polyhedron,
    Quadratic,
    Recorded,
    assert_solved,
    polytope,
)
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeResult

from pvmin import minimize_pvm
from pvmin._core.linalg.matrix import compress
from pvmin._polyhedron import lp, vertices
from pvmin._polyhedron.recession import is_bounded
from pvmin._problem import System

INF = np.inf


@pytest.fixture
def no_lp(monkeypatch):
    monkeypatch.setattr(lp.LinearProgram, "solve", lambda *_: pytest.fail("an LP was solved"))


@pytest.mark.parametrize(
    "mode",
    [{}, {"jac": None}, {"accelerate": False, "maxiter": 20}, {"return_weights": True}],
    ids=["default", "differences", "plain", "weights"],
)
@pytest.mark.parametrize("name", STRUCTURED)
def test_structured_sets_need_no_lp(name, mode, no_lp):
    f = Quadratic.random(6)
    result = minimize_pvm(f, np.full(6, 3.0), **{"jac": f.jac} | STRUCTURED[name].keywords() | mode)
    assert result.status == 0 or result.nit == 20


def test_single_variable_rows_and_probed_rows_are_seen_as_structure(no_lp):
    constraints = [
        {"type": "eq", "fun": lambda x: [x[:3].sum() - 1, 1 - x[3:].sum()]},
        {"type": "ineq", "fun": lambda x: np.append(x, 1.2 - 2 * x)},
    ]
    f = Quadratic.distance([2, 1, 0, 0.2, 0.3, 0.5])
    result = minimize_pvm(f, np.zeros(6), f.jac, constraints)
    assert_solved(result, [0.6, 0.4, 0, 0.2, 0.3, 0.5])


FEW = {
    "few vertices": GENERAL["few vertices"],
    "transport": GENERAL["transport"],
    "degenerate": Polyhedron([[1, 1, 0], [0, 1, 1], [1, 1, 1], [1, 0, 1]], -INF, 1, 0),
    "repeated rows": Polyhedron([[1, 1, 1], [2, 2, 2], [1, -1, 0]], [1, 2, 0], [1, 2, INF], 0),
}


@pytest.mark.parametrize("name", FEW)
def test_enumerated_and_generated_vertices_give_the_same_gaps_and_answer(name, monkeypatch):
    region = FEW[name]
    f, x0 = Quadratic.random(region.size, condition=2), np.full(region.size, 0.25)
    options = {"accelerate": False, "gap_tol": 1e-8} | region.keywords()

    def run():
        costs = np.random.default_rng(0).normal(size=(12, region.size))
        starts = [
            minimize_pvm(np.dot, x0, lambda x, c: c, args=(c,), maxiter=0, **options) for c in costs
        ]
        gaps = [c @ (start.x - region.lowest(c)) for c, start in zip(costs, starts, strict=True)]
        assert_allclose([start.gap for start in starts], gaps, atol=1e-9)
        return minimize_pvm(f, x0, f.jac, **options)

    enumerated = run()
    monkeypatch.setattr(vertices, "FEW_CANDIDATES", 0)
    generated = run()
    assert enumerated.noracle == 0 < generated.noracle
    assert_solved(enumerated, region.slsqp(f, x0, f.jac).x, atol=2e-4)
    assert_solved(generated, enumerated.x, atol=2e-4)


def test_the_adapter_returns_the_optimum_and_its_duals():
    region = polytope(8, 6)
    program = lp.LinearProgram(region.matrix, region.low, region.high)
    for cost in np.random.default_rng(1).normal(size=(4, 8)):
        found = program.solve(cost, region.lower, region.upper)
        assert_allclose(found.x, region.lowest(cost), atol=1e-8)
        reduced, duals = cost - found.duals @ region.matrix, found.duals
        sides = np.where(duals > 1e-12, region.low, np.where(duals < -1e-12, region.high, 0))
        assert duals @ sides + np.minimum(reduced, 0).sum() == pytest.approx(cost @ found.x)


@pytest.mark.parametrize(
    ("cost", "upper", "seconds"),
    [([1, 1], 0.1, INF), ([-1, 0], INF, INF), ([np.nan, 1], 1, INF), ([1, 1], 1, 0)],
    ids=["infeasible", "unbounded", "nan", "out of time"],
)
def test_the_adapter_returns_nothing_but_an_optimum(cost, upper, seconds):
    program = lp.LinearProgram(np.ones((1, 2)), np.ones(1), np.full(1, INF), seconds)
    assert program.solve(np.array(cost, float), np.zeros(2), np.full(2, upper, float)) is None


@pytest.mark.parametrize("length", [1, 1e6], ids=["round", "long"])
def test_the_gap_among_many_rows_is_that_of_the_whole_lp(length):
    """Only the rows together bound the set, so the gap takes an LP, whose rows are generated."""
    rng = np.random.default_rng(0)
    matrix, cost = rng.normal(size=(1500, 5)) / [length, 1, 1, 1, 1], rng.normal(size=5)
    low, high = np.full(1500, -INF), rng.uniform(1, 2, 1500)
    low[:300] = -1.5
    low[7] = high[7] = 0
    given = Polyhedron(matrix, low, high, -INF, INF)
    result = minimize_pvm(
        np.dot, np.zeros(5), lambda x, c: c, args=(cost,), maxiter=0, **given.keywords()
    )
    assert result.gap == pytest.approx(-cost @ given.lowest(cost), rel=1e-7)


def spoil(monkeypatch, fault):
    """Pass each LP's answer through `fault`, and count the LPs."""
    solve, count = lp.LinearProgram.solve, itertools.count()

    def faulty(program, cost, *bounds):
        next(count)
        return fault(lambda cost=cost: solve(program, cost, *bounds), cost)

    monkeypatch.setattr(lp.LinearProgram, "solve", faulty)
    return count


def shifted(found, field, amount):
    values = found and getattr(found, field)
    return found and replace(found, **{field: values + amount * np.cos(np.arange(len(values)))})


FAULTS = {
    "fails": lambda solve, cost: None,
    "slightly outside": lambda solve, cost: shifted(solve(), "x", 1e-7),
    "far outside": lambda solve, cost: shifted(solve(), "x", 0.1),
    "wrong duals": lambda solve, cost: shifted(solve(), "duals", 0.1),
    "not optimal": lambda solve, cost: solve(cost + np.abs(cost).max() * np.cos(range(len(cost)))),
    "worst vertex": lambda solve, cost: solve(-cost),
}


def assert_honest(region, f, x0, **options):
    fun = Recorded(f)
    result = minimize_pvm(fun, x0, f.jac, maxiter=40, **region.keywords(), **options)
    if result.status == 4:
        assert "are infeasible" not in result.message
        return
    region.assert_contains([*fun.points, result.x])
    gap = region.gap(f.jac(result.x), result.x)
    assert result.gap >= gap
    assert not result.success or gap <= 1e-4


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("start", [0.5, 9.0], ids=["feasible", "infeasible"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_lp_never_becomes_a_false_claim_or_a_traceback(
    fault, start, accelerate, monkeypatch
):
    count = spoil(monkeypatch, FAULTS[fault])
    assert_honest(polytope(12, 14), Quadratic.random(12), np.full(12, start), accelerate=accelerate)
    assert accelerate or next(count) > 0


def test_a_run_that_a_failing_lp_ends_does_not_blame_the_objective(monkeypatch):
    spoil(monkeypatch, FAULTS["fails"])
    f, given = Quadratic.random(12), polytope(12, 14).keywords()
    result = minimize_pvm(f, np.full(12, 0.5), f.jac, accelerate=False, **given)
    assert not result.success and "kink" not in result.message


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("status", [1, 2, 3, 4])
def test_each_failing_status_of_linprog(status, accelerate, monkeypatch):
    failure = OptimizeResult(status=status, success=False, x=None, message="failed")
    monkeypatch.setattr(lp, "linprog", lambda *args, **keywords: failure)
    assert_honest(polytope(12, 14), Quadratic.random(12), np.full(12, 0.5), accelerate=accelerate)


@pytest.mark.parametrize(("low", "high"), [(1e20, INF), (-INF, -1e25)])
def test_a_side_that_highs_rejects_is_not_solved_as_if_it_were_absent(low, high):
    program = lp.LinearProgram(np.ones((1, 2)), np.array([low]), np.array([high]))
    assert program.solve(np.ones(2), np.zeros(2), np.ones(2)) is None


@pytest.mark.parametrize("name", UNBOUNDED)
def test_an_unbounded_set_needs_no_lp(name, no_lp):
    region = UNBOUNDED[name]
    f = Quadratic.random(region.size)
    assert minimize_pvm(f, np.zeros(region.size), f.jac, **region.keywords()).success


@pytest.mark.parametrize("seed", range(30))
def test_boundedness_agrees_with_an_lp(seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(6, 3))
    sides = (
        np.where(rng.random(6) < 0.15, -1.0, -INF),
        np.ones(6),
        np.full(3, -INF),
        np.full(3, INF),
    )
    assert is_bounded(System(compress(rows), *sides)) == Polyhedron(rows, *sides).is_bounded()


def test_the_gap_covers_a_set_that_only_its_rows_together_bound():
    diamond, cost = Polyhedron([[1, 1], [1, -1]], -100, 100), np.array([3.0, 1.0])
    result = minimize_pvm(cost.dot, [0, 0], lambda x: cost, maxiter=0, **diamond.keywords())
    assert result.gap == pytest.approx(300)
