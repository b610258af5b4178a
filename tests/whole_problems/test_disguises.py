"""Easy convex problems keep their answer under units, origins, offsets and rotations.

In its plain form, every variable and f vary by about 1, and the minimum is 0 at 0. The disguises
are mild enough that float64 still resolves f to about 1e-7.
"""

import numpy as np
import pytest
from helpers import EXACT, Polyhedron, Recorded

from pvmin import minimize_pvm

DISGUISES = ["units", "origins", "offset", "rotated valley"]
SEEDS = range(24)


def plain_set(rng, n, shape):
    """A set around 0, and a slope that leaves 0 its minimum."""
    if shape == "rows":
        rows, held = rng.normal(size=(n + 1, n)), np.arange(n + 1) < rng.integers(n)
        region = Polyhedron(rows, -rng.uniform(0.5, 2, n + 1) * ~held, np.inf)
        return region, (held * rng.uniform(0.2, 1, n + 1)) @ rows
    if shape == "free":
        return Polyhedron.box(n, -np.inf, np.inf), np.zeros(n)
    held = (rng.random(n) < 0.3) & (np.arange(n) > 1)
    bounds, slope = (
        (-rng.uniform(1, 5, n) * ~held, rng.uniform(1, 5, n)),
        held * rng.uniform(0.2, 1),
    )
    if shape == "box":
        return Polyhedron.box(n, *bounds), slope
    return Polyhedron(np.ones(n), 0, 0, *bounds), slope + rng.normal()


def solve_disguised(seed, worn, exact):
    """The result, and how far it lies above the minimum in plain units."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 9))
    plain, slope = plain_set(rng, n, ["free", "box", "budget", "rows"][seed % 4])
    stiffest = 10 ** rng.uniform(3, 7) if "rotated valley" in worn else 3.0
    factor = np.geomspace(1, stiffest, n)[:, None] * np.linalg.qr(rng.normal(size=(n, n)))[0]
    unit = 10 ** (rng.uniform(-9, 9, n) * ("units" in worn))
    far = min(1e8, 1e11 / stiffest) ** (rng.uniform(0.4, 1, n) * ("origins" in worn))
    origin = unit * rng.normal(size=n) * far / 3
    offset, size = 10 ** rng.uniform(3, 8) * ("offset" in worn), 10 ** rng.uniform(-6, 6)

    def excess(x):
        z = (x - origin) / unit
        return np.sum((factor @ z) ** 2) / 2 + slope @ z

    def jac(x):
        return size * (factor @ ((x - origin) / unit) @ factor + slope) / unit

    rows, fun = plain.matrix / unit, Recorded(lambda x: size * (excess(x) + offset))
    sides = plain.low + rows @ origin, plain.high + rows @ origin
    region = Polyhedron(rows, *sides, origin + unit * plain.lower, origin + unit * plain.upper)
    x0 = origin + unit * np.clip(rng.normal(size=n), plain.lower, plain.upper)
    if "blind start" in worn:
        x0 = np.full(n, float(rng.integers(2)))
    result = minimize_pvm(fun, x0, exact and jac, maxfev=20_000, **region.keywords())
    region.assert_contains(fun.points, unit=0)
    result.plain_fun = result.fun / size
    return result, abs(excess(result.x))


@EXACT
@pytest.mark.parametrize("disguise", DISGUISES)
def test_one_disguise(disguise, exact):
    for seed in SEEDS:
        result, excess = solve_disguised(seed, [disguise], exact)
        assert result.success and excess <= 1e-5, f"seed {seed}: {excess:.1e}, {result.message}"


@EXACT
def test_all_at_once_give_no_false_success_and_few_failures(exact):
    runs = [solve_disguised(seed, DISGUISES, exact) for seed in SEEDS]
    assert not any(result.success and excess >= 1e-3 for result, excess in runs)
    assert sum(result.success and excess <= 1e-5 for result, excess in runs) >= len(SEEDS) - 2


def test_a_blind_start_far_above_a_valley_gives_no_false_success_by_differences():
    worn = ["units", "origins", "offset", "rotated valley", "blind start"]
    seeds = [
        *range(200),
        384,
        516,
        629,
        942,
        1304,
        1892,
        2260,
        2713,
        2754,
        5302,
        10294,
        10825,
        12586,
        13830,
    ]
    runs = [solve_disguised(seed, worn, False) for seed in seeds if seed % 4 != 3]
    for result, excess in runs:
        # Under an offset, and after such a fall, the tolerance is a millionth of f itself.
        assert not result.success or excess <= max(1e-3, 1e-6 * result.plain_fun)
    assert np.mean([result.success for result, _ in runs]) >= 0.9


def test_a_blind_start_lands_on_distant_bounds_and_leaves_them():
    worn = ["units", "origins", "blind start"]
    runs = [solve_disguised(seed, worn, False) for seed in range(1, 1200, 4)]
    assert max(excess for _, excess in runs) <= 1e-5
    assert np.mean([result.success for result, _ in runs]) >= 0.99


@pytest.mark.parametrize("seed", range(3))
def test_a_wide_valley_around_a_far_origin_gives_no_false_success_by_differences(seed):
    """Above 100 variables the differences go along the axes, whose errors can swamp a valley."""
    rng, n = np.random.default_rng(seed), 110
    stiffness = np.r_[1, 5e4 * rng.uniform(0.5, 1, n - 1)]
    factor = stiffness[:, None] * np.linalg.qr(rng.normal(size=(n, n)))[0]
    origin = rng.normal(size=n) * 1e6 ** rng.uniform(0.4, 1, n)
    result = minimize_pvm(
        lambda x: np.sum((factor @ (x - origin)) ** 2) + 1e6, origin + rng.normal(size=n)
    )
    assert result.fun == pytest.approx(1e6, abs=1e-3) or result.status == 8
