"""domain= with the user's own oracle."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import Polyhedron, Quadratic, Recorded, assert_solved, dense, polytope
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, minimize
from scipy.sparse.csgraph import dijkstra

from pvmin import minimize_pvm, pvm
from pvmin.domains import Product, Simplex

F = Quadratic.distance([0.3, 1.4, -0.2, 0.8])
ANSWER = [0.3, 1, 0, 0.8]


class Oracle:
    def __init__(self, vertex):
        self.vertex = Recorded(vertex)


def cube(c):
    return (c < 0).astype(float)


def solve(vertex=cube, **given):
    return minimize_pvm(F, np.zeros(4), F.jac, domain=Oracle(vertex), **given)


@pytest.mark.parametrize(
    "wrap",
    [
        list,
        np.atleast_2d,
        np.int8,
        np.bool_,
        lambda z: sp.csr_array(z[None]),
        lambda z: sp.csc_matrix(z).T,
    ],
)
def test_vertices_may_be_dense_or_sparse(wrap):
    assert_solved(solve(lambda c: wrap(cube(c))), ANSWER)


def test_an_oracle_may_overwrite_its_argument_and_reuse_a_buffer():
    buffer = np.zeros(4)

    def careless(c):
        buffer[:], c[:] = cube(c), np.nan
        return buffer

    assert_solved(solve(careless), ANSWER)


def test_through_scipy():
    result = minimize(F, np.zeros(4), jac=F.jac, method=pvm, options={"domain": Oracle(cube)})
    assert_solved(result, ANSWER)


@pytest.mark.parametrize(
    "options",
    [{}, {"return_weights": True, "return_history": True}]
    + [{"variant": name, "accelerate": False, "gap_tol": 0.01} for name in ("pvm", "mdm", "cgm")],
)
def test_the_oracle_gets_only_true_gradients_and_its_calls_are_counted(options):
    region, f = polytope(6, 3), Quadratic.random(6, condition=3)
    oracle, jac = Oracle(region.lowest), Recorded(f.jac)
    result = minimize_pvm(f, np.full(6, 0.5), jac, domain=oracle, **options)
    assert result.success, result.message
    assert result.noracle == oracle.vertex.calls > 0
    gradients = {f.jac(x).tobytes() for x in jac.points}
    assert {c.tobytes() for c in oracle.vertex.points} <= gradients
    assert result.gap >= region.gap(f.jac(result.x), result.x)
    region.assert_contains(jac.points)


def test_known_vertices_are_tried_first_and_repeats_are_recognised():
    f, oracle = (
        Quadratic(Quadratic.random(8).hessian, np.arange(1, 9) / 36),
        Oracle(Simplex(8).vertex),
    )
    options = {"accelerate": False, "return_weights": True, "domain": oracle}
    result = minimize_pvm(f, np.eye(8)[0], f.jac, **options)
    assert_solved(result, f.centre)
    assert result.noracle < result.nit / 2
    assert_allclose(np.sort(result.weights), f.centre, atol=1e-5)


def test_the_correction_keeps_convergence_fast_over_the_hull():
    f = Quadratic(Quadratic.random(20, condition=100).hessian, np.linspace(-0.2, 1.2, 20))
    result = minimize_pvm(f, np.zeros(20), f.jac, domain=Oracle(cube))
    assert_solved(result, Polyhedron.box(20, 0, 1).slsqp(f, np.zeros(20), f.jac).x, atol=1e-4)
    assert result.nfev <= 300 and result.noracle <= 150


def test_a_set_that_is_no_polytope():
    f = Quadratic.distance([3, 0, -4])
    ball = Oracle(lambda c: -c / np.linalg.norm(c))
    assert_solved(minimize_pvm(f, [0, 1, 0], f.jac, domain=ball), [0.6, 0, -0.8], atol=1e-3)


def test_braess_paradox_by_shortest_paths():
    tails, heads = np.array([0, 0, 1, 1, 2]), np.array([1, 2, 2, 3, 3])
    free, slope = np.array([1e-9, 50, 10, 50, 1e-9]), np.array([10, 1, 1, 1, 10])

    def all_or_nothing(times):
        assert (times > 0).all()
        graph = sp.csr_matrix((times, (tails, heads)), shape=(4, 4))
        before, node, flow = dijkstra(graph, indices=0, return_predecessors=True)[1], 3, np.zeros(5)
        while node:
            flow[(tails == before[node]) & (heads == node)], node = 6, before[node]
        return flow

    result = minimize_pvm(
        lambda x: free @ x + slope @ x**2 / 2,
        all_or_nothing(free),
        lambda x: free + slope * x,
        domain=Oracle(all_or_nothing),
    )
    assert_solved(result, [4, 2, 2, 2, 4])


def test_x0_is_trusted():
    fun = Recorded(F)
    minimize_pvm(fun, [0.1, 0.2, 0.3, 0.4], F.jac, domain=Oracle(cube))
    assert_array_equal(fun.points[0], [0.1, 0.2, 0.3, 0.4])


@pytest.mark.parametrize(
    "limit", [{}, {"maxiter": 0}, {"maxfev": 4}, {"accelerate": False, "maxiter": 50}]
)
def test_weights_are_on_the_oracles_vertices_and_x0(limit):
    f, x0 = Quadratic(Quadratic.random(6).hessian, np.linspace(0.1, 0.9, 6)), np.full(6, 0.5)
    result = minimize_pvm(f, x0, f.jac, domain=Oracle(cube), return_weights=True, **limit)
    assert len(result.weights) <= 7 and (result.weights > 0).all()
    assert_allclose(result.weights.sum(), 1)
    assert_allclose(result.weights @ result.vertices, result.x, atol=1e-11)
    assert all(np.isin(z, (0, 1)).all() or (z == x0).all() for z in dense(result.vertices))


def test_a_product_of_a_shipped_set_and_an_oracle():
    f = Quadratic.distance([0.9, 0.3, 0.4, 1.5])
    domain = Product(Simplex(2), Oracle(cube), sizes=[2, 2])
    assert_solved(minimize_pvm(f, [7, 7, 0, 0], f.jac, domain=domain), [0.8, 0.2, 0.4, 1])
    with pytest.raises(ValueError, match="sizes"):
        Product(Simplex(2), Oracle(cube))


def test_partial_with_an_oracle():
    given = {"partial": lambda x, indices: F.jac(x)[indices], "accelerate": False}
    assert_solved(minimize_pvm(F, np.zeros(4), domain=Oracle(cube), **given), ANSWER)


@pytest.mark.parametrize(
    ("vertex", "pattern"),
    [
        (lambda c: np.zeros(3), r"shape \(3,\).*4"),
        (lambda c: np.zeros((2, 2)), r"shape \(2, 2\).*4"),
        (lambda c: None, "None"),
        (np.argmin, "shape"),
        (lambda c: np.full(4, np.nan), "nan"),
        (lambda c: cube(-c), "did not minimize"),
    ],
)
def test_a_faulty_oracle_gets_a_clear_error(vertex, pattern):
    with pytest.raises(ValueError, match=rf"domain\.vertex.*{pattern}"):
        solve(vertex)


def test_an_oracles_exception_passes_through():
    with pytest.raises(KeyError, match="mine"):
        solve(lambda c: {}["mine"])


@pytest.mark.parametrize(
    "given", [{"bounds": [(0, 1)] * 4}, {"constraints": LinearConstraint(np.ones(4), 0, 1)}]
)
def test_domain_does_not_go_with_constraints_or_bounds(given):
    with pytest.raises(ValueError, match=r"domain.*constraints or bounds"):
        solve(**given)


def test_an_oracle_needs_a_gradient():
    with pytest.raises(ValueError, match="jac"):
        minimize_pvm(F, np.zeros(4), domain=Oracle(cube))
