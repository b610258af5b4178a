"""Compare solvers on small smooth problems with known optima, with and without jac.

Every solver runs at its default tolerances. A count is the calls of the objective.

Solved: success is claimed, x is feasible to 1e-6, and f is within 1e-6 * max(1, |f*|) of f*.
Rough: the same, within 1e-4. Local: f is higher, but an independent LP confirms that x is
stationary, which is all that a local solver promises. False success: any other claim.
Exits with 1 after a false success of pvmin's.
"""

from __future__ import annotations

import warnings
from collections import Counter
from dataclasses import replace

from .cli import names_from, parser_for, positive, solver_names
from .report import geometric_mean, progress, rounded, table
from .scoring import FALSE_SUCCESS, ROUGH, SOLVED, Score, score
from .smooth_problems import CASES, Case
from .solvers import LABELS

LOCAL = "local"
#: SLSQP's own tolerance on the constraints.
FEASIBLE = 1e-6
#: A gap below this share of max(1, |f|) is stationary: the square root of the accuracy in f.
STATIONARY = 1e-3
MODES = {True: "with jac", False: "no jac"}

#: For each solver and mode, the score on each problem.
Scores = dict[tuple[str, bool], dict[str, Score]]


def run(solver: str, case: Case, jac: bool, limit: float) -> Score:
    p = replace(case.problem, value_only=None) if jac else case.problem
    found = score(solver, p, case.optimum, limit, FEASIBLE)
    if found.verdict == FALSE_SUCCESS and found.x is not None:
        x, nearby = found.x, replace(p, bounded=False)
        if p.violation(x) <= FEASIBLE and nearby.gap(x) <= STATIONARY * max(1, abs(p.value(x))):
            return replace(found, verdict=LOCAL)
    return found


def cell(found: Score) -> str:
    return f"{found.evaluations}" + ("" if found.verdict == SOLVED else f" ({found.verdict})")


def details(scores: Scores, names: list[str]) -> str:
    header = ["problem", "variables", *(f"{LABELS[s]}, {MODES[jac]}" for s, jac in scores)]
    rows = [
        [name, len(CASES[name].problem.x0), *(cell(column[name]) for column in scores.values())]
        for name in names
    ]
    return table(header, rows)


def summary(scores: Scores, names: list[str]) -> str:
    rows = []
    for (solver, jac), column in scores.items():
        rivals = [other for (_, mode), other in scores.items() if mode == jac]
        shared = [name for name in names if all(r[name].verdict == SOLVED for r in rivals)]
        mean = geometric_mean([column[name].evaluations for name in shared])
        count = Counter(found.verdict for found in column.values())
        claims = [count[verdict] for verdict in (SOLVED, ROUGH, LOCAL, FALSE_SUCCESS)]
        calls = f"{rounded(mean)} (on {len(shared)})" if shared else "-"
        rows.append([f"{LABELS[solver]}, {MODES[jac]}", *claims, len(names) - sum(claims), calls])
    header = ["solver", "solved", "rough", "local", "false success", "no claim", "evaluations"]
    return table(header, rows) + "\nEvaluations: geometric mean over the problems that all solved."


def main(arguments: list[str] | None = None) -> int:
    parser = parser_for("nonconvex", __doc__)
    add = parser.add_argument
    add("--problems", type=names_from(CASES), default=list(CASES), help="default: all")
    add("--solvers", type=solver_names, default=["pvmin", "slsqp"], help="default: pvmin,slsqp")
    add("--limit", type=positive, default=10.0, help="seconds for one run; default 10")
    args = parser.parse_args(arguments)
    if not {"pvmin", "slsqp", "trust_constr"} >= set(args.solvers):
        parser.error("only pvmin, slsqp and trust_constr run without jac")
    scores: Scores = {(solver, jac): {} for jac in MODES for solver in args.solvers}
    for name in args.problems:
        for (solver, jac), column in scores.items():
            column[name] = run(solver, CASES[name], jac, args.limit)
        progress(f"{name:20} " + "  ".join(cell(column[name]) for column in scores.values()))
    print(details(scores, args.problems), summary(scores, args.problems), sep="\n")
    ours = [s for jac in MODES for s in scores.get(("pvmin", jac), {}).values()]
    return int(any(found.verdict == FALSE_SUCCESS for found in ours))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    raise SystemExit(main())
