"""The correction, with its own curvature and with the user's."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import (
    SETS,
    Polyhedron,
    Quadratic,
    Recorded,
    assert_solved,
    banded,
    polytope,
    project_on_row,
    simplex,
)
from scipy.optimize import BFGS, SR1, minimize, rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse.linalg import aslinearoperator

from pvmin import minimize_pvm, pvm
from pvmin.domains import Hull, L1Ball

FORMS = {
    "dense": lambda matrix: {"hess": lambda x: matrix},
    "csr_array": lambda matrix: {"hess": lambda x: sp.csr_array(matrix)},
    "coo_matrix": lambda matrix: {"hess": lambda x: sp.coo_matrix(matrix)},
    "operator": lambda matrix: {"hess": lambda x: aslinearoperator(matrix)},
    "hessp": lambda matrix: {"hessp": lambda x, p: matrix @ p},
}


def stiff(region, condition):
    """A quadratic whose minimum lies on a face of high dimension."""
    f = Quadratic.random(region.size, condition=condition)
    f.centre = 0.5 + 0.1 * f.centre
    return f


@pytest.mark.parametrize("region", [simplex(10, 5), polytope(10, 3)], ids=["simplex", "polytope"])
def test_the_correction_saves_most_evaluations(region):
    f = stiff(region, 30)
    given = {"fun": f, "x0": np.zeros(10), "jac": f.jac, "gap_tol": 1e-3} | region.keywords()
    fast = minimize_pvm(**given)
    assert fast.success
    assert minimize_pvm(**given, accelerate=False, maxfev=5 * fast.nfev).status == 9


@pytest.mark.parametrize("seed", range(12))
def test_a_quadratic_takes_little_more_than_a_step_for_each_variable(seed):
    f = Quadratic.random(12, seed=seed, condition=1e3)
    result = minimize_pvm(f, np.zeros(12), f.jac)
    assert_solved(result, f.centre)
    # The steps, the noise, and a probe of each direction.
    assert result.nfev <= (12 + 8) + 8 + 12


def test_a_separable_objective_is_solved_at_the_secant_methods_rate():
    """Each term of the sum is least where its slope meets the multiplier, which is 1."""
    rate = np.geomspace(0.3, 3, 200)
    answer = -np.log(rate) / rate
    result = minimize_pvm(
        lambda x: np.exp(rate * x).sum(),
        np.full(200, answer.mean()),
        lambda x: rate * np.exp(rate * x),
        **Polyhedron(np.ones(200), answer.sum(), answer.sum(), -np.inf).keywords(),
    )
    assert_solved(result, answer)
    assert result.nfev <= 16


def test_curvatures_many_decades_apart_do_not_shorten_the_step():
    rate = np.linspace(1, 60, 5)
    answer = -np.log(rate) / rate
    result = minimize_pvm(
        lambda x: np.exp(rate * x).sum(),
        answer.mean() + np.linspace(-0.5, 0.5, 5),
        lambda x: rate * np.exp(rate * x),
        **Polyhedron(np.ones(5), answer.sum(), answer.sum(), -np.inf).keywords(),
    )
    assert_solved(result, answer)
    assert result.nfev <= 90


@pytest.mark.parametrize("seed", range(3))
def test_slacks_do_not_disturb_a_separable_objectives_curvature(seed):
    rng, order = np.random.default_rng(seed), np.diff(np.eye(10), axis=0)
    weight, centre = rng.uniform(1, 30, 10), np.linspace(-1, 1, 10) + rng.normal(0, 0.3, 10)
    region = Polyhedron(order, 0, np.inf, -6, 6)

    def f(x):
        return weight @ np.cosh(x - centre)

    def jac(x):
        return weight * np.sinh(x - centre)

    result = minimize_pvm(f, np.zeros(10), jac, **region.keywords())
    assert_solved(result, region.slsqp(f, np.zeros(10), jac).x)
    assert result.nfev <= 22


def test_a_dense_starts_support_is_shed_quickly():
    point = np.append([0.5, 0.3, 0.2], -np.linspace(0.01, 1, 1997))
    result = minimize_pvm(
        lambda x: (x - point) @ (x - point),
        np.full(2000, 1 / 2000),
        lambda x: 2 * (x - point),
        **simplex(2000).keywords(),
    )
    assert_solved(result, np.maximum(point, 0))
    assert np.count_nonzero(result.x) == 3 and result.nfev <= 60


@pytest.mark.parametrize("size", [200, 20_000])
@pytest.mark.parametrize("signed", [False, True])
def test_many_variables_change_bounds_at_once_whichever_is_between_them(size, signed):
    row = np.where(signed * np.arange(size) % 2, -1.0, 1.0)
    point = 100 * np.append(-5, np.random.default_rng(0).normal(size=size - 1))
    x0 = np.append(0.5, np.arange(1, size) % 2 * (not signed))
    result = minimize_pvm(
        lambda x: (x - point) @ (x - point),
        x0,
        lambda x: 2 * (x - point),
        maxfev=25,
        **Polyhedron(row, row @ x0, row @ x0, 0, 1).keywords(),
    )
    assert_solved(result, project_on_row(point, row, row @ x0, 0, 1), atol=1e-2)


@pytest.mark.parametrize("blocks", [1, 3])
@pytest.mark.parametrize("start", ["dense", "vertex", "warm"])
def test_a_sparse_answer_among_many_variables(start, blocks):
    """The gradient at the planted answer is 0 on its support, and positive elsewhere."""
    size, rng = 6000, np.random.default_rng(blocks)
    hessian = banded([-1.0, 2.1, -1], [-1, 0, 1], (size, size))
    rows = np.arange(size) % blocks == np.arange(blocks)[:, None]
    answer = rng.random(size) * (np.arange(size) % 500 < 20)
    slope, sums = rng.uniform(0.01, 1, size) * (answer == 0), rows @ answer

    def fg(x):
        bend = hessian @ (x - answer)
        return (x - answer) @ (bend / 2 + slope), bend + slope

    x0 = np.append(sums, np.zeros(size - blocks)) if start == "vertex" else np.ones(size)
    given = {"fun": fg, "x0": x0, "jac": True} | Polyhedron(rows, sums, sums, 0).keywords()
    earlier = minimize_pvm(**given, maxfev=25) if start == "warm" else None
    assert_solved(minimize_pvm(**given, warm_start=earlier, maxfev=200), answer, atol=1e-4)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "region",
    [
        simplex(30, 15),
        polytope(30, 6),
        Polyhedron.box(30, [0.5] + [-np.inf] * 29, [0.5] + [9] * 29),
    ],
    ids=["simplex", "polytope", "fixed and free"],
)
def test_second_derivatives_save_evaluations(region, form):
    f = stiff(region, 1e4)
    given = {"fun": f, "x0": np.zeros(30), "jac": f.jac} | region.keywords()
    without = minimize_pvm(**given)
    result = minimize(method=pvm, **given, **FORMS[form](f.hessian))
    assert_solved(result, without.x, atol=1e-4)
    # Either way, the stop probes each direction of a small face.
    assert result.nfev - 30 <= (without.nfev - 30) / 2


@pytest.mark.parametrize("form", ["dense", "csr_array", "hessp"])
@pytest.mark.parametrize("wrong", [-1, 0, np.nan, 1e-6, 1e6], ids=lambda factor: f"times {factor}")
@pytest.mark.parametrize("name", ["simplex", "polytope", "hyperplane"])
def test_a_wrong_hessian_never_changes_the_answer(name, wrong, form):
    region = SETS[name]
    f, x0 = Quadratic.random(region.size, seed=3), np.zeros(region.size)
    given = FORMS[form](wrong * f.hessian) | region.keywords()
    result = minimize_pvm(f, x0, f.jac, maxfev=1000, **given)
    assert_solved(result, region.slsqp(f, x0, f.jac).x)


@pytest.mark.parametrize("wrong", [1e6, 1e12])
def test_differences_do_not_bear_out_a_hessian_that_is_far_too_stiff(wrong):
    region, matrix = Polyhedron.box(6, 0, 1), 4 * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1)
    x0, pull = np.full(6, 1 / 6), 3 * np.random.default_rng(6).normal(size=6)

    def fun(x):
        return x @ matrix @ x / 2 - pull @ x + np.sum(x**4) / 10

    def hess(x):
        return wrong * (matrix + np.diag(1.2 * x**2))

    result = minimize_pvm(fun, x0, hess=hess, maxfev=1000, **region.keywords())
    assert_solved(result, region.slsqp(fun, x0, lambda x: matrix @ x - pull + 0.4 * x**3).x)


@pytest.mark.parametrize("given", [{"hess": rosen_hess}, {"hessp": rosen_hess_prod}])
def test_a_start_where_the_hessian_is_indefinite(given):
    region, x0 = Polyhedron(np.ones(4), 4, 4, 0), np.array([0.1, 1.9, 0.2, 1.8])
    assert np.linalg.eigvalsh(rosen_hess(x0))[0] < 0
    assert_solved(minimize_pvm(rosen, x0, rosen_der, **given, **region.keywords()), np.ones(4))


@pytest.mark.parametrize("form", ["dense", "csr_array"])
@pytest.mark.parametrize("region", [simplex(25), polytope(25, 6)], ids=["simplex", "polytope"])
def test_a_matrix_solves_a_stiff_quadratic_in_one_step(region, form):
    f = stiff(region, 1e6)
    given = {"jac": f.jac} | region.keywords()
    result = minimize_pvm(f, np.zeros(25), **given, **FORMS[form](f.hessian))
    assert result.success and result.nit == 1
    assert region.gap(f.jac(result.x), result.x) <= 1e-8 * result.fun


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_dense_matrix_finds_a_sparse_answer_in_a_few_calls(order):
    rng, region = np.random.default_rng(0), simplex(400)
    loadings = rng.normal(1, 0.5, (400, 5))
    f = Quadratic(loadings @ loadings.T + np.diag(rng.uniform(1, 9, 400)), np.zeros(400))
    hess = Recorded(lambda x: np.array(f.hessian, order=order))
    result = minimize_pvm(f, np.full(400, 1 / 400), f.jac, hess=hess, **region.keywords())
    assert result.success and region.gap(f.jac(result.x), result.x) <= 1e-10 * result.fun
    assert result.nfev <= 5 and hess.calls == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_true_hessian_that_overshoots_is_given_up(seed):
    """Far from its centre, Huber's smooth loss is nearly straight."""
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(75, 150)) * np.geomspace(1, 10, 75)[:, None]
    target = matrix @ rng.normal(size=150)

    def losses(x):
        return np.sqrt(1 + (matrix @ x - target) ** 2)

    result = minimize_pvm(
        lambda x: losses(x).sum(),
        np.zeros(150),
        lambda x: (matrix @ x - target) / losses(x) @ matrix,
        hess=lambda x: matrix.T / losses(x) ** 3 @ matrix,
        maxfev=1000,
    )
    assert result.success and result.fun == pytest.approx(75, rel=1e-9)


def test_hess_is_called_at_feasible_points_and_overrides_hessp():
    region, f = SETS["polytope"], Quadratic.random(12)
    hess = Recorded(lambda x: f.hessian)
    given = {"hess": hess, "hessp": lambda x, p: pytest.fail("called")} | region.keywords()
    assert minimize_pvm(f, np.zeros(12), f.jac, **given).success and hess.calls
    region.assert_contains(hess.points)


def test_hessp_may_overwrite_its_arguments_and_receives_args():
    f = Quadratic.random(8, condition=1e3)

    def hessp(x, p, unit):
        product = unit * f.hessian @ p
        x[:] = p[:] = np.nan
        return product

    result = minimize_pvm(
        lambda x, unit: unit * f(x),
        np.zeros(8),
        lambda x, unit: unit * f.jac(x),
        args=3,
        hessp=hessp,
    )
    assert_solved(result, f.centre)


@pytest.mark.parametrize("hess", ["2-point", "3-point", "cs", BFGS(), SR1()])
def test_scipys_stand_ins_for_hess_mean_the_default(hess):
    f = Quadratic.random(6)
    given = {"fun": f, "x0": np.zeros(6), "jac": f.jac, "method": pvm} | simplex(6).keywords()
    assert_solved(minimize(**given, hess=hess), minimize(**given).x, atol=0)


class Cube:
    def vertex(self, c):
        return (c < 0).astype(float)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "domain", [L1Ball(5), Hull(np.eye(6, 5)), Cube()], ids=["L1Ball", "Hull", "oracle"]
)
def test_second_derivatives_over_a_hull(domain, form):
    f = Quadratic(Quadratic.random(5, condition=1e3).hessian, np.full(5, 0.1))
    assert_solved(
        minimize_pvm(f, np.zeros(5), f.jac, domain=domain, **FORMS[form](f.hessian)), f.centre
    )
