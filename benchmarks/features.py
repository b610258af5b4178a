"""The gain from hess and hessp, and from warm_start along an efficient frontier.

An independent LP confirms each answer. Exits with 1 if it cannot.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .cli import parser_for, positive, seed
from .problem import Problem, quadratic
from .report import FAILED, duration, progress, ratio, table, versions_line
from .solvers import solve_by_pvm
from .timing import best_time
from .workloads import WORKLOADS, portfolio, sector_portfolio

WITH_HESSIANS = (
    "portfolio",
    "svm_dual",
    "label_smoothing",
    "sector_portfolio",
    "mixture",
    "transport",
)
FRONTIER_POINTS = 50

#: From the result before it, the keywords of the next run along the frontier.
Way = Callable[[OptimizeResult], dict[str, Any]]
WAYS: dict[str, Way] = {
    "cold": lambda last: {},
    "x0 = last x": lambda last: {"x0": last.x},
    "warm_start": lambda last: {"warm_start": last},
}


def hessians(p: Problem) -> dict[str, Callable[..., Any]]:
    if p.quadratic is None:
        return p.hessians or {}
    P = p.quadratic[0]
    return {"hess": lambda x: P, "hessp": lambda x, direction: P @ direction}


def hessian_row(p: Problem) -> list[str]:
    row = [p.name, f"{len(p.x0):,}"]
    for given in ({}, *({key: function} for key, function in hessians(p).items())):
        seconds, result = best_time(partial(solve_by_pvm, p, p.fg, **given))
        good = result.success and p.is_answer(result.x)
        row.append(f"{duration(seconds)} ({result.nfev})" if good else FAILED)
    progress(", ".join(row))
    return row


def frontier(p: Problem) -> list[Problem]:
    """The portfolio at rising appetites for return."""
    assert p.quadratic is not None
    P, q = p.quadratic
    appetites = np.geomspace(0.1, 10, FRONTIER_POINTS)
    return [replace(p, fg=quadratic(P, appetite * q)) for appetite in appetites]


def trace(points: list[Problem], way: Way) -> list[OptimizeResult]:
    results = [solve_by_pvm(points[0], points[0].fg)]
    for p in points[1:]:
        results.append(solve_by_pvm(p, p.fg, **way(results[-1])))
    return results


def repeat(points: list[Problem], answers: list[OptimizeResult]) -> list[OptimizeResult]:
    return [solve_by_pvm(p, p.fg, warm_start=r) for p, r in zip(points, answers, strict=True)]


def frontier_row(p: Problem) -> list[str]:
    points, row, times = frontier(p), [p.name, f"{len(p.x0):,}"], []
    for way in WAYS.values():
        seconds, results = best_time(partial(trace, points, way))
        good = all(r.success and q.is_answer(r.x) for q, r in zip(points, results, strict=True))
        row.append(f"{duration(seconds)} ({sum(r.nfev for r in results):,})" if good else FAILED)
        times.append(seconds)
    # No warm start can do better than one from the point's own answer.
    seconds, again = best_time(partial(repeat, points, results))
    row.append(f"{duration(seconds)} ({sum(r.nfev for r in again):,})")
    progress(", ".join(row))
    return [*row, ratio(times[0] / times[-1]), ratio(times[0] / seconds)]


def main(arguments: list[str] | None = None) -> int:
    parser = parser_for("features", __doc__)
    parser.add_argument("--scale", type=positive, default=1.0, help="default 1")
    parser.add_argument("--seed", type=seed, default=0, help="changes the data; default 0")
    args = parser.parse_args(arguments)
    second = [hessian_row(WORKLOADS[name](args.seed, args.scale)) for name in WITH_HESSIANS]
    warm = [frontier_row(make(args.seed, args.scale)) for make in (portfolio, sector_portfolio)]
    print("Time, and evaluations of the objective in brackets.\n")
    print(table(["workload", "variables", "gradient only", "hess", "hessp"], second))
    print(f"A frontier of {FRONTIER_POINTS} points, in all.\n")
    ends = ["from its own answer", "gain over cold", "most possible"]
    print(table(["workload", "variables", *WAYS, *ends], warm))
    print(versions_line())
    return int(any(FAILED in row for row in second + warm))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    raise SystemExit(main())
