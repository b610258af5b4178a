"""Kinks beside curved rows, in equalities, and where cuts are not called for or not affordable."""

import numpy as np
import pytest
from helpers import EXACT, Quadratic, assert_reaches, constraint, project_on_row
from scipy.optimize import brentq

from pvmin import minimize_pvm

SEEDS = pytest.mark.parametrize("seed", range(3))
KINDS = pytest.mark.parametrize("kind", ["ineq", "eq"])


def target_and_start(seed, n=6):
    return 2 * np.random.default_rng(seed).normal(size=(2, n))


@EXACT
@SEEDS
@KINDS
def test_the_l1_distance_to_a_ball_from_outside(kind, seed, exact):
    target, start = target_and_start(seed)
    level = brentq(lambda t: (np.minimum(abs(target), t) ** 2).sum() - 1, 0, abs(target).max())
    ball = constraint(kind, lambda x: 1 - x @ x, exact and (lambda x: -2 * x))
    result = minimize_pvm(
        lambda x: abs(x - target).sum(), start, exact and (lambda x: np.sign(x - target)), ball
    )
    assert_reaches(result, np.maximum(abs(target) - level, 0).sum())


@EXACT
@SEEDS
def test_the_projection_on_an_l1_sphere(seed, exact):
    target, start = target_and_start(seed)
    f = Quadratic.distance(target)
    sphere = constraint("eq", lambda x: abs(x).sum() - 1, exact and np.sign)
    result = minimize_pvm(f, start, exact and f.jac, sphere)
    assert_reaches(result, f(np.sign(target) * project_on_row(abs(target), 1, 1)))


@SEEDS
@KINDS
def test_a_row_that_is_clipped_wherever_it_holds(kind, seed):
    target, start = target_and_start(seed)
    f = Quadratic.distance(target)
    result = minimize_pvm(f, start, constraints={"type": kind, "fun": lambda x: min(0, 1 - x @ x)})
    assert result.fun == pytest.approx(f(target / np.linalg.norm(target)), rel=1e-5)
    # Differences that straddle the edge can keep the cuts from certifying it.
    assert result.success or (result.status == 8 and "kink" in result.message), result.message


@pytest.mark.parametrize("start", [[50, 50], [0, 0], [100, 90]])
def test_tables_of_output_meet_a_load(start):
    """The steepest pieces fill up first: 20 + 20 + 20 units give 62, and 10 more give 9."""
    flow, first, second = [0, 20, 40, 100], [0, 22, 42, 72], [0, 20, 38, 62]

    def surplus(x):
        return np.interp(x[0], flow, first) + np.interp(x[1], flow, second) - 71

    load = {"type": "eq", "fun": surplus}
    assert_reaches(minimize_pvm(np.sum, start, bounds=[(0, 100)] * 2, constraints=load), 70)


@EXACT
def test_total_variation_from_the_corner_of_a_box(exact):
    data = np.linspace(1, 2, 13)

    def jac(x):
        return 2 * (x - data) - 100 * np.diff(np.r_[0, np.sign(np.diff(x)), 0])

    result = minimize_pvm(
        lambda x: (x - data) @ (x - data) + 100 * abs(np.diff(x)).sum(),
        np.zeros(13),
        exact and jac,
        bounds=[(0, 3)] * 13,
    )
    assert_reaches(result, 13 * data.var())


def test_kinked_rows_that_conflict_are_infeasible():
    rows = [
        {"type": "ineq", "fun": lambda x: 1 - abs(x).sum()},
        {"type": "ineq", "fun": lambda x: 1 - abs(x - [2.5, 0, 0]).max()},
    ]
    assert minimize_pvm(lambda x: x @ x, [0.3, -1, 2], constraints=rows).status == 4


def test_a_kinked_valley_that_falls_for_ever_is_unbounded():
    assert minimize_pvm(lambda x: abs(x[1:] - x[0]).sum() - x[0], [0.3, -1, 2]).status == 10


@EXACT
def test_a_sharp_smooth_bend_is_solved_like_the_kink_that_it_resembles(exact):
    f = Quadratic.distance([2, -1.5, 0.1, -0.2])

    def jac(x):
        return f.jac(x) + 0.5 * x / np.hypot(x, 1e-9)

    result = minimize_pvm(lambda x: f(x) + 0.5 * np.hypot(x, 1e-9).sum(), np.ones(4), exact and jac)
    answer = np.array([1.5, -1, 0, 0])
    assert_reaches(result, f(answer) + 0.5 * abs(answer).sum())


def test_a_kink_in_too_many_variables_fails_and_names_the_smooth_form():
    data = np.random.default_rng(0).normal(size=1001)
    result = minimize_pvm(lambda x: abs(x - data).sum(), 0 * data, lambda x: np.sign(x - data))
    assert result.status == 8 and "kink" in result.message and "smooth form" in result.message
    assert result.fun < abs(data).sum() / 10
