"""A valley that falls for ever has no minimum, even where the rounding of x hides its slope."""

import numpy as np
import pytest
from helpers import EXACT, assert_right_if_not_certified, constraint
from scipy.optimize import LinearConstraint

from pvmin import minimize_pvm


class Valley:
    """Linear along `floor`, which leaves the first variable alone, and curved across it."""

    def __init__(self, seed, n, length=np.inf):
        rng = np.random.default_rng(seed)
        self.floor = np.r_[0, rng.normal(size=n - 1)]
        self.floor /= np.linalg.norm(self.floor)
        axes = np.linalg.qr(np.c_[self.floor, rng.normal(size=(n, n - 1))])[0]
        self.walls = 10 ** rng.uniform(0, 2, (n - 1, 1)) * axes[:, 1:].T
        self.slope, self.length = 10 ** rng.uniform(-4, 0), length
        self.x0 = 3 * rng.normal(size=n)

    def __call__(self, x):
        along = self.floor @ x
        return np.sum((self.walls @ x - 3) ** 2) - self.slope * along * (
            1 - along / self.length / 2
        )

    def jac(self, x):
        slope = self.slope * (1 - self.floor @ x / self.length)
        return 2 * (self.walls @ x - 3) @ self.walls - slope * self.floor


SETS = {
    "free": lambda f: {},
    "a bound": lambda f: {"bounds": [(0, 1)] + [(None, None)] * (len(f.x0) - 1)},
    "a row": lambda f: {"constraints": LinearConstraint(f.walls[:1], -np.inf, 1)},
    "a cylinder": lambda f: {"constraints": constraint("ineq", lambda x: 1 - x[0] ** 2, None)},
}


@EXACT
@pytest.mark.parametrize("name", SETS)
def test_it_is_never_a_success(name, exact):
    valleys = [Valley(seed, 3 + seed % 3) for seed in range(40)]
    found = [minimize_pvm(f, f.x0, exact and f.jac, **SETS[name](f)).status for f in valleys]
    assert set(found) <= {8, 10}
    assert found.count(10) >= len(found) / 2


@pytest.mark.parametrize("seed", range(4))
def test_nor_in_many_variables(seed):
    f = Valley(seed, 150)
    assert minimize_pvm(f, f.x0, f.jac).status in (8, 10)


@EXACT
@pytest.mark.parametrize("length", [1e4, 1e8, 1e11])
def test_one_that_ends_is_followed_to_its_end(length, exact):
    for seed in range(10):
        f = Valley(seed, 3, length)
        result = minimize_pvm(f, f.x0, exact and f.jac)
        assert_right_if_not_certified(result, -f.slope * length / 2)
        assert result.success or (length == 1e11 and not exact)


@EXACT
def test_one_that_falls_like_a_logarithm_is_no_success(exact):
    ended = []
    for seed in range(60):
        f = Valley(seed, 3 + seed % 3)

        def fun(x, f=f):
            return np.sum((f.walls @ x) ** 2) / 100 - np.log1p((f.floor @ x) ** 2)

        def jac(x, f=f):
            along = f.floor @ x
            return f.walls @ x @ f.walls / 50 - 2 * along / (1 + along**2) * f.floor

        if minimize_pvm(fun, f.x0, exact and jac).status not in (8, 10):
            ended.append(seed)
    assert not ended
