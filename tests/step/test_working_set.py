"""A sparse answer costs derivatives for its support, and only a few scans of the rest."""

import numpy as np
import pytest
from helpers import Polyhedron, Recorded, assert_solved
from numpy.testing import assert_allclose

from pvmin import minimize_pvm

N = 300
OFF = {"delta0": 0, "epsilon0": 0}
THIRDS = np.arange(N) % 3 == np.arange(3)[:, None]
ROWS = {
    "simplex": np.ones((1, N)),
    "product": THIRDS * 1.0,
    "overlapping rows": np.vstack([np.ones(N), np.linspace(0.5, 1.5, N)]),
}
WAYS = pytest.mark.parametrize("way", ["differences", "partial", "workers"])


class SparseFit:
    """Least squares plus a slope that is 0 on a planted support and positive elsewhere."""

    def __init__(self, rows):
        rng = np.random.default_rng(0)
        self.answer = np.zeros(N)
        self.answer[::34] = rng.dirichlet(np.full(9, 5.0))
        self.design = (rng.normal(size=(60, N)) + rng.normal(size=(60, 1))) / 8
        self.slope = rng.uniform(0.02, 0.3, N) * (self.answer == 0)
        self.region = Polyhedron(rows, rows @ self.answer, rows @ self.answer, 0)

    def __call__(self, x):
        return np.sum((self.design @ (x - self.answer)) ** 2) + self.slope @ x

    def jac(self, x):
        return 2 * self.design @ (x - self.answer) @ self.design + self.slope


def scans(name, way, **options):
    """The derivatives that a correct solve from equal weights asks for, in whole gradients."""
    f, asked = SparseFit(ROWS[name]), []

    def partial(x, indices):
        asked.append(len(indices))
        return f.jac(x)[indices]

    fun = Recorded(f)
    options |= {"differences": {}, "partial": {"partial": partial}, "workers": {"workers": map}}[
        way
    ]
    result = minimize_pvm(fun, np.full(N, 1 / N), **f.region.keywords(), **options)
    assert_solved(result, f.answer, atol=1e-4)
    f.region.assert_contains(fun.points)
    assert (result.nfev, result.npartial) == (fun.calls, sum(asked))
    return (sum(asked) if way == "partial" else fun.calls) / N


@WAYS
@pytest.mark.parametrize("name", ROWS)
def test_a_sparse_answer_takes_few_scans(name, way):
    assert scans(name, way) <= 13


@WAYS
def test_the_tolerances_are_what_saves_them(way):
    assert scans("simplex", way, **OFF) >= 2 * scans("simplex", way)


@pytest.mark.parametrize("name", ROWS)
def test_success_rests_on_every_derivative_at_the_answer(name):
    f, asked = SparseFit(ROWS[name]), []

    def partial(x, indices):
        asked.append((x.copy(), indices.copy()))
        return f.jac(x)[indices]

    result = minimize_pvm(f, np.full(N, 1 / N), partial=partial, **f.region.keywords())
    there = [indices for x, indices in asked if np.array_equal(x, result.x)]
    assert result.success and len(np.unique(np.concatenate(there))) == N
    assert_allclose(result.jac, f.jac(result.x), rtol=1e-12)
    assert f.region.gap(result.jac, result.x) <= result.gap


@pytest.mark.parametrize("maxfev", [N + 2, N + 10, 2 * N])
def test_a_sparse_trial_never_leaves_a_run_worse_than_a_good_dense_start(maxfev):
    centre = np.random.default_rng(0).dirichlet(np.full(N, 100.0))
    x0, region = np.full(N, 1 / N), Polyhedron(np.ones(N), 1, 1, 0)
    result = minimize_pvm(
        lambda x: np.sum((x - centre) ** 2), x0, maxfev=maxfev, **region.keywords()
    )
    assert result.fun <= np.sum((x0 - centre) ** 2)
