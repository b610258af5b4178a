"""Nonlinear constraints: pvmin beside SLSQP and, where installed, Uno and IPOPT.

Every solver runs at its defaults on a well-scaled problem, and is timed to its own stop. Small
sizes also run with no derivatives at all. An answer is solved within 1e-6 * max(1, |f*|) of f*, the
lowest feasible value that any solver reached, and rough within 1e-4. A speed-up is over the fastest
peer that claimed success, even a rough one, or over the time limit. Exits with 1 if pvmin misses.
"""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from .cli import add_workload_arguments, parser_for, positive, positives, solver_names
from .nonlinear_workloads import NONLINEAR
from .problem import Problem
from .report import duration, progress, ratio, table, versions_line
from .scoring import ROUGH, SOLVED, TIMED_OUT, Score, score, verdict
from .solvers import LABELS, applies, is_installed
from .timing import SHORT

#: SLSQP's own default for a violation.
FEASIBLE = 1e-6
#: Up to this many variables, a problem also runs without derivatives.
SMALL = 50
ROUNDS = 5


def compete(p: Problem, solvers: list[str], limit: float) -> dict[str, Score]:
    """The verdicts on claims of success wait until the best value is known."""
    scores = {s: score(s, p, 0.0, limit, FEASIBLE) for s in solvers if applies(s, p)}
    for _ in range(ROUNDS - 1):
        for solver, first in scores.items():
            if first.seconds < SHORT / 2:
                again = score(solver, p, 0.0, limit, FEASIBLE)
                scores[solver] = replace(first, seconds=min(first.seconds, again.seconds))
    claims = {solver: found.x for solver, found in scores.items() if found.x is not None}
    best = min((p.value(x) for x in claims.values() if p.violation(x) <= FEASIBLE), default=0.0)
    for solver, x in claims.items():
        scores[solver] = replace(scores[solver], verdict=verdict(p, x, best, FEASIBLE))
    return scores


def cell(found: Score | None) -> str:
    if found is None or found.x is None:
        return found.verdict if found else "-"
    note = "" if found.verdict == SOLVED else f", {found.verdict}"
    return f"{duration(found.seconds)} ({found.evaluations:,}){note}"


def speedup(scores: dict[str, Score], limit: float) -> str:
    ours, peers = scores["pvmin"], [found for name, found in scores.items() if name != "pvmin"]
    if ours.verdict != SOLVED:
        return "-"
    if times := [found.seconds for found in peers if found.verdict in (SOLVED, ROUGH)]:
        return ratio(min(times) / ours.seconds)
    timed_out = any(found.verdict == TIMED_OUT for found in peers)
    return f"> {ratio(limit / ours.seconds)}" if timed_out else "-"


def main(arguments: list[str] | None = None) -> int:
    parser, installed = (
        parser_for("nonlinear", __doc__),
        list(filter(is_installed, ["slsqp", "uno", "ipopt"])),
    )
    add_workload_arguments(parser, NONLINEAR)
    add = parser.add_argument
    add("--peers", type=solver_names, default=installed, help=f"default: {','.join(installed)}")
    add("--sizes", type=positives, default=[10, 1000], help="variables; default 10,1000")
    add("--limit", type=positive, default=3.0, help="seconds for one run; default 3")
    args = parser.parse_args(arguments)
    solvers, rows, missed = list(dict.fromkeys(["pvmin", *args.peers])), [], False
    for size in args.sizes:
        n = max(4, 2 * round(size / 2))
        for given in ("no", "yes") if n <= SMALL else ("yes",):
            for name in args.workloads:
                p = NONLINEAR[name](np.random.default_rng(args.seed), n)
                p = p if given == "yes" else replace(p, value_only=p.value)
                scores = compete(p, solvers, args.limit)
                cells = [cell(scores.get(solver)) for solver in solvers]
                rows.append([name, f"{n:,}", given, *cells, speedup(scores, args.limit)])
                progress(", ".join(rows[-1]))
                missed |= scores["pvmin"].verdict != SOLVED
    labels = [LABELS[solver] for solver in solvers]
    print(f"Time, and evaluations of the objective in brackets. The limit is {args.limit:g} s.\n")
    print(table(["workload", "variables", "jac", *labels, "speed-up"], rows))
    print(versions_line())
    return int(missed)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    raise SystemExit(main())
