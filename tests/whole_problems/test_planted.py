"""Hard polyhedra around a planted optimum. PVMIN_EXAMPLES sets the number of examples."""

import os

import numpy as np
import pytest
from helpers import EXACT
from planted import TROUBLES, planted

EXAMPLES = int(os.environ.get("PVMIN_EXAMPLES", "100"))


def examples(share):
    return pytest.mark.parametrize("seed", range(max(1, int(share * EXAMPLES))))


@examples(1)
def test_with_a_gradient(seed):
    planted(seed).check()


@examples(0.3)
def test_by_finite_differences(seed):
    planted(seed).check(differences=True)


RARE = {
    "start at the optimum": (6, 16, 38),
    "flat ray": (236, 793, 1076),
    "flat ray, on which rounding makes f fall": (57, 439, 23684),
    "constant objective": (2079, 2772, 2949),
    "nearly dependent rows": (18, 396, 802, 1382),
    "row that crosses a bound by rounding": (622, 804),
    "hard to find a point": (37, 436, 685, 965),
}


@pytest.mark.parametrize("seed", [seed for group in RARE.values() for seed in group])
def test_seeds_with_rare_troubles(seed):
    planted(seed).check(maxfev=1000)


@pytest.mark.parametrize("seed", [661, 828, 1174, 2355])
def test_rare_seeds_by_finite_differences(seed):
    planted(seed).check(differences=True)


@EXACT
@pytest.mark.parametrize("seed", [805, 1841, 2963, 3880])
def test_the_point_is_right_where_a_certificate_is_at_the_limit_of_the_arithmetic(seed, exact):
    planted(seed).check(differences=not exact, may_fail=True)


def test_the_planted_points_are_optimal_and_every_trouble_occurs():
    problems = [planted(seed) for seed in range(60)]
    for problem in problems:
        problem.polyhedron.assert_contains(problem.answer, problem.scale)
        gradient = problem.jac(problem.answer) * problem.scale / problem.unit
        assert problem.region.gap(gradient, problem.optimum) <= 1e-9
        assert np.abs(problem.fun(problem.answer)) <= 1e-12 * problem.unit
    assert set().union(*(problem.troubles for problem in problems)) == set(TROUBLES)
