"""The sets of pvmin.domains."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import (
    EXACT,
    Polyhedron,
    Quadratic,
    Recorded,
    assert_solved,
    birkhoff,
    dense,
    diagonal,
    simplex,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag
from scipy.sparse.linalg import aslinearoperator
from scipy.spatial import ConvexHull

from pvmin import minimize_pvm
from pvmin.domains import Birkhoff, Box, Hull, L1Ball, Product, Simplex

POINTS = np.random.default_rng(0).normal(size=(15, 3))


def hull(points):
    facets = ConvexHull(points).equations
    return Polyhedron(facets[:, :-1], -np.inf, -facets[:, -1])


def l1_ball(n, radius):
    return Polyhedron(list(itertools.product([-1, 1], repeat=n)), -np.inf, radius)


def product(*parts):
    sides = ("low", "high", "lower", "upper")
    joined = (np.concatenate([getattr(part, side) for part in parts]) for side in sides)
    return Polyhedron(block_diag(*(part.matrix for part in parts)), *joined)


#: Each set, and the same set as constraints.
SHIPPED = {
    "Simplex": (Simplex(5, 2.0), simplex(5, 2)),
    "Box": (Box(-0.5, [0, 1, -0.5, 2]), Polyhedron.box(4, -0.5, [0, 1, -0.5, 2])),
    "Hull": (Hull(POINTS), hull(POINTS)),
    "sparse Hull": (Hull(sp.csr_matrix(POINTS)), hull(POINTS)),
    "L1Ball": (L1Ball(4, 0.7), l1_ball(4, 0.7)),
    "Birkhoff": (Birkhoff(4), birkhoff(4)),
    "Product": (
        Product(Simplex(3), Product(L1Ball(2), Box([0], [1])), Birkhoff(2)),
        product(simplex(3), l1_ball(2, 1), Polyhedron.box(1, 0, 1), birkhoff(2)),
    ),
}
each_set = pytest.mark.parametrize("name", SHIPPED)


@each_set
def test_the_oracle_agrees_with_linprog(name):
    domain, region = SHIPPED[name]
    for cost in np.random.default_rng(1).normal(size=(8, region.size)):
        assert_allclose(domain.vertex(cost), region.lowest(cost), atol=1e-9)
    region.assert_contains(domain.vertex([0] * region.size))


@each_set
def test_a_cost_of_the_wrong_size_is_refused(name):
    domain, region = SHIPPED[name]
    with pytest.raises(ValueError, match=f"shape.*expected.*{region.size}"):
        domain.vertex(np.ones(region.size + 1))
    with pytest.raises(ValueError, match=f"domain.*{region.size}.*x0"):
        minimize_pvm(np.sum, np.ones(region.size + 1), domain=domain)


@EXACT
@each_set
def test_the_answer_is_slsqps_from_a_start_outside(name, exact):
    domain, region = SHIPPED[name]
    f, x0 = Quadratic.random(region.size, seed=1), np.full(region.size, 5.0)
    fun = Recorded(f)
    result = minimize_pvm(fun, x0, exact and f.jac, domain=domain)
    assert_solved(result, region.slsqp(f, 0 * x0, f.jac).x)
    region.assert_contains(fun.points)
    assert not exact or result.gap >= region.gap(result.jac, result.x)


@pytest.mark.parametrize("variant", ["pvm", "mdm", "cgm"])
@each_set
def test_the_plain_methods(name, variant):
    domain, region = SHIPPED[name]
    f = Quadratic.random(region.size, seed=1, condition=2)
    options = {"variant": variant, "accelerate": False, "gap_tol": 0.03, "domain": domain}
    result = minimize_pvm(f, np.zeros(region.size), f.jac, **options)
    assert result.success and region.gap(f.jac(result.x), result.x) <= 0.03
    region.assert_contains(result.x)


@each_set
def test_a_start_inside_is_kept(name):
    domain, region = SHIPPED[name]
    costs = np.random.default_rng(2).normal(size=(5, region.size))
    x0, fun = np.mean([domain.vertex(cost) for cost in costs], axis=0), Recorded(np.sum)
    minimize_pvm(fun, x0, np.ones_like, domain=domain, maxiter=0)
    assert_allclose(fun.points[0], x0, atol=1e-12)


@each_set
def test_weights(name):
    domain, region = SHIPPED[name]
    f = Quadratic.random(region.size, seed=1)
    f.centre *= 0.2
    result = minimize_pvm(f, np.zeros(region.size), f.jac, domain=domain, return_weights=True)
    assert 0 < len(result.weights) <= region.size + 1 and (result.weights > 0).all()
    assert_allclose(result.weights.sum(), 1)
    assert_allclose(result.weights @ result.vertices, result.x, atol=1e-11)
    region.assert_contains(dense(result.vertices))


@pytest.mark.parametrize("name", ["Simplex", "Box"])
def test_a_shipped_set_runs_as_the_detected_structure_does(name):
    domain, region = SHIPPED[name]
    f, x0 = Quadratic.random(region.size, seed=1), np.zeros(region.size)
    shipped = minimize_pvm(f, x0, f.jac, domain=domain)
    detected = minimize_pvm(f, x0, f.jac, **region.keywords())
    assert_array_equal(shipped.x, detected.x)
    assert shipped.nfev == detected.nfev


def test_the_lasso_answer_has_exact_zeros():
    f = Quadratic.distance([3, -2.5, 0.5, -1, 0])
    result = minimize_pvm(f, np.zeros(5), f.jac, domain=L1Ball(5, 2))
    assert_solved(result, [1.25, -0.75, 0, 0, 0])
    assert not result.x[2:].any()


LASSO = Quadratic.distance([3, -2.5, 0.5])
DERIVATIVES = {
    "jac=True": {"fun": lambda x: (LASSO(x), LASSO.jac(x)), "jac": True},
    "partial": {"partial": lambda x, indices: LASSO.jac(x)[indices]},
    "by parts": {"partial": lambda x, indices: LASSO.jac(x)[indices], "accelerate": False},
    "hess": {"jac": LASSO.jac, "hess": lambda x: np.eye(3)},
    "sparse hess": {"jac": LASSO.jac, "hess": lambda x: diagonal(np.ones(3))},
    "operator": {"jac": LASSO.jac, "hess": lambda x: aslinearoperator(np.eye(3))},
    "hessp": {"jac": LASSO.jac, "hessp": lambda x, p: p},
    "differences": {},
}


@pytest.mark.parametrize("name", DERIVATIVES)
@pytest.mark.parametrize("domain", [L1Ball(3, 2), Hull(2 * np.r_[np.eye(3), -np.eye(3)])])
def test_a_set_of_weights_speaks_in_the_users_variables(domain, name):
    states = []
    given = {"fun": LASSO, "callback": lambda x, state: states.append(state)} | DERIVATIVES[name]
    result = minimize_pvm(x0=np.zeros(3), domain=domain, **given)
    assert_solved(result, [1.25, -0.75, 0])
    assert_allclose(result.jac, [-1.75, 1.75, -0.5], atol=1e-4)
    assert result.multipliers.shape == (0,) and result.bound_multipliers.shape == (3,)
    assert {(state.x.shape, state.grad.shape) for state in states} == {((3,), (3,))}
    assert_allclose([state.fun for state in states], [LASSO(state.x) for state in states])


def test_hess_inv_on_a_face_of_the_ball():
    result = minimize_pvm(LASSO, np.zeros(3), LASSO.jac, domain=L1Ball(3, 2), return_hess_inv=True)
    assert_allclose(result.hess_inv, np.outer([1, 1, 0], [1, 1, 0]) / 2, atol=1e-5)


def test_workers_can_unpickle_the_objective_over_weights():
    given = {"args": (3,), "domain": Hull(np.eye(3)), "workers": 2}
    assert_solved(minimize_pvm(np.linalg.norm, [0.8, 0.1, 0.1], **given), np.full(3, 1 / 3))


def test_a_wrong_gradient_is_measured_against_the_users_variables():
    with pytest.raises(ValueError, match=r"jac.*\(2,\).*expected 3"):
        minimize_pvm(LASSO, np.zeros(3), lambda x: x[:2], domain=L1Ball(3))


def test_a_hull_of_one_point():
    assert_solved(minimize_pvm(np.sum, [0, 0], domain=Hull([[1, 2]])), [1, 2], atol=0)


def test_a_subclass_with_its_own_vertex_is_obeyed():
    class Doubled(Simplex):
        def vertex(self, c):
            return 2 * super().vertex(c)

    f = Quadratic.distance([1.5, 0.5, -1])
    assert_solved(minimize_pvm(f, [0, 0, 2], f.jac, domain=Doubled(3)), [1.5, 0.5, 0])


@pytest.mark.parametrize(
    ("make", "pattern"),
    [
        (lambda: Simplex(0), "n is 0"),
        (lambda: Simplex(2.5), "n is 2.5"),
        (lambda: Simplex(3, -1), "total is -1"),
        (lambda: L1Ball(3, np.inf), "radius is inf"),
        (lambda: Birkhoff(-2), "n is -2"),
        (lambda: Box([0, 2], [1, 1]), "index 1"),
        (lambda: Box([0, 0], np.inf), "finite"),
        (lambda: Box([0, 0], [1, 1, 1]), "lower|upper"),
        (lambda: Hull([1, 2, 3]), r"points.*\(3,\)"),
        (lambda: Hull([[1, np.nan]]), "points.*nan"),
        (Product, "one or more sets"),
        (lambda: Product([Simplex(2), Simplex(2)]), r"Product\(a, b\)"),
        (lambda: Product(Simplex(2), sizes=[2, 2]), "sizes"),
        (lambda: Product(Simplex(2), Simplex(3), sizes=[3, 2]), "sizes"),
    ],
)
def test_bad_arguments_are_named(make, pattern):
    with pytest.raises(ValueError, match=pattern):
        make()
