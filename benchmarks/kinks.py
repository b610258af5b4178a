"""Objectives with kinks, as people write them, with a subgradient as `jac`.

Each is checked against its smooth form: the lasso's QP in the two signs of each coefficient, by
L-BFGS-B, and the CVaR's LP, by HiGHS. Both solvers run at their defaults, but for SLSQP's limit on
iterations. The error is relative to the optimum. Exits with 1 unless pvmin's is within 1e-6.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator
from scipy.optimize import linprog, minimize

from .bands import diagonal
from .cli import add_workload_arguments, parser_for, positive
from .problem import FEASIBLE, Array, Problem
from .report import duration, progress, table, versions_line
from .scoring import SOLVED, score
from .timing import best_time

#: A problem, and a function that finds its optimum from the smooth form.
Job = tuple[Problem, Callable[[], float]]


def lasso(rng: Generator, k: float) -> Job:
    n = max(5, int(200 * k))
    X = rng.normal(size=(2 * n, n)) + 0.5 * rng.normal(size=(2 * n, 1))
    y = X @ (rng.normal(size=n) * (np.arange(n) % 10 == 0)) + rng.normal(size=2 * n)
    penalty = 0.1

    def fit(x: Array) -> tuple[float, Array]:
        r = X @ x - y
        return 0.5 * r @ r / len(y), X.T @ r / len(y)

    def fg(x: Array) -> tuple[float, Array]:
        f, g = fit(x)
        return f + penalty * np.abs(x).sum(), g + penalty * np.sign(x)

    def split(z: Array) -> tuple[float, Array]:
        f, g = fit(z[:n] - z[n:])
        return f + penalty * z.sum(), np.r_[g, -g] + penalty

    def optimum() -> float:
        bounds, options = [(0, None)] * (2 * n), {"ftol": 0, "gtol": 1e-11}
        return float(minimize(split, np.zeros(2 * n), jac=True, bounds=bounds, options=options).fun)

    return Problem("lasso", fg, np.zeros(n), np.zeros((0, n)), 0, 0, -np.inf, np.inf), optimum


def cvar(rng: Generator, k: float) -> Job:
    """The mean loss, in percent, on the worst twentieth of the days."""
    n = max(5, int(100 * k))
    days, worst = 10 * n, n // 2
    losses = rng.standard_t(5, (days, n)) * rng.uniform(0.5, 2, n) - 0.05
    losses += rng.standard_t(5, (days, 1)) * rng.uniform(0.2, 1, n)

    def fg(x: Array) -> tuple[float, Array]:
        g = losses[np.argsort(losses @ x)[-worst:]].mean(0)
        return g @ x, g

    def optimum() -> float:
        """In the weights, the threshold, and each day's loss beyond it."""
        lp = linprog(
            np.r_[np.zeros(n), 1, np.full(days, 1 / worst)],
            A_ub=sp.hstack([sp.csr_array(np.c_[losses, -np.ones(days)]), -diagonal(np.ones(days))]),
            b_ub=np.zeros(days),
            A_eq=np.r_[np.ones(n), np.zeros(1 + days)][None],
            b_eq=[1],
            bounds=[(0, 1)] * n + [(None, None)] + [(0, None)] * days,
        )
        return float(lp.fun)

    return Problem("cvar", fg, np.full(n, 1 / n), np.ones((1, n)), 1, 1, 0, 1), optimum


JOBS = {"lasso": lasso, "cvar": cvar}


def main(arguments: list[str] | None = None) -> int:
    parser = parser_for("kinks", __doc__)
    add_workload_arguments(parser, JOBS)
    add = parser.add_argument
    add("--scale", type=positive, default=1.0, help="1, the default, is 200 and 100 variables")
    add("--limit", type=positive, default=15.0, help="seconds for one run; default 15")
    args = parser.parse_args(arguments)
    rows, missed = [], False
    for name in args.workloads:
        p, smooth_form = JOBS[name](np.random.default_rng(args.seed), args.scale)
        seconds, optimum = best_time(smooth_form)
        rows.append([name, str(len(p.x0)), duration(seconds)])
        for solver in ("pvmin", "slsqp"):
            found = score(solver, p, optimum, args.limit, FEASIBLE, unit=0.0)
            ending = found.verdict if found.x is None else f"{p.value(found.x) / optimum - 1:.0e}"
            rows[-1].append(f"{found.evaluations:,} / {duration(found.seconds)} / {ending}")
            missed |= solver == "pvmin" and found.verdict != SOLVED
        progress(", ".join(rows[-1]))
    print("Evaluations / time / relative error where success was claimed.\n")
    print(table(["workload", "variables", "QP or LP form", "pvmin", "SLSQP"], rows))
    print(versions_line())
    return int(missed)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    raise SystemExit(main())
