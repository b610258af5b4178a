"""What it costs to solve without a gradient, in derivatives and in time.

First, problems with sparse answers, by differences and by `partial=`, with the tolerances on and
off (delta0=0, epsilon0=0). A scan is one call of `fun`, or one partial derivative, for each
variable. SLSQP's are its iterations up to the race's finish line, on a well-scaled f.

Second, the time that pvmin spends outside `fun` for each call, beside SciPy's `approx_fprime`, on a
separable quadratic over a simplex. Exits with 1 if a run misses the finish line.
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import approx_fprime, minimize

from .cli import add_workload_arguments, parser_for, positive, positives
from .heat import ACCURACY
from .problem import FEASIBLE, Array, Problem
from .report import FAILED, geometric_mean, progress, ratio, rounded, table, versions_line
from .solvers import TOLERANCES_OFF, solve_by_pvm
from .timing import REPEATS
from .workloads import WORKLOADS

#: Each workload's scale: about 400 variables.
SPARSE = {"portfolio": 0.4, "synthetic_control": 0.4, "d_optimal": 0.4, "sector_portfolio": 0.4,
          "mixture": 0.6}  # fmt: skip
WAYS: dict[str, dict[str, Any]] = {
    "differences": {},
    "differences, off": TOLERANCES_OFF,
    "partial": {"by_partial": True},
    "partial, off": {"by_partial": True, **TOLERANCES_OFF},
}


def scans(p: Problem, line: float, by_partial: bool = False, **options: Any) -> float:
    """nan if the run ends short of the line."""
    asked = []

    def partial(x: Array, indices: NDArray[np.intp]) -> Array:
        asked.append(len(indices))
        return p.fg(x)[1][indices]

    if by_partial:
        options["partial"] = partial
    result = solve_by_pvm(replace(p, value_only=p.value), p.value, **options)
    if not (result.success and result.fun <= line and p.violation(result.x) <= FEASIBLE):
        return np.nan
    return float(sum(asked) if by_partial else result.nfev) / len(p.x0)


def slsqp_scans(p: Problem, line: float) -> float:
    unit, values = np.abs(p.fg(p.x0)[1]).max(), []

    def watch(x: Array) -> None:
        values.append(p.value(x))
        if values[-1] <= line:
            raise StopIteration

    def scaled(x: Array) -> tuple[float, Array]:
        f, g = p.fg(x)
        return f / unit, g / unit

    options, sets = {"ftol": 1e-16, "maxiter": 200}, p.scipy_arguments(dense=True)
    with suppress(StopIteration):  # older SciPy lets it through
        minimize(scaled, p.x0, method="SLSQP", callback=watch, options=options, **sets)
    return len(values) if values and values[-1] <= line else np.nan


def overhead(
    job: Callable[[Callable[[Array], float]], object], fun: Callable[[Array], float]
) -> float:
    """The microseconds that `job(fun)` spends outside `fun`, for each call of it."""
    inside: list[float] = []

    def timed(x: Array) -> float:
        start = time.perf_counter()
        value = fun(x)
        inside.append(time.perf_counter() - start)
        return value

    found = []
    for _ in range(REPEATS):
        inside.clear()
        start = time.perf_counter()
        job(timed)
        found.append(1e6 * (time.perf_counter() - start - sum(inside)) / len(inside))
    return min(found)


def overhead_row(n: int, seed: int, limit: float) -> list[str]:
    rng = np.random.default_rng(seed)
    target, weights, x0 = rng.normal(0, 2 / n, n), rng.uniform(1, 4, n), np.full(n, 1 / n)

    def fun(x: Array) -> float:
        return float(weights @ (x - target) ** 2)

    def fg(x: Array) -> tuple[float, Array]:
        return fun(x), 2 * weights * (x - target)

    p, results = Problem("separable", fg, x0, np.ones((1, n)), 1, 1, 0, np.inf, value_only=fun), []
    ours = overhead(lambda timed: results.append(solve_by_pvm(p, timed, maxtime=limit)), fun)
    theirs = overhead(lambda timed: approx_fprime(x0, timed), fun)
    good = results[0].success and p.is_answer(results[0].x)
    calls = f"{results[0].nfev:,}" if good else FAILED
    return [f"{n:,}", calls, rounded(ours), rounded(theirs), ratio(ours / theirs)]


def main(arguments: list[str] | None = None) -> int:
    parser = parser_for("scans", __doc__)
    add_workload_arguments(parser, SPARSE)
    add = parser.add_argument
    add("--scale", type=positive, default=1.0, help="1, the default, is about 400 variables")
    add("--slsqp", action="store_true", help="count SLSQP's scans too, which is slow")
    add("--sizes", type=positives, default=[1e3, 1e4], help="for the overhead; default 1e3,1e4")
    add("--limit", type=positive, default=10.0, help="seconds for one such run; default 10")
    args = parser.parse_args(arguments)
    rows, costs = [], []
    for name in args.workloads:
        p = WORKLOADS[name](args.seed, args.scale * SPARSE[name])
        exact = solve_by_pvm(p, p.fg)
        line = exact.fun + ACCURACY * (p.value(p.x0) - exact.fun)
        costs.append([scans(p, line, **options) for options in WAYS.values()])
        costs[-1] += [slsqp_scans(p, line)] if args.slsqp else []
        cells = [FAILED if np.isnan(cost) else rounded(cost) for cost in costs[-1]]
        rows.append([name, f"{np.count_nonzero(exact.x)} of {len(p.x0)}", *cells])
        progress(", ".join(rows[-1]))
    means = [geometric_mean(column) for column in zip(*costs, strict=True)]
    rows.append(["geometric mean", "", *("-" if np.isnan(m) else rounded(m) for m in means)])
    print('Scans. "Off" is with both tolerances at 0.\n')
    print(table(["workload", "variables in use", *WAYS, *["SLSQP"] * args.slsqp], rows))
    timed = [overhead_row(int(n), args.seed, args.limit) for n in args.sizes]
    print("Microseconds outside `fun`, for each call of it.\n")
    print(table(["variables", "pvmin's calls", "pvmin", "approx_fprime", "ratio"], timed))
    print(versions_line())
    return int(any(FAILED in row[: 2 + len(WAYS)] for row in rows + timed))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    raise SystemExit(main())
