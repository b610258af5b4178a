"""Each factorization is multiplied back."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from optimality import overlapping_rows

from pvmin._core.linalg.matrix import compress
from pvmin._kernels import Normal, update_root


def residual(rng, normal, matrix, variables, weighted=1.0):
    """Of a solve with new weights, as a share of its terms."""
    weight = rng.uniform(0.1, 10, len(variables)) * (rng.random(len(variables)) < weighted)
    diagonal, v = rng.uniform(0.1, 1, matrix.shape[0]), rng.normal(size=matrix.shape[0])
    assert normal.factor(variables, weight, diagonal)
    part, solved = matrix[:, variables], normal.solve(v)
    back = part @ (weight * (part.T @ solved)) + diagonal * solved
    terms = abs(part) @ (weight * (abs(part).T @ abs(solved))) + abs(v)
    return np.abs(back - v).max() / terms.max()


@pytest.mark.parametrize("is_dense", [True, False])
@pytest.mark.parametrize(
    ("m", "n", "density"), [(1, 3, 1), (7, 5, 1), (30, 1200, 0.5), (49, 90, 0.02), (300, 500, 0.01)]
)
def test_normal_equations_as_the_working_set_and_the_weights_change(m, n, density, is_dense):
    rng = np.random.default_rng(m)
    matrix = overlapping_rows(rng, m, n, density)
    normal = Normal(compress(matrix), n, is_dense)
    assert residual(rng, normal, matrix, np.arange(n)) < 1e-12
    for count, weighted in [(n // 2, 1), (n // 8, 1), (n // 8, 0.5), (n, 0.1), (n, 1), (0, 1)]:
        assert residual(rng, normal, matrix, rng.permutation(n)[:count], weighted) < 1e-12


@pytest.mark.parametrize("density", [0, 0.002, 0.01])
def test_cholesky_with_sparse_columns_and_a_dense_block(density):
    rng = np.random.default_rng(0)
    matrix = overlapping_rows(rng, 400, 600, density)
    normal = Normal(compress(matrix), 600, False)
    assert residual(rng, normal, matrix, np.arange(600)) < 1e-12
    assert 0 < normal.layout()[0] < 400


def test_long_columns_are_set_apart():
    rng = np.random.default_rng(0)
    matrix = overlapping_rows(rng, 1100, 1200, 0)
    matrix[:, :2] = rng.normal(size=(1100, 2))
    matrix = sp.csc_array(matrix)
    normal = Normal(compress(matrix), 1200, False)
    # They leave a damping of 1e-9 on the diagonal.
    assert residual(rng, normal, matrix, np.arange(1200)) < 1e-7
    sparse_columns, long_columns = normal.layout()
    assert sparse_columns > 1000 and long_columns == 2


@pytest.mark.parametrize("is_dense", [True, False])
@pytest.mark.parametrize("row", [0, 50, 99])
def test_an_indefinite_matrix_is_reported(row, is_dense):
    normal = Normal(
        compress(overlapping_rows(np.random.default_rng(0), 100, 150, 0)), 150, is_dense
    )
    diagonal = np.where(np.arange(100) == row, -1e3, 1.0)
    assert not normal.factor(np.arange(150), np.ones(150), diagonal)


def model(rng, n):
    root = np.triu(rng.normal(size=(n, n))) / n + 2 * np.eye(n)
    other = rng.normal(size=(n, n))
    return root, other @ other.T / n + np.eye(n)


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 8, 33])
@pytest.mark.parametrize("moved", ["all", "first"])
def test_the_root_follows_the_bfgs_formula(n, moved):
    rng = np.random.default_rng(n)
    root, hessian = model(rng, n)
    s = rng.normal(size=n) if moved == "all" else np.eye(n)[0]
    before, y = root.T @ root, hessian @ s
    after = before - np.outer(before @ s, before @ s) / (s @ before @ s) + np.outer(y, y) / (s @ y)
    root, inverse, diagonal = update_root(root, [s], [y / np.sqrt(s @ y)])
    assert not np.tril(root, -1).any()
    assert_allclose(root.T @ root, after, atol=1e-11)
    assert_allclose(root @ inverse, np.eye(n), atol=1e-11)
    assert_allclose(diagonal, after.diagonal(), rtol=1e-11)


@pytest.mark.parametrize("n", [3, 6, 17])
def test_a_block_of_conjugate_secants_all_hold(n):
    root, hessian = model(np.random.default_rng(n), n)
    steps = np.linalg.inv(np.linalg.cholesky(hessian))[:3]
    root = update_root(root, steps, steps @ hessian)[0]
    assert_allclose(steps @ root.T @ root, steps @ hessian, atol=1e-11)


@pytest.mark.parametrize("size", [1e-145, 1e145])
def test_the_root_takes_extreme_scales(size):
    root = update_root(size * np.eye(2), [[1.0, 0]], [[3 * size, 0]])[0]
    assert_allclose(np.abs(root) / size, np.diag([3, 1]), atol=1e-12)
