"""return_weights on sets given by constraints."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import BOUNDED, UNBOUNDED, Polyhedron, Quadratic, Recorded, birkhoff, dense, simplex
from numpy.testing import assert_allclose

from pvmin import minimize_pvm

REGIONS = BOUNDED | {
    "one point": Polyhedron([[1, 1], [1, -1]], [3, 1], [3, 1]),
    "fixed variable": Polyhedron(np.ones(4), 1, 1, [0.2, 0, 0, 0], [0.2, 1, 1, 1]),
    "bounded by rows alone": Polyhedron([[1, 1], [1, -1]], -1, 1),
    "shifted simplex": Polyhedron([1, 2, -1], 1, 1, [-1, -1, -np.inf], [np.inf, np.inf, 2]),
    "assignment": birkhoff(5),
}


@pytest.mark.parametrize(
    "mode",
    [{}, {"jac": None}, {"accelerate": False, "maxiter": 30}, {"maxfev": 2}],
    ids=["default", "differences", "plain", "cut off"],
)
@pytest.mark.parametrize("name", REGIONS)
def test_x_is_split_into_few_true_vertices(name, mode):
    region = REGIONS[name]
    n, f = region.size, Quadratic.random(region.size)
    f.centre = 0.2 + 0.2 * f.centre
    given = {"jac": f.jac, "return_weights": True} | region.keywords() | mode
    result = minimize_pvm(f, np.zeros(n), **given)
    vertices = dense(result.vertices)

    assert vertices.shape == (len(result.weights), n) and len(vertices) <= n + 1
    assert (result.weights > 0).all()
    assert_allclose(result.weights.sum(), 1, rtol=1e-13)
    assert_allclose(result.weights @ result.vertices, result.x, rtol=0, atol=1e-11)
    region.assert_contains(vertices)
    normals = np.vstack([region.matrix, np.eye(n)])
    sides = np.array([np.append(region.low, region.lower), np.append(region.high, region.upper)])
    for z in vertices:
        active = np.abs(sides - normals @ z).min(axis=0) < 1e-9
        assert np.linalg.matrix_rank(normals[active]) == n, f"{z} is not a vertex"


def test_on_a_weighted_simplex_the_weights_are_the_scaled_coordinates():
    a, f = np.array([1.0, 2, 4]), Quadratic.distance([1, 1.5, 1.5])
    given = Polyhedron(a, 10, 10, 0).keywords()
    result = minimize_pvm(f, np.zeros(3), f.jac, return_weights=True, **given)
    order = dense(result.vertices).argmax(axis=1).argsort()
    assert_allclose(dense(result.vertices)[order], np.diag(10 / a))
    assert_allclose(result.weights[order], a * result.x / 10)


def test_many_vertices_are_stored_sparse():
    n = 3000
    given = {"return_weights": True} | simplex(n).keywords()
    result = minimize_pvm(lambda x: x @ x, np.full(n, 1 / n), lambda x: 2 * x, **given)
    assert sp.issparse(result.vertices) and result.vertices.nnz == n
    assert_allclose(result.weights @ result.vertices, result.x)


@pytest.mark.parametrize("name", UNBOUNDED)
def test_an_unbounded_set_is_refused_before_any_work(name):
    region, fun = UNBOUNDED[name], Recorded(lambda x: x @ x)
    with pytest.raises(ValueError, match=r"return_weights.*bounded"):
        minimize_pvm(fun, np.zeros(region.size), return_weights=True, **region.keywords())
    assert fun.calls == 0
