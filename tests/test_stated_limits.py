"""Where time or memory could blow up, pvmin scales or refuses at once."""

import time
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import Quadratic, Recorded, assert_solved, banded, birkhoff, project_on_row
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning

from pvmin import minimize_pvm
from pvmin.domains import L1Ball


def project(point, x0, **given):
    """The projection, and the most bytes for each variable that it took."""
    tracemalloc.start()
    try:
        result = minimize_pvm(
            lambda x: (x - point) @ (x - point), x0, lambda x: 2 * (x - point), **given
        )
        return result, tracemalloc.get_traced_memory()[1] / len(point)
    finally:
        tracemalloc.stop()


def test_memory_is_linear_on_a_large_simplex():
    n = 50_000
    point = np.random.default_rng(0).normal(size=n)
    budget = LinearConstraint(np.ones((1, n)), n / 10, n / 10)
    result, memory = project(point, np.full(n, 0.1), constraints=budget, bounds=Bounds(0, np.inf))
    assert_solved(result, project_on_row(point, 1, n / 10), atol=1e-4)
    assert memory <= 1000


def test_sparse_overlapping_rows_are_never_made_dense():
    n = 4000
    rows = banded([1.0, 1.0, 1.0], [0, 1, 2], (n - 2, n))[::2]
    answer = np.full(n, 1 / 3)
    point = answer + rows.T @ np.cos(np.arange(rows.shape[0]))
    given = {"constraints": LinearConstraint(rows, 1, 1), "bounds": Bounds(0, 1)}
    result, memory = project(point, np.zeros(n), **given)
    assert_solved(result, answer)
    assert memory <= 4000


def test_a_probed_constraint_stays_sparse():
    n = 3000
    point = np.random.default_rng(0).normal(size=n)
    pairs = {"type": "eq", "fun": lambda x: x[::2] - x[1::2]}
    result, memory = project(point, np.zeros(n), constraints=pairs)
    assert_solved(result, np.repeat(point.reshape(-1, 2).mean(axis=1), 2))
    assert memory <= 3000


def test_a_large_l1_ball_does_not_store_dense_vertices():
    n = 20_000
    point = np.zeros(n)
    point[:3] = 0.9, -0.5, 0.1
    result, memory = project(point, np.zeros(n), domain=L1Ball(n))
    assert_solved(result, np.append([0.7, -0.3], np.zeros(n - 2)))
    assert memory <= 3000


def test_probing_too_many_variables_is_refused_at_once_with_the_cure():
    budget = Recorded(lambda x: x.sum() - 1)
    with pytest.raises(ValueError, match=r"constraints\[0\].*limit.*LinearConstraint"):
        minimize_pvm(np.sum, np.zeros(300_000), np.ones_like, {"type": "eq", "fun": budget})
    assert budget.calls <= 10


def test_a_constraints_own_jac_lifts_the_limit_on_probing():
    n = 60_000
    budget = {"type": "eq", "fun": Recorded(lambda x: x.sum() - n), "jac": np.ones_like}
    result = minimize_pvm(lambda x: x @ x, np.zeros(n), lambda x: 2 * x, budget)
    assert_solved(result, np.ones(n))
    assert budget["fun"].calls <= 20


@pytest.mark.parametrize("order", [1, -1], ids=["forward", "reversed"])
def test_too_large_a_probed_matrix_is_refused_after_a_few_columns(order):
    sums = Recorded(lambda x: 1 - np.cumsum(x[::order]))
    with pytest.raises(ValueError, match=r"constraints\[0\].*1e\+08.*LinearConstraint"):
        minimize_pvm(np.sum, np.zeros(16_000), np.ones_like, {"type": "ineq", "fun": sums})
    assert sums.calls <= 200


def test_long_first_columns_do_not_get_a_matrix_refused():
    """The first 100 columns are full, as if there were 1.1e8 entries. The others are empty."""
    n, calls = 10_500, iter(range(400))

    def rows(x):
        next(calls)
        return np.full(n, 1 - x[:100].sum())

    with pytest.raises(StopIteration):
        minimize_pvm(np.sum, np.zeros(n), np.ones_like, {"type": "ineq", "fun": rows})


def test_many_conflicting_rows_take_few_iterations_and_are_explained(monkeypatch):
    """Each iteration reads the clock."""
    rows, readings = np.random.default_rng(0).normal(size=(10_000, 10)), []
    monkeypatch.setattr(time, "perf_counter", lambda: readings.append(None) or 0.0)
    conflict = LinearConstraint(rows, 1, np.inf)
    result = minimize_pvm(np.sum, np.zeros(10), np.ones_like, conflict, maxtime=60)
    assert result.status == 4 and "are infeasible" in result.message
    assert "and 3 more" in result.message and len(readings) <= 1000


def test_a_minimax_fit_on_a_fine_grid_does_not_creep():
    t, ones = np.linspace(-1, 1, 40_000), np.ones((40_000, 1))
    powers, cost = np.vander(t, 8), np.eye(9)[-1]
    matrix, y = np.block([[powers, ones], [-powers, ones]]), np.exp(2 * t)
    tube = LinearConstraint(matrix, np.r_[y, -y], np.inf)
    result = minimize_pvm(lambda x: x[-1], np.zeros(9), lambda x: cost, tube, maxfev=30)
    assert result.success and result.fun == pytest.approx(5.607367e-5, rel=1e-6)  # as by SLSQP


def balls(centres, square):
    return NonlinearConstraint(
        lambda x: ((x - centres) ** 2).sum(axis=1), -np.inf, square, lambda x: 2 * (x - centres)
    )


def test_memory_is_linear_in_curved_rows_that_conflict():
    centres = np.random.default_rng(0).normal(size=(1000, 5))
    result, memory = project(np.ones(5), np.zeros(5), constraints=balls(centres, 0.2))
    assert result.status == 4 and memory * 5 <= 3000 * len(centres)


def test_many_full_curved_rows_in_many_variables():
    """The first ball is the smallest and lies in the others, so it alone decides."""
    rng, n = np.random.default_rng(0), 320
    centres, cost = rng.normal(size=(700, n)) / np.sqrt(n), rng.normal(size=n)
    rows = balls(centres, (1 + np.linalg.norm(centres - centres[0], axis=1) * 1.01) ** 2)
    result = minimize_pvm(lambda x: cost @ x, centres[0] + 0.01, lambda x: cost, rows)
    assert_solved(result, centres[0] - cost / np.linalg.norm(cost))


def test_factorially_many_vertices_are_not_enumerated():
    f = Quadratic.distance(np.random.default_rng(0).random(144))
    options = {"accelerate": False, "maxiter": 10} | birkhoff(12).keywords()
    result = minimize_pvm(f, np.full(144, 1 / 12), f.jac, **options)
    assert result.nit == 10 and 0 < result.noracle <= 50


@pytest.mark.parametrize("accelerate", [True, False])
def test_vertices_that_outgrow_memory_end_the_run_naming_the_cure(accelerate, monkeypatch):
    for module in ("_core.step.hull", "_paper.pairs"):
        monkeypatch.setattr(f"pvmin.{module}.MOST_STORED", 200)
    f = Quadratic.distance(np.linspace(0.1, 0.9, 40))
    cube = SimpleNamespace(vertex=lambda c: (c < 0).astype(float))
    result = minimize_pvm(f, np.zeros(40), f.jac, domain=cube, accelerate=accelerate)
    assert result.status == 9 and "Memory limit" in result.message and "gap_tol" in result.message
    assert result.fun < f(np.zeros(40))


def test_a_split_that_would_take_too_long_is_a_warning_and_keeps_the_answer(monkeypatch):
    monkeypatch.setattr("pvmin._polyhedron.weights.MOST_SPLITTING", 10)
    f = Quadratic.distance(np.linspace(0.1, 0.9, 40))
    with pytest.warns(OptimizeWarning, match=r"return_weights.*limit"):
        result = minimize_pvm(f, np.zeros(40), f.jac, bounds=Bounds(0, 1), return_weights=True)
    assert_solved(result, f.centre)
    assert_solved(result, result.weights @ result.vertices, atol=1e-12)


def test_print_stays_short_on_a_million_variables():
    n = 1_000_000
    options = {"bounds": Bounds(0, 1), "return_history": True, "return_weights": True}
    result = minimize_pvm(np.sum, np.zeros(n), np.ones_like, **options)
    assert result.success and result.fun == 0
    assert len(str(result)) < 2500 and str(result).count("\n") < 50


def test_a_linear_objective_on_a_large_box_takes_few_evaluations():
    result = minimize_pvm(np.sum, np.ones(5000), np.ones_like, bounds=Bounds(0, 1))
    assert_solved(result, np.zeros(5000), atol=0)
    assert result.nfev <= 40
