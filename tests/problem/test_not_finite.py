"""inf and nan from fun and jac."""

import numpy as np
import pytest
from helpers import EVEN, Polyhedron, assert_solved, birkhoff, portfolio, risk, simplex

from pvmin import minimize_pvm

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
COUNTS = np.array([1.0, 10, 100, 1000])
#: fun, jac and the answer on the simplex.
SINGULAR = {
    "logarithm": (lambda p: -COUNTS @ np.log(p), lambda p: -COUNTS / p, COUNTS),
    "entropy": (lambda p: p @ np.log(p / COUNTS), lambda p: np.log(p / COUNTS) + 1, COUNTS),
    "reciprocal": (lambda p: COUNTS @ (1 / p), lambda p: -COUNTS / p**2, COUNTS**0.5),
    "square root": (
        lambda p: -(COUNTS**0.5) @ p**0.5,
        lambda p: -0.5 * (COUNTS / p) ** 0.5,
        COUNTS,
    ),
}


@pytest.mark.parametrize("mode", ["jac", "differences"])
@pytest.mark.parametrize(
    "x0", [EVEN, [1, 0, 0, 0], [0, 0, 0, 0]], ids=["inside", "vertex", "outside"]
)
@pytest.mark.parametrize("name", SINGULAR)
def test_singular_on_the_boundary(name, x0, mode):
    fun, jac, answer = SINGULAR[name]
    assert_solved(portfolio(fun, x0, jac=jac if mode == "jac" else None), answer / answer.sum())


@pytest.mark.parametrize("step", ["armijo", "exact"])
@pytest.mark.parametrize("name", SINGULAR)
def test_the_plain_method_shortens_its_steps_too(name, step):
    fun, jac, answer = SINGULAR[name]
    options = {"accelerate": False, "step": step, "gap_tol": 1e-3}
    result = portfolio(fun, [1, 0, 0, 0], jac=jac, options=options)
    assert_solved(result, answer / answer.sum(), atol=5e-3)


def test_d_optimal_design_from_a_singular_start():
    design = np.vander(np.linspace(-1, 1, 11), 3)

    def fun(w):
        sign, logarithm = np.linalg.slogdet(design.T @ (w[:, None] * design))
        return -logarithm if sign > 0 else np.inf

    def jac(w):
        return -(design * np.linalg.solve(design.T @ (w[:, None] * design), design.T).T).sum(axis=1)

    result = minimize_pvm(fun, np.eye(11)[5], jac, **simplex(11).keywords())
    assert_solved(result, np.eye(11)[[0, 5, 10]].mean(axis=0))


def test_the_analytic_centre_from_a_degenerate_vertex():
    x0, given = np.eye(4).ravel(), birkhoff(4).keywords()
    result = minimize_pvm(lambda x: -np.log(x).sum(), x0, lambda x: -1 / x, **given)
    assert_solved(result, np.full(16, 0.25))


def test_a_start_on_the_boundary_of_an_unbounded_set():
    given = Polyhedron.box(4, 0, np.inf).keywords()
    result = minimize_pvm(lambda x: x.sum() - COUNTS @ np.log(x), np.zeros(4), **given)
    assert_solved(result, COUNTS, atol=1e-2)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("x0", [0.9, 100])
def test_a_domain_that_no_constraint_states(x0, bad):
    result = minimize_pvm(lambda x: 100 * x[0] - np.log(x[0]) if x[0] > 0 else bad, [x0])
    assert_solved(result, [0.01], atol=1e-6)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"fun": lambda w: np.nan}, "fun returned nan"),
        ({"fun": lambda w: np.inf}, "fun returned inf"),
        ({"jac": lambda w: np.full(4, np.nan)}, "gradient"),
    ],
)
def test_nowhere_finite(given, cause):
    result = portfolio(**given)
    assert (result.success, result.status) == (False, 11)
    assert cause in result.message and "x0" in result.message and result.nfev <= 100
    simplex(4).assert_contains(result.x)


def test_a_wall_of_nan_before_the_answer_is_no_success():
    result = portfolio(lambda w: risk(w) if w[0] <= 0.4 else np.nan, options={"maxfev": 20_000})
    assert result.status in (8, 11) and "finite" in result.message, result.message
    assert result.fun < risk(EVEN)


def test_minus_infinity_means_unbounded():
    result = portfolio(lambda w: np.log(w[0]), jac=lambda w: np.eye(4)[0] / w[0])
    assert result.status == 10 and "unbounded" in result.message


@pytest.mark.parametrize(
    "width, size, count", [(0.3, 200, 1000), (0.1, 200, 1000), (0.3, 8000, 100), (0.05, 8000, 100)]
)
def test_a_mixture_of_narrow_components_is_not_slowed_by_its_poles(width, size, count):
    rng = np.random.default_rng(0)
    sample = rng.choice([-3, 0, 0.5, 4], count) + rng.normal(size=count)
    centres = np.linspace(sample.min(), sample.max(), size)
    density = np.maximum(np.exp(-0.5 * ((sample[:, None] - centres) / width) ** 2) - 1e-30, 0)

    def fg(x):
        return -np.log(density @ x).mean(), -(1 / (density @ x)) @ density / count

    result = minimize_pvm(fg, np.ones(size) / size, True, maxfev=250, **simplex(size).keywords())
    assert result.success
    # At the maximum of the likelihood, no derivative is below -1.
    assert fg(result.x)[1].min() >= -1 - 1e-6


@pytest.mark.parametrize("coupling", [0, 1])
@pytest.mark.parametrize("bound, guard", [(1e-14, 0), (0, 1e-14)], ids=["by a bound", "in fun"])
def test_a_guarded_logarithm_is_treated_as_a_pole(bound, guard, coupling):
    """The planted answer spans eight decades, and its gradient is 0."""
    rng = np.random.default_rng(0)
    answer, mix = 10 ** rng.uniform(-8, 0, 100), coupling * rng.random((5, 100)) / 5
    rows = birkhoff(10).matrix

    def fg(x):
        log, off = np.log((x + guard) / (answer + guard)), mix @ (x - answer)
        return (x + guard) @ (log - 1) + 10 * off @ off, log + 20 * off @ mix

    sums = rows @ answer
    x0 = np.outer(sums[:10], sums[10:]).ravel() / answer.sum()
    result = minimize_pvm(fg, x0, True, **Polyhedron(rows, sums, sums, bound).keywords())
    assert_solved(result, answer)
    assert result.nfev <= (400 if coupling else 160)


@pytest.mark.parametrize("x0", [20.0, 300.0, 5000.0])
def test_an_underflow_far_beyond_the_minimum_is_not_an_endless_fall(x0):
    result = minimize_pvm(lambda x: np.hypot(1, x[0]) if x[0] > -3 else -np.inf, [x0])
    assert result.success and result.fun == pytest.approx(1)
