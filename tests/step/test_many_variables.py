"""With a whole gradient, a stage of many steps looks only at its working set."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import assert_solved, banded
from scipy.optimize import Bounds, LinearConstraint, linprog

import pvmin
from pvmin import minimize_pvm

N = 1600


def groups(rng, owner):
    entries = rng.uniform(0.5, 2, N), (owner, np.arange(N))
    return sp.csr_array(entries)


ROWS = {
    "one row": lambda rng: groups(rng, np.zeros(N, dtype=int)),
    "short rows, shuffled": lambda rng: groups(rng, rng.permutation(N) // 5),
    "rows of every length": lambda rng: groups(rng, np.sqrt(rng.permutation(N)).astype(int)),
    "overlapping rows": lambda rng: sp.vstack(
        [groups(rng, np.arange(N) // 40), groups(rng, np.arange(N) % 40)], format="csr"
    ),
}
EVERY_SET = pytest.mark.parametrize("name", ROWS)


class Planted:
    """A chain of springs. Some variables are barely held at the answer, and some barely free, so
    that they change sides late in the run."""

    def __init__(self, name, seed=0):
        rng = np.random.default_rng(seed)
        self.rows, side = ROWS[name](rng), rng.choice([-1, 0, 1], N, p=[0.5, 0.4, 0.1])
        self.answer = np.where(side, side > 0, 10 ** rng.uniform(-4, -0.1, N))
        fixed = rng.random(N) < 0.02
        self.lower, self.upper = np.where(fixed, self.answer, 0), np.where(fixed, self.answer, 1)
        self.hessian = banded([-1.0, 2.02, -1.0], [-1, 0, 1], (N, N))
        self.slope = rng.normal(size=self.rows.shape[0]) @ self.rows
        self.slope -= side * 10 ** rng.uniform(-4, 0, N)
        self.sides, self.worst_miss = self.rows @ self.answer, 0.0

    def __call__(self, x):
        assert (self.lower <= x).all() and (x <= self.upper).all()
        miss = np.abs(self.rows @ x - self.sides) / (self.sides + 1e-9)
        self.worst_miss = max(self.worst_miss, miss.max())
        pull = self.hessian @ (x - self.answer)
        return 1 + (x - self.answer) @ (pull / 2 + self.slope), pull + self.slope

    def solve(self, **given):
        rows = LinearConstraint(self.rows, self.sides, self.sides)
        bounds = Bounds(self.lower, self.upper)
        return minimize_pvm(self, np.full(N, 0.3), True, rows, bounds=bounds, **given)

    def gap(self, x):
        g, bounds = self(x)[1], np.c_[self.lower, self.upper]
        return g @ (x - linprog(g, A_eq=self.rows, b_eq=self.sides, bounds=bounds).x)


@EVERY_SET
@pytest.mark.parametrize("way", ["gradients", "hessp", "no tolerances"])
def test_the_planted_answer_is_found_from_inside_the_set(name, way):
    problem = Planted(name)
    given = {"hessp": {"hessp": lambda x, p: problem.hessian @ p}, "no tolerances": {"delta0": 0}}
    result = problem.solve(**given.get(way, {}))
    assert_solved(result, problem.answer)
    assert problem.worst_miss <= 1e-10
    assert result.gap >= problem.gap(result.x) - 1e-9


@EVERY_SET
@pytest.mark.parametrize("maxfev", [3, 12, 25])
def test_a_run_that_is_cut_off_in_mid_stage_reports_a_true_gap(name, maxfev):
    problem = Planted(name, seed=1)
    result = problem.solve(maxfev=maxfev)
    assert result.fun == problem(result.x)[0]
    assert result.gap >= problem.gap(result.x) - 1e-9 >= result.fun - 1 - 1e-6


def fingerprint():
    runs = [Planted(name).solve() for name in ROWS]
    return [(run.nfev, run.gap, float(run.x @ run.x)) for run in runs]


def test_no_answer_depends_on_what_fresh_memory_holds():
    """Python's debug allocator fills it with a pattern."""
    here = Path(__file__).parent
    paths = os.pathsep.join(map(str, (here, here.parent, Path(pvmin.__file__).parents[1])))
    printed = [
        subprocess.run(
            [sys.executable, "-c", f"import {Path(__file__).stem} as t; print(t.fingerprint())"],
            env=os.environ | {"PYTHONMALLOC": allocator, "PYTHONPATH": paths},
            capture_output=True,
            check=True,
            timeout=120,
        ).stdout
        for allocator in ("malloc", "debug")
    ]
    assert printed[0] == printed[1] != b""


@pytest.mark.parametrize("ball", [False, True], ids=["linear", "with a curved row"])
def test_one_pair_of_bounds_and_one_sum_for_sixty_thousand_variables(ball):
    """The answer gives half of the variables 1 / half each, and the ball does not bind."""
    n, half = 60_000, 30_000
    answer = np.r_[np.full(half, 1 / half), np.zeros(half)]
    slope = np.r_[np.zeros(half), np.random.default_rng(0).uniform(0.1, 1, half) / half]

    def both(x):
        pull = x - answer + 0.4 * (np.roll(x - answer, 1) + np.roll(x - answer, -1))
        return (x - answer) @ (pull / 2 + slope) + 1 / n, pull + slope

    rows = [LinearConstraint(np.ones(n), 1, 1)]
    rows += ball * [{"type": "ineq", "fun": lambda x: 1 - x @ x, "jac": lambda x: -2 * x}]
    result = minimize_pvm(both, np.full(n, 1 / n), True, rows, bounds=Bounds(0, 1))
    assert_solved(result, answer, atol=1e-3 / half)


@pytest.mark.parametrize("seed", [1, 2])
def test_curvatures_that_spread_further_than_overlapping_rows_allow_the_diagonal(seed):
    rng, n = np.random.default_rng(seed), 1500
    centre, curvature = rng.normal(size=n), np.exp(5 * rng.normal(size=n))
    rows = banded([1.0, 1.0, 1.0], [0, 2, 5], (500, n))
    result = minimize_pvm(
        lambda x: (curvature @ (x - centre) ** 2 / 2, curvature * (x - centre)),
        np.zeros(n),
        True,
        LinearConstraint(rows, ub=1),
        maxfev=700,
    )
    # The dual function at any prices of the right sign is a lower bound.
    pull = result.multipliers @ rows
    least = pull @ centre - pull @ (pull / curvature) / 2 - result.multipliers.sum()
    assert result.success and result.fun == pytest.approx(least, rel=1e-6)
