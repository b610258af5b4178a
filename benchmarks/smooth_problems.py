"""Smooth problems with known optima and 2 to 200 variables, most of them not convex.

Those named hs and a number follow the problem of that number in Hock and Schittkowski's
collection. The optimum of each of the others has a closed form, or is planted.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import rosen, rosen_der

from .problem import Array, Problem

INF = np.inf
Function = Callable[[Any], Any]


@dataclass(frozen=True)
class Case:
    #: It has both `fg` and `value_only`; drop the second to hand solvers the gradient.
    problem: Problem
    optimum: float


def _complex_step(f: Function) -> Function:
    """The gradient, to rounding, of a function written with analytic operations only."""
    return lambda x: np.array([f(x + 1e-30j * axis).imag for axis in np.eye(len(x))]) / 1e-30


def _case(
    name: str,
    f: Function,
    x0: Any,
    optimum: float,
    rows: tuple[Any, Any, Any] | None = None,
    box: tuple[Any, Any] = (-INF, INF),
    gradient: Function | None = None,
) -> Case:
    start, slope = np.array(x0, dtype=float), gradient or _complex_step(f)
    A, lo, hi = rows or (np.zeros((0, len(start))), 0, 0)

    def fg(x: Array) -> tuple[float, Array]:
        return f(x), slope(x)

    return Case(Problem(name, fg, start, np.atleast_2d(A), lo, hi, *box, value_only=f), optimum)


def _on_simplex(
    name: str, f: Function, x0: Array, optimum: float, gradient: Function, cap: Any = INF
) -> Case:
    total = x0.sum()
    return _case(name, f, x0, optimum, (np.ones(len(x0)), total, total), (0, cap), gradient)


def _even(n: int) -> Array:
    return np.full(n, 1 / n)


def classics() -> Iterator[Case]:
    root3, pi = np.sqrt(3), np.pi

    def hs5(x: Any) -> Any:
        return np.sin(x[0] + x[1]) + (x[0] - x[1]) ** 2 - 1.5 * x[0] + 2.5 * x[1] + 1

    def hs9(x: Any) -> Any:
        return np.sin(pi * x[0] / 12) * np.cos(pi * x[1] / 16)

    def hs24(x: Any) -> Any:
        return ((x[0] - 3) ** 2 - 9) * x[1] ** 3 / (27 * root3)

    def hs44(x: Any) -> Any:
        return x[0] - x[1] - x[2] + (x[0] - x[1]) * (x[3] - x[2])

    def hs49(x: Any) -> Any:
        return (x[0] - x[1]) ** 2 + (x[2] - 1) ** 2 + (x[3] - 1) ** 4 + (x[4] - 1) ** 6

    def hs62(x: Any) -> Any:
        tails = np.cumsum(x[::-1])[::-1] + 0.03
        return -32.174 * np.log(tails / (tails - [0.91, 0.93, 0.87] * x)) @ [255, 280, 290]

    def hs110(x: Any) -> Any:
        return (np.log(x - 2) ** 2 + np.log(10 - x) ** 2).sum() - x.prod() ** 0.2

    def hs112(x: Any) -> Any:
        energy = [6.089, 17.164, 34.054, 5.914, 24.721, 14.986, 24.1, 10.708, 26.662, 22.179]
        return x @ (np.log(x / x.sum()) - energy)

    yield _case("hs5", hs5, [0, 0], -root3 / 2 - pi / 3, box=([-1.5, -3], [4, 3]))
    yield _case("hs9", hs9, [0, 0], -0.5, ([4, -3], 0, 0))
    triangle = [[1 / root3, -1], [1, root3]], 0, [INF, 6]
    yield _case("hs24", hs24, [1, 0.5], -1, triangle, (0, INF))
    yield _case("hs37", lambda x: -x.prod(), [10] * 3, -3456, ([1, 2, 2], 0, 72), (0, 42))
    balance, caps = ([1, 2, 2, -1], 0, 0), (0, [1, 1, 1, 2])
    yield _case("hs41", lambda x: 2 - x[:3].prod(), [2] * 4, 52 / 27, balance, caps)
    A = [[1, 2, 0, 0], [4, 1, 0, 0], [3, 4, 0, 0], [0, 0, 2, 1], [0, 0, 1, 2], [0, 0, 1, 1]]
    yield _case("hs44", hs44, [0] * 4, -15, (A, -INF, [8, 12, 12, 8, 8, 5]), (0, INF))
    yield _case("hs45", lambda x: 2 - x.prod() / 120, [2] * 5, 1, box=(0, np.arange(1, 6)))
    A = [[1, 1, 1, 4, 0], [0, 0, 1, 0, 5]]
    yield _case("hs49", hs49, [10, 7, 2, -3, 0.8], 0, (A, [7, 6], [7, 6]))
    yield _case("hs62", hs62, [0.7, 0.2, 0.1], -26272.51448, ([1, 1, 1], 1, 1), (0, 1))
    yield _case("hs110", hs110, [9] * 10, -45.77846971, box=(2.001, 9.999))
    atoms = [
        [1, 2, 2, 0, 0, 1, 0, 0, 0, 1],
        [0, 0, 0, 1, 2, 1, 1, 0, 0, 0],
        [0, 0, 1, 0, 0, 0, 1, 1, 2, 1],
    ]
    yield _case("hs112", hs112, [0.1] * 10, -47.76109086, (atoms, *[[2, 1, 1]] * 2), (1e-6, INF))


def valleys() -> Iterator[Case]:
    def wood(x: Any) -> Any:
        a, b, c, d = x
        banks = 100 * (b - a**2) ** 2 + (1 - a) ** 2 + 90 * (d - c**2) ** 2 + (1 - c) ** 2
        return banks + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)

    def beale(x: Any) -> Any:
        return (([1.5, 2.25, 2.625] - x[0] * (1 - x[1] ** np.arange(1, 4))) ** 2).sum()

    def winding(x: Any) -> Any:
        return 1e3 * (x[1] - np.sin(x[0])) ** 2 + x[0] ** 2 / 4

    yield _case("rosenbrock_cut", rosen, [-1.2, 1], 0.25, ([1, 0], -INF, 0.5), gradient=rosen_der)
    yield _case("wood", wood, [-3, -1, -3, -1], 0, box=(-10, 10))
    yield _case("beale", beale, [1, 1], 0, ([1, 1], 0, 5), (-4.5, 4.5))
    yield _case("winding_valley", winding, [4.7, -1], 0, ([1, -1], -8, 8))
    for n in (10, 50):
        x0, rows = 1 + 0.8 * (-1.0) ** np.arange(n), (np.ones(n), n, n)
        yield _case(f"rosenbrock_sum_{n}", rosen, x0, 0, rows, (0, 3), rosen_der)


def concave() -> Iterator[Case]:
    # Costs are further apart than the curvature can make up, so one vertex is stationary.
    c = np.random.default_rng(0).permutation(100) / 10
    best = np.sort(c)[:10].mean() - 0.04
    yield _on_simplex(
        "concave_capped",
        lambda x: c @ x - 0.4 * x @ x,
        _even(100),
        best,
        lambda x: c - 0.8 * x,
        0.1,
    )
    price = np.linspace(1, 3, 20)
    yield _on_simplex(
        "economies_of_scale",
        lambda x: price @ np.sqrt(x + 0.01),
        _even(20),
        price @ np.sqrt(np.eye(20)[0] + 0.01),
        lambda x: 0.5 * price / np.sqrt(x + 0.01),
    )
    centre = 0.5 + 0.3 * np.sin(np.arange(1, 31))
    farthest = -(np.maximum(centre, 1 - centre) ** 2).sum()
    yield _case(
        "farthest_corner", lambda x: -((x - centre) ** 2).sum(), [0.5] * 30, farthest, box=(0, 1)
    )


def exponentials() -> Iterator[Case]:
    for n, steepest in ((5, 60), (200, 20)):
        yield _exponential_sum(n, steepest)
    x0, level = 30 * np.array([1, -1, 0.5, -0.5]), (np.ones(4), 0, 0)
    yield _case("cosh_from_afar", lambda x: np.cosh(x).sum(), x0, 4, level, gradient=np.sinh)
    t = np.linspace(0, 2, 25)

    def decay_fit(x: Any) -> Any:
        fitted = x[:2] @ np.exp(-np.outer(x[2:], t))
        return 100 * ((fitted - 0.3 * np.exp(-t) - 0.7 * np.exp(-8 * t)) ** 2).sum()

    ordered = [[1, 1, 0, 0], [0, 0, -1, 1]], [1, 0.1], [1, INF]
    yield _case("decay_fit", decay_fit, [0.5, 0.5, 0.1, 3], 0, ordered, (0, [1, 1, 50, 50]))


def _exponential_sum(n: int, steepest: float) -> Case:
    """At the optimum every ``rate * exp(rate * x)`` is 1."""
    rate = np.linspace(1, steepest, n)
    total = -(np.log(rate) / rate).sum()
    x0 = total / n + 0.5 * np.linspace(-1, 1, n)
    return _case(
        f"exponential_sum_{n}",
        lambda x: np.exp(rate * x).sum(),
        x0,
        (1 / rate).sum(),
        (np.ones(n), total, total),
        gradient=lambda x: rate * np.exp(rate * x),
    )


def poles() -> Iterator[Case]:
    c = np.logspace(-6, 0, 20)
    best = np.sqrt(c).sum() ** 2
    yield _on_simplex("reciprocals", lambda x: (c / x).sum(), _even(20), best, lambda x: -c / x**2)
    counts = np.logspace(0, 4, 100)
    best = -counts @ np.log(counts / counts.sum())
    yield _on_simplex(
        "multinomial", lambda x: -counts @ np.log(x), _even(100), best, lambda x: -counts / x
    )
    capacity = np.linspace(1, 10, 30)
    yield _on_simplex(
        "loaded_queues",
        lambda x: (x / (capacity - x)).sum(),
        0.99 * capacity,
        np.sqrt(capacity).sum() ** 2 / (0.01 * capacity.sum()) - 30,
        lambda x: capacity / (capacity - x) ** 2,
        capacity,
    )
    gain = np.logspace(-2, 1, 40)
    best = -np.linalg.norm(gain)
    yield _on_simplex(
        "square_roots", lambda x: -gain @ np.sqrt(x), _even(40), best, lambda x: -gain / 2 / x**0.5
    )


def ratios_and_wells() -> Iterator[Case]:
    rng = np.random.default_rng(0)
    mean, variance = rng.normal(0.03, 0.04, 60), rng.uniform(0.1, 0.4, 60) ** 2

    def sharpe_gradient(x: Array) -> Array:
        risk = variance @ x**2
        return ((mean @ x) * variance * x / risk - mean) / np.sqrt(risk)

    best = -np.sqrt((np.maximum(mean, 0) ** 2 / variance).sum())
    yield _on_simplex(
        "sharpe", lambda x: -mean @ x / np.sqrt(variance @ x**2), _even(60), best, sharpe_gradient
    )
    # Motzkin and Straus: the least of -x'Ax on the simplex is 1/k - 1, for a largest clique of k.
    edges = np.triu(rng.random((50, 50)) < 0.15, 1)
    edges[:12, :12] = np.triu(np.ones((12, 12), bool), 1)
    A = 1.0 * (edges | edges.T)
    yield _on_simplex("clique", lambda x: -x @ A @ x, _even(50), 1 / 12 - 1, lambda x: -2 * A @ x)
    for n in (15, 150):
        yield _planted_well(n)


def _planted_well(n: int) -> Case:
    """A Cauchy loss about a point on a face, plus a linear term that is least on that face."""
    rng, m = np.random.default_rng(n), n // 3
    best = np.where(np.arange(n) % 4, rng.uniform(1, 4, n), 0)
    A, active = rng.normal(size=(m, n)), np.arange(m) % 2 == 0
    pull = 0.1 * (active @ A + (best == 0))
    return _case(
        f"planted_well_{n}",
        lambda x: np.log1p((x - best) ** 2).sum() + pull @ (x - best),
        np.full(n, 2.0),
        0,
        (A, A @ best - ~active, INF),
        (0, 5),
        lambda x: 2 * (x - best) / (1 + (x - best) ** 2) + pull,
    )


CASES = {
    case.problem.name: case
    for family in (classics, valleys, concave, exponentials, poles, ratios_and_wells)
    for case in family()
}
