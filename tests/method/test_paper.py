"""The method as printed: its step rules, baselines, derivative counts and propositions."""

import numpy as np
import pytest
from helpers import BOUNDED, UNBOUNDED, Quadratic, Recorded, assert_solved, simplex
from numpy.testing import assert_allclose

from pvmin import minimize_pvm
from pvmin.domains import Hull

STEPS = ["armijo", "exact", "lipschitz", "fixed", "divergent"]
#: Its Hessian's largest eigenvalue is 2, and its minimum lies inside the simplex.
BOWL = Quadratic(np.diag([1.0, 1.5, 2.0]), np.array([0.5, 0.3, 0.2]))
CORNER = np.array([0.0, 0.0, 1.0])


def iterates(f, x0, region, **options):
    seen = Recorded(lambda x: None)
    given = {"accelerate": False, "callback": seen} | region.keywords() | options
    result = minimize_pvm(f, x0, f.jac, **given)
    return np.array([x0, *seen.points]), result


def paper_problem(m):
    """The quadratic of the paper's first tables, on the simplex of total 10."""
    i = np.arange(1, m + 1)
    matrix = np.triu(np.outer(np.sin(i), np.cos(i)), 1)
    matrix += matrix.T
    return Quadratic(matrix + np.diag(np.abs(matrix).sum(axis=0) + 1), np.zeros(m)), simplex(m, 10)


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("name", ["simplex", "box", "few vertices"])
def test_every_step_rule_converges(name, step):
    region = BOUNDED[name]
    f, x0 = Quadratic.random(region.size, seed=1, condition=2), np.zeros(region.size)
    gap_tol = 0.05 if step in ("fixed", "divergent") else 1e-6
    options = {"step": step, "lipschitz": 2, "gap_tol": gap_tol, "maxiter": 3000}
    _, result = iterates(f, x0, region, **options)
    assert result.success, result.message
    assert result.fun - region.slsqp(f, x0, f.jac).fun <= gap_tol


@pytest.mark.parametrize("step", STEPS)
def test_every_step_rule_goes_with_the_correction(step):
    result = minimize_pvm(BOWL, CORNER, BOWL.jac, step=step, lipschitz=2, **simplex(3).keywords())
    assert_solved(result, BOWL.centre)


@pytest.mark.parametrize("variant", ["pvm", "mdm", "cgm"])
@pytest.mark.parametrize("name", BOUNDED)
def test_every_variant_converges(name, variant):
    region = BOUNDED[name]
    f, x0 = Quadratic.random(region.size, seed=1, condition=2), np.zeros(region.size)
    _, result = iterates(f, x0, region, variant=variant, gap_tol=1e-2)
    assert result.success, result.message
    assert region.gap(f.jac(result.x), result.x) <= 1e-2


@pytest.mark.parametrize("name", UNBOUNDED)
def test_the_plain_method_on_unbounded_sets(name):
    region = UNBOUNDED[name]
    f, x0 = Quadratic.random(region.size, seed=1, condition=2), np.zeros(region.size)
    _, result = iterates(f, x0, region, gap_tol=1e-4, maxiter=2000)
    assert_solved(result, region.slsqp(f, x0, f.jac).x, atol=1e-2)


def test_the_plain_method_meets_the_default_stop():
    assert_solved(iterates(BOWL, CORNER, simplex(3))[1], BOWL.centre)


def test_one_pair_and_one_callback_for_each_iteration():
    f, region = paper_problem(10)
    path, result = iterates(f, np.ones(10), region, gap_tol=0.1)
    assert len(path) - 1 == result.nit > 5
    assert ((np.abs(np.diff(path, axis=0)) > 1e-12).sum(axis=1) == 2).all()


@pytest.mark.parametrize("options", [{}, {"beta": 0.1, "theta": 0.8}, {"beta": 0.9, "theta": 0.3}])
def test_armijo_takes_the_longest_passing_step(options):
    beta, theta = options.get("beta", 0.5), options.get("theta", 0.5)
    path, _ = iterates(BOWL, CORNER, simplex(3), maxiter=6, **options)
    for x, move in zip(path, np.diff(path, axis=0), strict=False):
        direction = np.eye(3)[move.argmax()] - np.eye(3)[move.argmin()]
        length = x[move.argmin()]
        while BOWL(x + length * direction) > BOWL(x) + beta * length * BOWL.jac(x) @ direction:
            length *= theta
        assert_allclose(move, length * direction, atol=1e-14)


def test_the_exact_step_levels_the_pairs_derivatives():
    path, _ = iterates(BOWL, CORNER, simplex(3), step="exact", maxiter=6)
    for x, move in zip(path[1:], np.diff(path, axis=0), strict=True):
        assert BOWL.jac(x) @ move == pytest.approx(0, abs=1e-9)


def test_the_lipschitz_step_follows_its_formula():
    path, _ = iterates(BOWL, CORNER, simplex(3), step="lipschitz", lipschitz=4, beta=0.2, maxiter=6)
    for x, move in zip(path, np.diff(path, axis=0), strict=False):
        slope = BOWL.jac(x)[move.argmax()] - BOWL.jac(x)[move.argmin()]
        assert move.max() == pytest.approx(-(1 - 0.2) * slope / (4 * 2))


@pytest.mark.parametrize(
    ("step", "lengths"), [("fixed", [0.05, 0.05, 0.05]), ("divergent", [0.1, 0.05, 0.1 / 3])]
)
def test_steps_without_a_search_follow_the_tolerances(step, lengths):
    path, _ = iterates(BOWL, CORNER, simplex(3), step=step, delta0=0.5, epsilon0=0.1, maxiter=3)
    assert_allclose(np.diff(path, axis=0).max(axis=1), lengths)


@pytest.mark.parametrize("variant", ["mdm", "cgm"])
def test_the_baselines_repeat_a_direct_implementation(variant):
    f, region = paper_problem(10)
    path, _ = iterates(f, np.ones(10), region, variant=variant, maxiter=15)
    x, axes = np.ones(10), np.eye(10)
    for point in path[1:]:
        gradient = f.jac(x)
        best, worst = gradient.argmin(), np.where(x > 1e-12, gradient, -np.inf).argmax()
        move = x[worst] * (axes[best] - axes[worst]) if variant == "mdm" else 10 * axes[best] - x
        while f(x + move) > f(x) + 0.5 * gradient @ move:
            move = move / 2
        x = x + move
        assert_allclose(point, x, atol=1e-10)
    assert len(path) == 16


@pytest.mark.parametrize("nu", [0.5, 0.2])
def test_proposition_4_1_bounds_the_gap_at_the_end_of_each_stage(nu):
    (f, region), delta0, epsilon0 = paper_problem(8), 4.0, 0.05
    options = {"delta0": delta0, "epsilon0": epsilon0, "nu": nu, "return_history": True}
    path, result = iterates(f, 10 * np.eye(8)[0], region, gap_tol=1e-4, **options)
    stages = result.history["stage"]
    ends = [k for k in np.diff(stages).nonzero()[0] if stages[k]]
    assert len(ends) >= 5
    for k in ends:
        # Stages without a step may be left out, which only makes the tolerances smaller.
        delta, epsilon = np.array([delta0, epsilon0]) * nu ** (stages[k] - 1)
        scores, weights = 10 * f.jac(path[k]), path[k] / 10
        assert scores[weights >= epsilon].max() - scores.min() < delta
        assert weights @ scores - scores.min() <= delta + 2 * 8 * epsilon * np.abs(scores).max()


def test_the_first_stage_moves_only_heavy_donors_along_steep_pairs():
    f, region = paper_problem(8)
    options = {"delta0": 40.0, "epsilon0": 0.1, "return_history": True, "maxiter": 30}
    path, result = iterates(f, 10 * np.eye(8)[0], region, **options)
    first = (result.history["stage"][1:] == 1).nonzero()[0]
    assert len(first) >= 2
    for k in first:
        move, scores = path[k + 1] - path[k], 10 * f.jac(path[k])
        assert path[k][move.argmin()] / 10 >= 0.1
        assert scores[move.argmin()] - scores[move.argmax()] >= 40


@pytest.mark.parametrize("name", ["capped simplex", "few vertices", "transport", "pyramid"])
def test_proposition_2_2_a_weight_can_move_to_any_vertex_within_the_set(name):
    region = BOUNDED[name]
    f = Quadratic.random(region.size, seed=1)
    f.centre = np.mean([region.lowest(row) for row in f.hessian], axis=0)
    result = minimize_pvm(f, np.zeros(region.size), f.jac, return_weights=True, **region.keywords())
    donors = np.eye(len(result.weights)) @ result.vertices
    assert len(donors) > 1
    for receiver in map(region.lowest, -f.hessian):
        moved = result.x + result.weights[:, None] * (receiver - donors)
        assert region.misses(moved).max() <= 1e-10
        assert (moved >= region.lower - 1e-10).all() and (moved <= region.upper + 1e-10).all()


@pytest.mark.parametrize("accelerate", [True, False])
def test_atoms_need_not_be_extreme_or_distinct(accelerate):
    points = [[0.5, 0.5], [0, 0], [1, 0], [0, 1], [1, 1], [1, 0.5], [1, 1], [0.2, 0.7]]
    f = Quadratic.distance([2, 0.25])
    result = minimize_pvm(f, [0.5, 0.5], f.jac, domain=Hull(points), accelerate=accelerate)
    assert_solved(result, [1, 0.25])


class Partials:
    def __init__(self, f):
        self.f, self.count, self.calls = f, 0, 0

    def __call__(self, x, indices):
        self.count, self.calls = self.count + len(indices), self.calls + 1
        return self.f.jac(x)[indices]


def test_the_pair_search_needs_far_fewer_derivatives_than_the_full_scan():
    (f, region), counts = paper_problem(50), {}
    for variant in ("pvm", "mdm"):
        partial = Partials(f)
        options = {"partial": partial, "variant": variant, "accelerate": False, "gap_tol": 0.1}
        result = minimize_pvm(f, np.full(50, 0.2), **options, **region.keywords())
        assert result.success and region.gap(f.jac(result.x), result.x) <= 0.1
        assert result.npartial == partial.count > partial.calls
        counts[variant] = partial.count
    assert counts["pvm"] <= counts["mdm"] / 2


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("name", ["box", "weighted simplex", "product", "few vertices", "polytope"])
def test_partial_stands_in_for_jac(name, accelerate):
    region = BOUNDED[name]
    f, x0 = Quadratic.random(region.size, seed=1, condition=2), np.zeros(region.size)
    partial = Partials(f)
    options = {"partial": partial, "accelerate": accelerate, "gap_tol": 1e-3}
    result = minimize_pvm(f, x0, **options, **region.keywords())
    assert result.success and region.gap(f.jac(result.x), result.x) <= 1e-3
    assert result.npartial == partial.count > 0
    assert_allclose(result.jac, f.jac(result.x))


def test_partial_receives_args():
    result = minimize_pvm(
        lambda x, centre: (x - centre) @ (x - centre),
        CORNER,
        args=(BOWL.centre,),
        partial=lambda x, indices, centre: 2 * (x - centre)[indices],
        accelerate=False,
        **simplex(3).keywords(),
    )
    assert_solved(result, BOWL.centre)
