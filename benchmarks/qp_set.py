"""Score solvers on Maros-Meszaros problems, from gradients alone.

FOLDER holds NAME.mat for each problem, and optima.json, which maps each NAME to its optimal value.
Every run starts at zero, which is usually infeasible.

Solved: success is claimed, x is feasible to 1e-7, and f is within 1e-6 * max(1, |f*|) of f*.
False success: it is claimed at an infeasible x, or more than 1e-4 * max(1, |f*|) above f*.
Rough: between the two. A multiplied objective is judged in its original units.
With --solvers pvmin,ipopt it also prints the ratio of their times.
Exits with 1 after a false success, and with 2 if the folder cannot be used.
"""

from __future__ import annotations

import warnings
from collections import Counter
from pathlib import Path

from .cli import parser_for, positive, positives, seed, solver_names
from .maros_meszaros import DataError, Program, read_folder
from .report import duration, geometric_mean, progress, ratio, table
from .scoring import FALSE_SUCCESS, ROUGH, SOLVED, Score, score
from .solvers import LABELS

FEASIBLE = 1e-7


def run(
    solver: str,
    programs: list[tuple[Program, float]],
    multiplier: float,
    shuffle: int | None,
    limit: float,
) -> list[Score]:
    scores = []
    for program, optimum in programs:
        p = program.problem(multiplier, shuffle)
        found = score(solver, p, multiplier * optimum, limit, FEASIBLE, unit=multiplier)
        progress(
            f"{solver} f*{multiplier:g} {p.name:10} {p.A.shape!s:13} {found.seconds:7.2f} s "
            f"{found.evaluations:7} evaluations  {found.verdict}"
        )
        scores.append(found)
    return scores


def against_ipopt(names: list[str], ours: list[Score], theirs: list[Score]) -> str:
    """pvmin's time over IPOPT's, on the problems that both solved."""
    both = {
        name: (a.seconds, b.seconds)
        for name, a, b in zip(names, ours, theirs, strict=True)
        if a.verdict == b.verdict == SOLVED
    }
    if not both:
        return "pvmin and IPOPT solved no problem in common."
    ratios = {name: a / b for name, (a, b) in both.items()}
    total = sum(a for a, _ in both.values()) / sum(b for _, b in both.values())
    worst = sorted(ratios, key=lambda name: -ratios[name])[:3]
    return (
        f"pvmin's time over IPOPT's, on the {len(both)} that both solved: geometric mean "
        f"{ratio(geometric_mean(list(ratios.values())))}, {ratio(total)} in total, and most on "
        f"{', '.join(f'{name} ({ratio(ratios[name])})' for name in worst)}."
    )


def main(arguments: list[str] | None = None) -> int:
    parser = parser_for("qp_set", __doc__)
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER")
    add("names", nargs="*", default=[], metavar="NAME", help="default: all that have an optimum")
    add("--optima", type=Path, help="default: FOLDER/optima.json")
    add("--solvers", type=solver_names, default=["pvmin"], help="such as pvmin,slsqp,ipopt")
    add("--multipliers", type=positives, default=[1.0], help="of f, such as 1,1e-6,1e6")
    add("--shuffle", type=seed, metavar="SEED", help="reorder the rows and the variables")
    add("--limit", type=positive, default=30.0, help="seconds for one run; default 30")
    add("--need", type=int, default=0, help="also exit with 1 if fewer are solved")
    args = parser.parse_intermixed_args(arguments)
    try:
        programs = read_folder(args.folder, args.names, args.optima)
    except DataError as error:
        parser.exit(2, f"error: {error}\n")
    rows, failed = [], False
    runs: dict[tuple[str, float], list[Score]] = {}
    order = "as given" if args.shuffle is None else "shuffled"
    for solver in args.solvers:
        for multiplier in args.multipliers:
            scores = run(solver, programs, multiplier, args.shuffle, args.limit)
            runs[solver, multiplier] = scores
            count = Counter(found.verdict for found in scores)
            claims = [count[SOLVED], count[ROUGH], count[FALSE_SUCCESS]]
            counts = [*claims, len(scores) - sum(claims)]
            seconds = duration(sum(found.seconds for found in scores))
            rows.append([LABELS[solver], f"{multiplier:g}", order, *counts, seconds])
            failed |= count[FALSE_SUCCESS] > 0 or count[SOLVED] < args.need
    header = ["solver", "f times", "order", "solved", "rough", "false success", "no claim", "time"]
    print(table(header, rows))
    if {"pvmin", "ipopt"} <= set(args.solvers):
        names = [program.name for program, _ in programs]
        for multiplier in args.multipliers:
            line = against_ipopt(names, runs["pvmin", multiplier], runs["ipopt", multiplier])
            print(f"With f times {multiplier:g}: {line}")
    return int(failed)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    raise SystemExit(main())
