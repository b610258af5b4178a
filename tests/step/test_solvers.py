"""The step solvers minimize the model that the BFGS formula gives."""

import numpy as np
import pytest
from optimality import (
    assert_feasible,
    assert_optimal,
    disjoint_rows,
    overlapping_rows,
    system_around,
)

from pvmin._kernels import solve_subproblem

each_problem = pytest.mark.parametrize(
    ("kind", "seed"), [(kind, seed) for kind in ("disjoint", "overlapping") for seed in range(5)]
)


def draw(kind, seed, has_secant):
    rng, n = np.random.default_rng(seed), 40
    matrix = disjoint_rows(rng, 3, n) if kind == "disjoint" else overlapping_rows(rng, 6, n, 1)
    system = system_around(rng, matrix, np.zeros(n))
    g, diagonal, s = rng.normal(size=n), rng.uniform(0.5, 4, n), rng.normal(size=n)
    y, model = s * rng.uniform(0.5, 4, n), np.diag(diagonal)
    if has_secant:
        model += np.outer(y, y) / (s @ y) - np.outer(model @ s, model @ s) / (s @ model @ s)
    return system, matrix, model, g, (system, g, diagonal, [(s, y)] * has_secant)


@each_problem
@pytest.mark.parametrize(("is_dense", "has_secant"), [(True, False), (True, True), (False, False)])
def test_the_step_is_optimal(kind, seed, is_dense, has_secant):
    system, matrix, model, g, given = draw(kind, seed, has_secant)
    is_solved, d, multipliers, reduction = solve_subproblem(*given, is_dense)
    assert is_solved
    # Under overlapping rows, the face search's slacks have a little curvature.
    tol = 1e-9 if is_dense or kind == "disjoint" else 1e-3
    assert_optimal(system, matrix, d, g + model @ d, multipliers, tol)
    assert reduction == pytest.approx(-g @ d - d @ model @ d / 2, rel=1e-9)


@each_problem
def test_the_face_search_gains_nearly_all(kind, seed):
    """With secants, it stops once a round gains little."""
    system, matrix, model, g, given = draw(kind, seed, True)
    is_solved, d, _, reduction = solve_subproblem(*given, False)
    assert is_solved
    assert_feasible(system, matrix, d, 1e-9)
    assert reduction == pytest.approx(-g @ d - d @ model @ d / 2, rel=1e-9)
    assert reduction > 0.9 * solve_subproblem(*given, True)[3]
