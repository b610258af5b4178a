"""Objectives that come from a simulation, as keywords for `minimize`. None has derivatives.

Their values carry an integrator's error, a sample's kinks or an inner solver's tolerance, or their
minima are not unique.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.integrate import solve_ivp
from scipy.interpolate import RegularGridInterpolator
from scipy.sparse.linalg import cg

from .problem import Array

Call = dict[str, Any]


def _at_least_zero(fun: Callable[[Array], float]) -> list[Call]:
    return [{"type": "ineq", "fun": fun}]


def _calibration(
    rng: Generator, model: Callable[..., Array], true: list[float], noise: float
) -> Any:
    seen = model(true, rtol=1e-10, atol=1e-12)
    seen = seen + noise * rng.standard_normal(seen.shape)
    return lambda p: np.sum((model(p) - seen) ** 2)


def epidemic(rng: Generator) -> Call:
    """The rates of an SIR model, by `solve_ivp` at its default tolerances."""

    def infected(p: Array, **options: float) -> Array:
        def rates(_: float, y: Array) -> list[float]:
            return [-p[0] * y[0] * y[1], p[0] * y[0] * y[1] - p[1] * y[1]]

        days = np.arange(0, 60, 3)
        return solve_ivp(rates, (0, 60), [1 - p[2], p[2]], t_eval=days, **options).y[1]

    return {
        "fun": _calibration(rng, infected, [0.4, 0.12, 0.01], 0.01),
        "x0": [0.6, 0.2, 0.02],
        "bounds": [(0.01, 2), (0.01, 1), (1e-4, 0.1)],
    }


def predators(rng: Generator) -> Call:
    """The same for Lotka and Volterra's model."""

    def animals(p: Array, **options: float) -> Array:
        def rates(_: float, y: Array) -> list[float]:
            return [y[0] * (p[0] - p[1] * y[1]), y[1] * (p[2] * y[0] - p[3])]

        return solve_ivp(rates, (0, 10), [2, 1], t_eval=np.linspace(0, 10, 25), **options).y

    return {
        "fun": _calibration(rng, animals, [1, 0.5, 0.3, 0.8], 0.1),
        "x0": [1.2, 0.6, 0.25, 0.7],
        "bounds": [(0.05, 3)] * 4,
    }


def reactor(rng: Generator) -> Call:
    """A piecewise linear control. One integration gives both the yield and the constraint."""
    knots, least = rng.integers(3, 8), rng.uniform(0.25, 0.35)

    @functools.cache
    def simulate(control: tuple[float, ...]) -> Array:
        def rates(t: float, y: Array) -> list[float]:
            v = np.interp(t, np.linspace(0, 1, knots), control)
            return [-(v + v * v / 2) * y[0], v * y[0]]

        return solve_ivp(rates, (0, 1), [1, 0]).y[:, -1]

    return {
        "fun": lambda u: -simulate(tuple(u))[1],
        "x0": np.full(knots, 0.3),
        "bounds": [(0, 5)] * knots,
        "constraints": _at_least_zero(lambda u: simulate(tuple(u))[0] - least),
    }


def option_prices(rng: Generator) -> Call:
    """A volatility model, fitted by Monte Carlo with a fixed sample."""
    z = rng.standard_normal((2, 5000))

    def prices(p: Any) -> Array:
        v = p[0] * np.exp(p[1] * z[0] - p[1] ** 2 / 2)
        s = np.exp(v * (p[2] * z[0] + np.sqrt(1 - p[2] ** 2) * z[1]) - v * v / 2)
        return np.maximum(100 * s[:, None] / s.mean() - [80, 90, 100, 110, 120], 0).mean(0)

    quotes = prices([0.2, 0.4, -0.5]) + rng.normal(0, 0.04, 5)
    return {
        "fun": lambda p: np.sum((prices(p) - quotes) ** 2),
        "x0": [0.3, 0.2, 0],
        "bounds": [(0.05, 1), (0.01, 1.5), (-0.95, 0.95)],
    }


def newsvendor(rng: Generator) -> Call:
    """Orders against sampled demand, with a kink for each sample."""
    demand, price = rng.lognormal(3, 0.4, (5000, 5)) * np.arange(1, 6), rng.uniform(3, 7, 5)
    return {
        "fun": lambda q: 2 * q.sum() - (np.minimum(demand, q) @ price).mean(),
        "x0": np.full(5, 20.0),
        "bounds": [(0, 300)] * 5,
        "constraints": _at_least_zero(lambda q: 250 - q.sum()),
    }


def engine_maps(rng: Generator) -> Call:
    """Three engines share a load. Their fuel comes from interpolated tables."""
    speed, load = np.linspace(1, 6, 26), np.linspace(0, 1, 21)
    fuels = [
        0.3 * (speed[:, None] - b) ** 2 + load * (1 + 2 * load) + 1 for b in rng.uniform(2, 4, 3)
    ]
    tables = [RegularGridInterpolator((speed, load), fuel) for fuel in fuels]
    return {
        "fun": lambda x: sum(t(at)[0] for t, at in zip(tables, x.reshape(3, 2), strict=True)),
        "x0": np.tile([5, 0.7], 3),
        "bounds": [(1, 6), (0, 1)] * 3,
        "constraints": _at_least_zero(lambda x: x[::2] @ x[1::2] - 6),
    }


def inner_solver(rng: Generator) -> Call:
    """The conductivities of a rod, whose temperatures come from conjugate gradients."""
    heat, slope = rng.uniform(0.5, 1.5, 36), np.diff(np.eye(37), axis=0)[:, 1:]

    def fun(k: Array) -> float:
        return heat @ cg(slope.T @ (np.repeat(k, 6)[:, None] * slope), heat, atol=0)[0] / 1e4

    return {
        "fun": fun,
        "x0": np.ones(6),
        "bounds": [(0.05, 5)] * 6,
        "constraints": _at_least_zero(lambda k: 6 - k.sum()),
    }


def redundant_arm(rng: Generator) -> Call:
    """Six joints reach for a point in the plane: a minimum of 0 that is not unique."""

    def tip(angles: Array) -> complex:
        return np.exp(1j * np.cumsum(angles)).sum()

    pose = rng.uniform(-1, 1, 6)
    target = tip(pose) * (0.95 + 0.05j)
    return {"fun": lambda q: abs(tip(q) - target) ** 2, "x0": pose, "bounds": [(-np.pi, np.pi)] * 6}


def circuit(rng: Generator) -> Call:
    """The least energy of two qubits, with more angles than the state needs."""
    energy = rng.normal(size=(4, 4))

    def turn(a: float) -> Array:
        return np.array([[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]])

    def fun(angles: Array) -> float:
        state = np.eye(4)[0]
        for a, b in angles.reshape(-1, 2):
            state = (np.kron(turn(a), turn(b)) @ state)[[0, 1, 3, 2]]
        return state @ energy @ state

    return {"fun": fun, "x0": rng.uniform(-1, 1, 8)}


SIMULATED = {
    job.__name__: job
    for job in (epidemic, predators, reactor, option_prices, newsvendor, engine_maps,
                inner_solver, redundant_arm, circuit)
}  # fmt: skip
