"""Restating a problem does not change its answer."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import Polyhedron, Quadratic, polytope
from numpy.testing import assert_allclose

from pvmin import minimize_pvm

CHANGES = ["f", "variables", "order", "duplicates"]


def as_dicts(region):
    def side(kind, rows, sign, limits):
        return {"type": kind, "fun": lambda x: sign * (region.matrix[rows] @ x - limits[rows])}

    equal = region.low == region.high
    constraints = [
        side("eq", equal, 1, region.low),
        side("ineq", ~equal & (region.low > -np.inf), 1, region.low),
        side("ineq", ~equal & (region.high < np.inf), -1, region.high),
    ]
    return {
        "constraints": constraints,
        "bounds": list(zip(region.lower, region.upper, strict=True)),
    }


@pytest.mark.parametrize("exact", [True, False], ids=["jac", "dicts and differences"])
@pytest.mark.parametrize("changes", [[name] for name in CHANGES] + [CHANGES], ids=[*CHANGES, "all"])
@pytest.mark.parametrize("seed", range(6))
def test_the_answer_survives(seed, changes, exact):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 10))
    region = polytope(n, int(rng.integers(1, n)), seed)
    if seed % 2:
        region = replace(region, lower=np.where(np.arange(n) % 2, 0, -np.inf), upper=np.inf)
    f, x0 = Quadratic.random(n, seed), rng.random(n)
    expected = region.slsqp(f, x0, f.jac).x

    unit = 10 ** rng.uniform(-10, 10) if "f" in changes else 1.0
    scale = 10 ** rng.uniform(-4, 4, n) if "variables" in changes else np.ones(n)
    order = rng.permutation(n) if "order" in changes else np.arange(n)
    rows = np.arange(len(region.matrix))
    if "duplicates" in changes:
        rows = rng.permutation(np.append(rows, rng.choice(rows, 2 * len(rows))))
    restated = Polyhedron(
        (region.matrix / scale)[rows][:, order],
        region.low[rows],
        region.high[rows],
        (region.lower * scale)[order],
        (region.upper * scale)[order],
    )

    def original(y):
        return y[order.argsort()] / scale

    result = minimize_pvm(
        lambda y: unit * f(original(y)),
        (x0 * scale)[order],
        (lambda y: unit * (f.jac(original(y)) / scale)[order]) if exact else None,
        **(restated.keywords() if exact else as_dicts(restated)),
    )
    assert result.success, result.message
    assert_allclose(original(result.x), expected, rtol=0, atol=2e-5)
