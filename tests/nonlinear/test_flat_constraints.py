"""Constraints that lose their slope: a product where two factors are 0, and a square at 0."""

import numpy as np
import pytest
from helpers import EXACT, assert_solved, constraint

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
    claimed = [seed for seed in range(60) if cheapest(seed, "eq", exact, sign=-1)[0].success]
    assert not claimed


@EXACT
def test_a_negative_volume_is_no_success(exact):
    # From the last two, the volume first varies by so much that a miss of 1.5 is a small share.
    seeds = [*range(100), 563, 809]
    runs = [cheapest(seed, "eq", exact, (-1) ** seed, volume=-1.5)[0] for seed in seeds]
    assert not any(result.success for result in runs)


@pytest.mark.parametrize("kind", ["eq", "ineq"])
@pytest.mark.parametrize("growth", [1e3, 1e4])
def test_a_warm_start_far_from_the_new_volume_does_not_shrink_to_zero(growth, kind):
    def can(volume, x0, **options):
        holds = constraint(kind, lambda x: np.pi * x[0] ** 2 * x[1] - volume, None)
        return minimize_pvm(area, x0, None, holds, bounds=[(0, None)] * 2, **options)

    def area(x):
        return 2 * np.pi * x[0] * (x[0] + x[1])

    for volume in np.geomspace(0.01, 1000, 20):
        earlier = can(volume, [1, 1])
        result = can(growth * volume, earlier.x, warm_start=earlier)
        assert result.success
        assert result.fun == pytest.approx(growth ** (2 / 3) * earlier.fun, rel=1e-6)


def test_the_smallest_circle_from_a_radius_of_zero_is_no_false_success():
    solved = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        # Two opposite points on the circle, and others inside.
        radius, turns = 10 ** rng.uniform(0, 3), np.exp(2j * np.pi * rng.random(2 + seed % 10))
        points = radius * (1 + 1j + np.r_[turns[0], -turns[0], turns * rng.random(len(turns))])

        def covers(x, points=points):
            return x[2] ** 2 - (points.real - x[0]) ** 2 - (points.imag - x[1]) ** 2

        result = minimize_pvm(
            lambda x: x[2],
            np.full(3, seed % 2),
            constraints=constraint("ineq", covers, None),
            bounds=[(None, None), (None, None), (0, None)],
        )
        assert not result.success or result.fun == pytest.approx(radius, rel=1e-4), seed
        solved.append(result.success)
    assert np.mean(solved) >= 0.95


def test_a_flat_floor_of_minima_is_not_taken_for_rounding():
    """Waypoints may lie anywhere on the straight path, if they keep clear of a disc."""
    results = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        n, radius, centre = 2 + seed % 3, rng.uniform(1, 3), rng.uniform(4, 6) + 0.3j
        results.append(
            minimize_pvm(
                lambda x, n=n: np.abs(np.diff(np.r_[0, x[:n] + 1j * x[n:], 10])).sum(),
                np.r_[np.linspace(0, 10, n + 2)[1:-1], np.zeros(n)],
                constraints=constraint(
                    "ineq", lambda x, n=n, c=centre, r=radius: abs(x[:n] + 1j * x[n:] - c) - r, None
                ),
            )
        )
    assert [result.fun for result in results] == pytest.approx([10] * 60, rel=1e-5)
    # About one run in fifteen is right but not certified, and the rounding decides which.
    assert sum(result.success for result in results) >= 47


@EXACT
@pytest.mark.parametrize("radius", [0, 1e-6])
@pytest.mark.parametrize("seed", range(10))
def test_the_smallest_circle_from_a_radius_whose_square_has_no_slope(seed, radius, exact):
    """The first two points are a diameter, and the others lie within their circle."""
    rng = np.random.default_rng(seed)
    centre, angles = rng.normal(size=2), rng.uniform(0, 2 * np.pi) + np.r_[0, np.pi, rng.random(6)]
    points = (
        centre + np.r_[3, 3, rng.uniform(0, 2, 6)][:, None] * np.c_[np.cos(angles), np.sin(angles)]
    )
    seen = []
    result = minimize_pvm(
        lambda x: x[2],
        [0, 0, radius],
        (lambda x: [0, 0, 1]) if exact else None,
        constraint("ineq", lambda x: x[2] ** 2 - ((points - x[:2]) ** 2).sum(1)),
        bounds=[(None, None), (None, None), (0, None)],
        callback=lambda intermediate_result: seen.append(intermediate_result.nit),
    )
    assert_solved(result, [*centre, 3], atol=1e-3)
    assert seen == list(range(1, result.nit + 1))


def test_a_can_from_no_size_at_all():
    """The volume is flat to second order at the start. The best can is two radii high."""
    volume = constraint("ineq", lambda x: np.pi * x[0] ** 2 * x[1] - 1, None)
    result = minimize_pvm(lambda x: x[0] ** 2 + abs(x[0] * x[1]), [0, 0], constraints=volume)
    assert result.success and result.fun == pytest.approx(3 * (2 * np.pi) ** (-2 / 3), rel=1e-5)


@EXACT
@pytest.mark.parametrize("sign", [1, -1])
def test_a_cubic_is_met_from_where_it_has_neither_slope_nor_curvature(sign, exact):
    def slopes(x):
        return sign * np.array([2 * x[0] * x[1], x[0] ** 2])

    volume = constraint("ineq", lambda x: sign * x[0] ** 2 * x[1] - 1, exact and slopes)
    result = minimize_pvm(lambda x: x @ x, [0, 0], exact and (lambda x: 2 * x), volume)
    assert result.success and result.fun == pytest.approx(3 / 2 ** (2 / 3))
