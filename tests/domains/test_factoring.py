"""Sparse rows are factored in the way that suits their pattern, always to the same effect."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import assert_solved
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint

from pvmin import minimize_pvm
from pvmin.domains import _gram
from pvmin.domains._coupled import Coupled
from pvmin.domains._system import Entries


def chain(size):
    return sp.diags([-1.0, 1.0], [0, 1], shape=(size - 1, size)).tocsr()


def network(nodes, arcs):
    rng = np.random.default_rng(0)
    ends = np.append(np.arange(arcs) % nodes, rng.integers(nodes, size=arcs))
    return sp.coo_matrix((rng.uniform(1, 2, 2 * arcs), (ends, np.tile(np.arange(arcs), 2))))


PATTERNS = {
    "band": chain(400)[np.random.default_rng(0).permutation(399)],
    "arrow": sp.vstack([np.ones((1, 400)), chain(400)[:-5]]),
    "heavy fill": network(500, 2500),
    "few rows": network(60, 900),
    "full column": sp.hstack([np.ones((599, 1)), chain(600)]),
}


@pytest.mark.parametrize("share", [1.0, 0.6, 0.05], ids="{:.0%} in use".format)
@pytest.mark.parametrize("name", PATTERNS)
def test_a_face_is_factored_as_a_dense_solver_would(name, share):
    matrix, rng = sp.csr_array(PATTERNS[name]), np.random.default_rng(1)
    m, n = matrix.shape
    columns = np.flatnonzero(rng.random(n) < share)
    weights = rng.uniform(0.1, 10, len(columns)) * (rng.random(len(columns)) < 0.9)
    damping, sides = rng.uniform(0.01, 0.1, m), rng.normal(size=(m, 3))
    part = matrix.toarray()[:, columns]
    expected = np.linalg.solve(part * weights @ part.T + np.diag(damping), sides)
    solve = Coupled.of(Entries.of(matrix), np.ones(n)).take(columns).factor(weights, damping)
    assert_allclose(solve(sides), expected, atol=1e-6)
    assert_allclose(solve(sides[:, 0]), expected[:, 0], atol=1e-6)


@pytest.mark.parametrize("total", [False, True], ids=["band", "arrow"])
def test_isotonic_regression(total):
    """Each fitted value is the max-min of the data's means, and the fit keeps the data's sum."""
    size = 400
    data = np.linspace(0, 1, size) ** 2 + 0.1 * np.random.default_rng(0).normal(size=size)
    sums, (first, last) = np.append(0, data.cumsum()), np.ogrid[:size, :size]
    means = np.where(
        last >= first, (sums[last + 1] - sums[first]) / (abs(last - first) + 1), np.inf
    )
    least = np.minimum.accumulate(means[:, ::-1], axis=1)[:, ::-1]
    rows = [LinearConstraint(chain(size), 0, np.inf)]
    rows += total * [LinearConstraint(np.ones((1, size)), sums[-1], sums[-1])]
    result = minimize_pvm(
        lambda x: (x - data) @ (x - data), np.zeros(size), lambda x: 2 * (x - data), rows
    )
    assert_solved(result, np.where(last >= first, least, -np.inf).max(axis=0))


def test_a_pattern_that_would_fill_is_not_factored_whole_for_a_sparse_face(monkeypatch):
    monkeypatch.setattr(_gram, "symmetric_lu", lambda *_: pytest.fail("factored whole"))
    rows = Coupled.of(Entries.of(sp.csr_array(network(4000, 16_000))), np.ones(16_000))
    face = rows.take(np.arange(0, 16_000, 50))
    solution = face.factor(np.ones(320), 1.0)(np.ones(4000))
    assert_allclose(face.times(face.transposed(solution)) + solution, 1)
