"""Rerun the six tables of Konnov's paper, and print them beside his figures.

A run ends when its gap, taken from outside, is 0.1. As in the paper, the baselines are cut off at
500 iterations. The partial derivatives are counted from outside as well.
Exits with 1 if PVM fails to reach the gap.
"""

from __future__ import annotations

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from pvmin import minimize_pvm

from .cli import names_from, parser_for
from .problem import Array
from .report import progress, table
from .workloads import konnov_matrix

FIGURES = Path(__file__).with_name("konnov_tables.csv")
TOTAL, ACCURACY, CUT_OFF = 10.0, 0.1, 500
VARIANTS = ("cgm", "mdm", "pvm")
TITLES = {
    "1": "quadratic, on a simplex, from its centre",
    "2": "quadratic, on a simplex, from a vertex",
    "3": "convex, on a simplex, from its centre",
    "4": "convex, on a simplex, from a vertex",
    "5": "quadratic, on a weighted simplex, from a vertex",
    "6": "convex, on a weighted simplex, from a vertex",
}


@dataclass
class Count:
    iterations: int = 0
    derivatives: int = 0
    reached: bool = False


def run(number: int, m: int, variant: Any) -> Count:
    i, P = np.arange(1, m + 1), konnov_matrix(m)
    a, q = (1.5 + np.sin(i), np.sin(i) / i) if number >= 5 else (np.ones(m), np.zeros(m))
    c, curved = 2 + np.sin(i), number in (3, 4, 6)
    x0 = np.full(m, TOTAL / m) if number in (1, 3) else np.eye(m)[0] * TOTAL / a[0]
    count = Count()

    def fun(x: Array) -> float:
        return float(0.5 * x @ P @ x - q @ x + curved / (c @ x + 5))

    def gradient(x: Array) -> Array:
        return P @ x - q - curved * c / (c @ x + 5) ** 2

    def partial(x: Array, indices: Any) -> Array:
        count.derivatives += np.size(indices)
        return gradient(x)[indices]

    def watch(x: Array) -> None:
        g = gradient(x)
        count.iterations += 1
        if g @ x - TOTAL * (g / a).min() <= ACCURACY:
            count.reached = True
            raise StopIteration

    minimize_pvm(
        fun,
        x0,
        lambda x: partial(x, i - 1),
        LinearConstraint(a, TOTAL, TOTAL),
        bounds=Bounds(0, np.inf),
        callback=watch,
        partial=partial,
        variant=variant,
        accelerate=False,
        gap_tol=ACCURACY / 100,
        maxiter=20 * CUT_OFF if variant == "pvm" else CUT_OFF,
    )
    return count


def published() -> list[dict[str, int]]:
    lines = [line for line in FIGURES.read_text().splitlines() if not line.startswith("#")]
    return [{key: int(value) for key, value in row.items()} for row in csv.DictReader(lines)]


def cell(iterations: int, derivatives: int, cut_off: bool) -> str:
    return f"{iterations}{'+' if cut_off else ''} / {derivatives:,}"


def main(arguments: list[str] | None = None) -> int:
    parser = parser_for("paper", __doc__)
    parser.add_argument("--tables", type=names_from(TITLES), default=list(TITLES), help="as 1,5")
    header = ["m", *(f"{v.upper()}, {who}" for v in VARIANTS for who in ("paper", "here"))]
    ours, theirs, reached = 0, 0, True
    tables = parser.parse_args(arguments).tables
    print("Iterations / partial derivatives to a gap of 0.1; + marks a run that was cut off.\n")
    for number in tables:
        progress(f"table {number}")
        rows = []
        for paper in (row for row in published() if row["table"] == int(number)):
            counts = {variant: run(int(number), paper["m"], variant) for variant in VARIANTS}
            cells = []
            for variant, count in counts.items():
                iterations = paper[f"{variant}_it"]
                cells.append(cell(iterations, paper[f"{variant}_calc"], iterations == CUT_OFF))
                cells.append(cell(count.iterations, count.derivatives, not count.reached))
            rows.append([paper["m"], *cells])
            ours, theirs = ours + counts["pvm"].derivatives, theirs + paper["pvm_calc"]
            reached &= counts["pvm"].reached
        print(f"Table {number}: {TITLES[number]}.\n\n{table(header, rows)}")
    print(f"PVM used {ours:,} partial derivatives, {ours / theirs:.0%} of the paper's {theirs:,}.")
    return int(not reached)


if __name__ == "__main__":
    raise SystemExit(main())
