"""The signed factor, against dense eigenvalues and dense solves."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import banded
from numpy.testing import assert_allclose
from optimality import overlapping_rows

from pvmin._core.linalg.matrix import compress
from pvmin._core.linalg.ordering import minimum_degree
from pvmin._kernels import Saddle

SHAPES = pytest.mark.parametrize(
    ("m", "n", "density"), [(1, 3, 1), (9, 20, 0.5), (60, 90, 0), (120, 200, 0.01)]
)


def symmetric(rng, n, density):
    half = overlapping_rows(rng, n, n, density)
    return half + half.T


def whole(hessian, rows, diagonal):
    sign = np.r_[np.ones(len(hessian)), -np.ones(len(rows))]
    matrix = np.block([[hessian, rows.T], [rows, np.zeros((len(rows), len(rows)))]])
    return matrix + np.diag(sign * diagonal)


def least_curvature(hessian, rows):
    """Along the rows."""
    basis = np.linalg.svd(rows)[2][len(rows) :]
    return np.linalg.eigvalsh(basis @ hessian @ basis.T)[0]


@SHAPES
@pytest.mark.parametrize("rank", [0, 4])
def test_the_inertia_tells_a_minimum_from_a_saddle(m, n, density, rank):
    rng = np.random.default_rng(n)
    rows, sparse = overlapping_rows(rng, m, n, density), symmetric(rng, n, density)
    border, signs = rng.normal(size=(rank, n)), np.resize([1.0, -1.0], rank)
    hessian = sparse + border.T @ (signs[:, None] * border)
    saddle = Saddle(n, m)
    saddle.load(compress(rows), compress(sparse), border, signs)
    for margin in (-0.01, 0.01):
        diagonal = np.r_[np.full(n, margin - least_curvature(hessian, rows)), np.zeros(m)]
        assert saddle.factor(diagonal) == (margin > 0)
    v = rng.normal(size=n + m)
    expected = np.linalg.solve(whole(hessian, rows, diagonal), v)
    assert_allclose(saddle.solve(v), expected, atol=1e-8 * np.abs(expected).max())


@SHAPES
def test_an_infinite_entry_takes_its_variable_or_row_out(m, n, density):
    rng = np.random.default_rng(n)
    rows, hessian = overlapping_rows(rng, m, n, density), symmetric(rng, n, density)
    diagonal = np.r_[np.abs(hessian).sum(1), np.zeros(m)] + 10 ** rng.uniform(-4, 8, n + m)
    is_in, v = rng.random(n + m) < 0.8, rng.normal(size=n + m)
    saddle = Saddle(n, m)
    saddle.load(compress(rows), compress(hessian))
    assert saddle.factor(np.where(is_in, diagonal, np.inf))
    solved, matrix = saddle.solve(v), whole(hessian, rows, diagonal)[np.ix_(is_in, is_in)]
    assert not solved[~is_in].any()
    assert_allclose(matrix @ solved[is_in], v[is_in], atol=1e-6)


def test_dependent_rows_and_free_variables_without_curvature():
    rng, n = np.random.default_rng(0), 80
    rows = overlapping_rows(rng, 50, n, 0)
    rows = np.r_[rows, rows[:10] + rows[10:20]]
    hessian = np.diag(np.arange(n) % 4 > 0).astype(float) + np.diag(np.arange(n) >= 50)
    saddle = Saddle(n, len(rows))
    saddle.load(compress(rows), compress(hessian))
    assert saddle.factor(np.zeros(n + len(rows)))
    matrix = whole(hessian, rows, 0)
    v = matrix @ rng.normal(size=len(matrix))
    assert_allclose(matrix @ saddle.solve(v), v, atol=1e-8)


def test_the_pattern_may_grow_and_shrink():
    rng, m, n = np.random.default_rng(0), 60, 90
    saddle, diagonal = Saddle(n, m), np.r_[np.full(n, 50.0), np.zeros(m)]
    for density in (0, 0.02, 0, 0.02):
        rows, hessian = overlapping_rows(rng, m, n, density), symmetric(rng, n, density)
        saddle.load(compress(rows), compress(hessian))
        v = rng.normal(size=n + m)
        assert saddle.factor(diagonal)
        assert_allclose(whole(hessian, rows, diagonal) @ saddle.solve(v), v, atol=1e-8)


def test_a_dense_row_is_ordered_last_and_a_chain_makes_no_fill():
    n = 400
    chain = sp.lil_array(banded([1.0, 1.0, 1.0], [-1, 0, 1], (n, n)))
    chain[[0], :] = chain[:, [0]] = 1
    shuffled = np.r_[0, 1 + np.random.default_rng(0).permutation(n - 1)]
    matrix = chain.toarray()[np.ix_(shuffled, shuffled)] + n * np.eye(n)
    places = minimum_degree(*np.nonzero(np.tril(matrix, -1)), n)
    assert sorted(places) == list(range(n)) and places[0] == n - 1
    order = np.argsort(places)
    factor = np.linalg.cholesky(matrix[np.ix_(order, order)])
    assert np.count_nonzero(factor) == np.count_nonzero(np.tril(matrix))
