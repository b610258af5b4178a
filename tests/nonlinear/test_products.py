"""A product of variables has no slope where two of them are 0, and no bound where one grows."""

import numpy as np
import pytest
from helpers import EXACT, constraint

from pvmin import minimize_pvm


def cheapest(seed, kind, exact, sign=1, power=False, volume=None):
    """The result, and the least cost by the inequality of the means."""
    rng = np.random.default_rng(seed)
    n = 2 + seed % 3
    price, x0 = sign * rng.uniform(0.5, 3, n), rng.uniform(0.5, 2, n) * rng.choice([1, 10])
    powers = rng.dirichlet(np.full(n, 3)) if power else np.ones(n)
    volume = volume or 10 ** rng.uniform(-3, 3)
    output = constraint(kind, lambda x: np.prod(x**powers) - volume, None)
    with np.errstate(all="ignore"):
        result = minimize_pvm(
            lambda x: price @ x, x0, exact and (lambda x: price), output, bounds=[(0, None)] * n
        )
        total = powers.sum()
        return result, total * (volume * np.prod((price / powers) ** powers)) ** (1 / total)


@EXACT
@pytest.mark.parametrize("power", [False, True], ids=["volume", "Cobb-Douglas"])
@pytest.mark.parametrize("kind", ["eq", "ineq"])
def test_a_step_is_not_stranded_at_zero(kind, power, exact):
    for seed in range(30):
        result, least = cheapest(seed, kind, exact, power=power)
        assert result.success and result.fun == pytest.approx(least, rel=1e-6), seed


@EXACT
def test_a_wrong_sign_is_no_success(exact):
    assert not any(cheapest(seed, "eq", exact, sign=-1)[0].success for seed in range(60))


@EXACT
def test_a_negative_volume_is_no_success(exact):
    runs = [cheapest(seed, "eq", exact, (-1) ** seed, volume=-1.5)[0] for seed in range(100)]
    assert not any(result.success for result in runs)
