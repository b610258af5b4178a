"""The small calls that most SLSQP code makes: 2 to 30 variables, dict constraints, mostly no jac.

Time is the whole `minimize` call, with both solvers at their defaults, although SLSQP's default
stops sooner. Calls of `fun` are compared at like accuracy, with SLSQP at ftol=1e-12. Exits with 1
unless pvmin succeeds, at a value as low as that run's.
"""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.optimize import minimize

from pvmin import pvm

from .cli import add_workload_arguments, parser_for
from .problem import Array
from .report import duration, geometric_mean, ratio, table, versions_line
from .timing import best_times

#: The keywords of one call of `scipy.optimize.minimize`.
Call = dict[str, Any]


def shares(fun: Any, n: int, *more: Call, **rest: Any) -> Call:
    constraints = [{"type": "eq", "fun": lambda w: np.sum(w) - 1}, *more]
    return dict(fun=fun, x0=np.full(n, 1 / n), bounds=[(0, 1)] * n, constraints=constraints, **rest)


def market(rng: Generator, n: int) -> tuple[Array, Array]:
    returns = rng.normal(0.0005, 0.012, (750, n)) * rng.uniform(0.5, 2, n)
    returns += rng.normal(0, 0.008, (750, 1))
    return rng.uniform(0.03, 0.15, n), 252 * np.cov(returns.T)


def textbook(rng: Generator) -> Call:
    a, b = rng.uniform(0.5, 1.5), rng.uniform(2.5, 3.5)
    rows = [lambda x: x[0] - 2 * x[1] + 3, lambda x: 7 - x[0] - 2 * x[1], lambda x: 2 - x[0] + x[1]]
    return dict(
        fun=lambda x: (x[0] - a) ** 2 + (x[1] - b) ** 2,
        x0=[2, 0],
        bounds=[(0, None)] * 2,
        constraints=[{"type": "ineq", "fun": row} for row in rows],
    )


def sharpe(rng: Generator) -> Call:
    mean, cov = market(rng, 10)
    return shares(lambda w: -(mean @ w) / np.sqrt(w @ cov @ w), 10)


def frontier_point(rng: Generator) -> Call:
    mean, cov = market(rng, 30)
    target = {"type": "eq", "fun": lambda w: mean @ w - np.quantile(mean, 0.7)}
    return shares(lambda w: np.sqrt(w @ cov @ w), 30, target)


def variance_with_jac(rng: Generator) -> Call:
    _, cov = market(rng, 20)
    return shares(lambda w: 100 * w @ cov @ w, 20, jac=lambda w: 200 * cov @ w)


def risk_parity(rng: Generator) -> Call:
    _, cov = market(rng, 8)
    return shares(lambda w: 100 * np.sum((w * (cov @ w) / (w @ cov @ w) - 1 / 8) ** 2), 8)


def ensemble(rng: Generator) -> Call:
    truth = rng.random(500) < 0.5
    odds = (2 * truth - 1)[:, None] * rng.uniform(0.5, 1.5, 5) + rng.normal(0, 1.5, (500, 5))
    right = 1 / (1 + np.exp(-odds * (2 * truth - 1)[:, None]))
    return shares(lambda w: -np.log(right @ w).mean(), 5)


def donor_pool(rng: Generator) -> Call:
    donors = rng.normal(size=(25, 3)).cumsum(0) @ rng.normal(size=(3, 16))
    donors += rng.normal(size=(25, 16))
    treated = donors[:, :3].mean(1) + rng.normal(0, 0.5, 25)
    return shares(lambda w: np.sqrt(np.mean((treated - donors @ w) ** 2)), 16)


def media_budget(rng: Generator) -> Call:
    top, half = rng.uniform(5, 20, 6), rng.uniform(10, 60, 6)
    return dict(
        fun=lambda s: -np.sum(top * s / (s + half)),
        x0=np.full(6, 20.0),
        bounds=[(5, 60)] * 6,
        constraints={"type": "ineq", "fun": lambda s: 150 - s.sum()},
    )


def rising_curve(rng: Generator) -> Call:
    y = np.sqrt(np.arange(15)) + rng.normal(0, 0.4, 15)
    rows = [{"type": "ineq", "fun": lambda x, i=i: x[i + 1] - x[i]} for i in range(14)]
    return dict(fun=lambda x: np.sum(np.sqrt(1 + (x - y) ** 2)), x0=np.zeros(15), constraints=rows)


def equilibrium(rng: Generator) -> Call:
    compounds = rng.integers(0, 3, (7, 3)) + np.eye(3)[rng.integers(3, size=7)]
    atoms = np.vstack([np.eye(3), compounds]).T
    energy, x0 = rng.normal(0, 1.5, 10), np.full(10, 0.2)
    return dict(
        fun=lambda x: x @ (energy + np.log(x / x.sum())),
        x0=x0,
        bounds=[(1e-10, None)] * 10,
        constraints={"type": "eq", "fun": lambda x: atoms @ (x - x0)},
    )


def bounded_fit(rng: Generator) -> Call:
    t = np.linspace(0, 5, 60)
    y = 2.5 * np.exp(-1.3 * t) + 0.5 + rng.normal(0, 0.05, 60)
    return dict(
        fun=lambda p: np.sum((p[0] * np.exp(-p[1] * t) + p[2] - y) ** 2),
        x0=[1, 1, 0],
        bounds=[(0, 10), (0, 5), (None, None)],
    )


def steering_with_jac(rng: Generator) -> Call:
    effect, goal = np.tril(np.ones((12, 12))).cumsum(0) / 10, rng.uniform(2, 4)
    rate = np.vstack([np.diff(np.eye(12), axis=0), -np.diff(np.eye(12), axis=0)])
    return dict(
        fun=lambda u: np.sum((effect @ u - goal) ** 2) + u @ u,
        x0=np.zeros(12),
        jac=lambda u: 2 * effect.T @ (effect @ u - goal) + 2 * u,
        bounds=[(-1, 1)] * 12,
        constraints={"type": "ineq", "fun": lambda u: 0.3 - rate @ u, "jac": lambda u: -rate},
    )


JOBS = {
    make.__name__: make
    for make in (textbook, sharpe, frontier_point, variance_with_jac, risk_parity, ensemble,
                 donor_pool, media_budget, rising_curve, equilibrium, bounded_fit,
                 steering_with_jac)
}  # fmt: skip


def main(arguments: list[str] | None = None) -> int:
    parser = parser_for("everyday", __doc__)
    add_workload_arguments(parser, JOBS)
    args = parser.parse_args(arguments)
    rows, speedups, calls, missed = [], [], [], []
    for name in args.workloads:
        call = JOBS[name](np.random.default_rng(args.seed))
        ours = minimize(**call, method=pvm)
        tight = minimize(**call, method="SLSQP", options={"ftol": 1e-12, "maxiter": 1000})
        line = tight.fun + 1e-8 * max(1, abs(tight.fun)) if tight.success else np.inf
        if not (ours.success and ours.fun <= line):
            missed.append(name)
        times = best_times([partial(minimize, **call, method=way) for way in (pvm, "SLSQP")])
        speedups.append(times[1] / times[0])
        calls.append(ours.nfev / tight.nfev)
        rows.append(
            [name, len(ours.x), *map(duration, times), ratio(speedups[-1]), ours.nfev, tight.nfev]
        )
    header = ["job", "variables", "pvmin", "SLSQP", "speed-up", "pvmin's calls", "SLSQP's calls"]
    print(table(header, rows))
    print(
        f"Speed-up: geometric mean {ratio(geometric_mean(speedups))}, "
        f"least {ratio(min(speedups))}. Calls: {geometric_mean(calls):.2f} of SLSQP's. "
        f"pvmin missed: {', '.join(missed) or 'none'}.\n"
    )
    print(versions_line())
    return int(bool(missed))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    raise SystemExit(main())
