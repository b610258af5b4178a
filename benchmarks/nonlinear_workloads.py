"""Jobs with nonlinear constraints, in n variables. On each, all solvers head for one value."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator
from scipy.special import expit

from .bands import banded
from .problem import Array, Nonlinear, Problem, ValueAndGradient, quadratic
from .workloads import market


def _in_box(
    name: str, fg: ValueAndGradient, x0: Array, c: Nonlinear, lb: float, ub: float
) -> Problem:
    return Problem(name, fg, x0, np.zeros((0, len(x0))), 0, 0, lb, ub, nonlinear=c)


def _ball(lo: float) -> Nonlinear:
    return Nonlinear(lambda x: np.array([x @ x]), lambda x: 2 * x[None], lo, 1)


def volatility_target(rng: Generator, n: int) -> Problem:
    """The highest return at the volatility of equal weights."""
    (P, q, _), x0 = market(rng, n), np.full(n, 1 / n)
    P, q = P / (x0 @ P @ x0), q / np.abs(q).mean()
    risk = Nonlinear(lambda x: np.array([x @ P @ x]), lambda x: 2 * (P @ x)[None], -np.inf, 1)
    rows = np.ones((1, n))
    return Problem("volatility_target", lambda x: (q @ x, q), x0, rows, 1, 1, 0, 1, nonlinear=risk)


def unit_norm(rng: Generator, n: int) -> Problem:
    """The leading principal component: an equality that is not convex."""
    X = rng.normal(size=(200, n)) + np.outer(rng.normal(size=200), rng.normal(0.2, 0.5, n))
    C = np.cov(X.T)
    fg = quadratic(-C / np.linalg.norm(C), np.zeros(n))
    return _in_box("unit_norm", fg, np.full(n, n**-0.5), _ball(1), -np.inf, np.inf)


def logistic_in_ball(rng: Generator, n: int) -> Problem:
    """A classifier whose coefficients are limited in norm."""
    X = rng.normal(size=(500, n))
    y = rng.random(500) < expit(X @ rng.normal(size=n) * 4 / np.sqrt(n))

    def fg(x: Array) -> tuple[float, Array]:
        scores = X @ x
        loss = float((np.logaddexp(0, scores) - y * scores).mean())
        return loss, X.T @ (expit(scores) - y) / 500

    return _in_box("logistic_in_ball", fg, np.zeros(n), _ball(-np.inf), -np.inf, np.inf)


def truss(rng: Generator, n: int) -> Problem:
    """The lightest bars that keep the deflection under each of three loads within its limit."""
    length, strain = rng.uniform(1, 2, n) / n, rng.exponential(size=(3, n)) / n
    deflection = Nonlinear(lambda x: strain @ (1 / x), lambda x: -strain / x**2, -np.inf, 1)
    return _in_box("truss", lambda x: (length @ x, length), np.full(n, 3.0), deflection, 0.1, 10)


def discs(rng: Generator, n: int) -> Problem:
    """A smooth path with each point in its own disc: many constraints, and a sparse Jacobian."""
    centres = rng.normal(0, 1.5, (n // 2, 2)).cumsum(0).ravel()
    steps = banded([-1.0, 1.0], [0, 2], (n - 2, n))
    columns, starts = np.arange(n), np.arange(0, n + 1, 2)
    within = Nonlinear(
        lambda x: ((x - centres) ** 2).reshape(-1, 2).sum(1),
        lambda x: sp.csr_array((2 * (x - centres), columns, starts)),
        -np.inf,
        1,
    )
    fg = quadratic(sp.csr_array(steps.T @ steps), np.zeros(n))
    return _in_box("discs", fg, centres + 0.1, within, -np.inf, np.inf)


NONLINEAR = {
    make.__name__: make for make in (volatility_target, unit_norm, logistic_in_ball, truss, discs)
}
