"""maxtime ends a run in every phase. No real time is measured: the clock is the test's own."""

import time
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import Polyhedron, Quadratic, Recorded, polytope, simplex
from scipy.optimize import LinearConstraint, NonlinearConstraint

from pvmin import minimize_pvm

F, X0 = Quadratic.random(12, condition=1e3), np.full(12, 0.5)
ROWS = polytope(12, 4).keywords()
BALL = {"type": "ineq", "fun": lambda x: 3.1 - x @ x}
CUBE = SimpleNamespace(vertex=lambda c: (c < 0).astype(float))
#: Between them, these runs pass through the searches, differences, probes, cuts and hess_inv.
RUNS = {
    "jac": {"jac": F.jac} | ROWS,
    "differences": ROWS,
    "partial": {"partial": lambda x, indices: F.jac(x)[indices]} | ROWS,
    "hessp": {"jac": F.jac, "hessp": lambda x, p: F.hessian @ p} | ROWS,
    "hess_inv": {"return_hess_inv": True} | ROWS,
    "curved": {"constraints": BALL},
    "kinked": {"fun": lambda x: np.abs(F.jac(x)).sum()} | ROWS,
    "oracle": {"jac": F.jac, "domain": CUBE},
    "working set": {"fun": lambda x: np.cosh(x - np.cos(range(60))).sum(), "x0": np.zeros(60)}
    | simplex(60).keywords(),
}


def assert_timed_out(result):
    assert (result.success, result.status) == (False, 9), result.message
    assert "maxtime" in result.message


@pytest.mark.parametrize("name", RUNS)
def test_at_most_the_closing_call_comes_after_the_limit(name, monkeypatch):
    given = {"fun": F, "x0": X0} | RUNS[name]
    whole = minimize_pvm(**given, maxfev=2000).nfev
    for allowed in np.unique(np.linspace(1, whole - 2, 15).astype(int)):
        fun = Recorded(given["fun"])
        monkeypatch.setattr(time, "perf_counter", lambda fun=fun: float(fun.calls))
        result = minimize_pvm(**given | {"fun": fun}, maxtime=allowed)
        assert_timed_out(result)
        assert fun.calls <= allowed + 1 and np.array_equal(fun.points[-1], result.x)


def test_while_a_constraint_is_probed(monkeypatch):
    budget = Recorded(lambda x: x.sum() - 1)
    monkeypatch.setattr(time, "perf_counter", lambda: float(budget.calls))
    result = minimize_pvm(np.sum, np.zeros(500), None, {"type": "eq", "fun": budget}, maxtime=20)
    assert_timed_out(result)
    assert budget.calls <= 22 and result.nfev == 0


def test_while_many_short_constraints_are_probed(monkeypatch):
    ball = Recorded(lambda x: 1 - x @ x)
    monkeypatch.setattr(time, "perf_counter", lambda: float(ball.calls))
    constraints = [{"type": "ineq", "fun": ball}] * 100
    assert_timed_out(minimize_pvm(np.sum, np.ones(2), None, constraints, maxtime=20))
    assert ball.calls <= 21


def test_within_a_constraints_own_differences(monkeypatch):
    rows = Recorded(lambda x: x @ x)
    monkeypatch.setattr(time, "perf_counter", lambda: float(rows.calls))
    ball = NonlinearConstraint(rows, 0, 1, finite_diff_rel_step=1e-5)
    assert_timed_out(minimize_pvm(np.sum, np.ones(100), np.ones_like, ball, maxtime=50))
    assert rows.calls <= 52


def test_no_set_is_surveyed_for_its_gap_after_the_limit(monkeypatch):
    """Only the rows together bound the diamond."""
    fun = Recorded(lambda x: np.cosh(x - 0.1).sum())
    monkeypatch.setattr(time, "perf_counter", lambda: float(fun.calls))
    diamond = LinearConstraint([[1, 1], [1, -1]], -1, 1)
    given = {"x0": [0.5, 0], "jac": lambda x: np.sinh(x - 0.1), "constraints": diamond}
    whole = minimize_pvm(fun, gap_tol=1e-6, **given)
    assert whole.success and whole.noracle > 0
    late = minimize_pvm(fun, gap_tol=1e-6, maxtime=whole.nfev, **given)
    assert_timed_out(late)
    assert late.noracle == 0 and late.gap == np.inf


def test_between_batches_of_workers(monkeypatch):
    batches = []

    def workers(fun, points):
        batches.append(len(points))
        return map(fun, points)

    monkeypatch.setattr(time, "perf_counter", lambda: float(len(batches)))
    assert_timed_out(minimize_pvm(F, X0, workers=workers, maxtime=3, **ROWS))
    assert len(batches) == 3


def test_within_the_products_of_one_step(monkeypatch):
    f = Quadratic.random(80, condition=1e6)
    hessp = Recorded(lambda x, p: f.hessian @ p)
    monkeypatch.setattr(time, "perf_counter", lambda: float(hessp.calls))
    assert_timed_out(minimize_pvm(f, np.zeros(80), f.jac, hessp=hessp, maxtime=5))
    assert hessp.calls <= 6


@pytest.mark.parametrize(
    ("size", "rows", "form"),
    [(10, 2000, np.array), (200, 2000, np.array), (400, 200, np.array), (400, 200, sp.csr_array)],
    ids=["few variables", "many rows", "dense", "sparse"],
)
def test_within_the_first_projection(size, rows, form, monkeypatch):
    """Each reading of the clock takes a second, so the limit falls at the projection's third."""
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(rows, size)) * (rng.random((rows, size)) < 0.02 + (form is np.array))
    region = Polyhedron(matrix, -np.inf, matrix @ rng.random(size) + 0.01, 0, 1)
    readings = iter(range(10**9))
    monkeypatch.setattr(time, "perf_counter", lambda: float(next(readings)))
    result = minimize_pvm(np.sum, np.full(size, 9.0), maxtime=3, **region.keywords(form))
    assert_timed_out(result)
    assert result.nfev == 0 and next(readings) <= 10
