"""A small benchmark for CI. It checks answers and evaluation counts, and only prints times.

Writes smoke.md. Exits with 1 if an answer is not confirmed, or a count is over its budget.
"""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import partial

from .cli import add_output_argument, parser_for
from .problem import FEASIBLE
from .report import duration, table, versions_line
from .scoring import SOLVED, score
from .smooth_problems import CASES
from .solvers import solve_by_pvm
from .timing import best_time
from .workloads import WORKLOADS

SCALE = 0.1
#: Only so that a run that hangs still ends, in seconds.
LIMIT = 30.0
#: About twice the usual counts, which shift a little with the BLAS and with library versions.
WORKLOAD_BUDGETS = {
    "portfolio": 30,
    "synthetic_control": 40,
    "mixture": 70,
    "d_optimal": 50,
    "konnov": 40,
    "svm_dual": 50,
    "label_smoothing": 35,
    "sector_portfolio": 30,
    "transport": 20,
    "max_entropy": 25,
    "max_sharpe": 240,
    "dose_response": 25,
    "fair_classifier": 90,
}
CASE_BUDGETS = {
    "hs62": 30,
    "hs112": 60,
    "wood": 270,
    "concave_capped": 10,
    "cosh_from_afar": 120,
    "loaded_queues": 90,
    "planted_well_150": 40,
}
PASSED = "ok"


def row(name: str, solved: bool, evaluations: int, budget: int, seconds: float) -> list[object]:
    verdict = "NOT SOLVED" if not solved else "OVER BUDGET" if evaluations > budget else PASSED
    return [name, evaluations, budget, duration(seconds), verdict]


def workload_row(name: str, budget: int) -> list[object]:
    p = WORKLOADS[name](0, SCALE)
    seconds, result = best_time(partial(solve_by_pvm, p, p.objective, maxtime=LIMIT))
    return row(name, result.success and p.is_answer(result.x), result.nfev, budget, seconds)


def case_row(name: str, budget: int) -> list[object]:
    p = replace(CASES[name].problem, value_only=None)
    found = score("pvmin", p, CASES[name].optimum, LIMIT, FEASIBLE)
    return row(name, found.verdict == SOLVED, found.evaluations, budget, found.seconds)


def main(arguments: list[str] | None = None) -> int:
    parser = parser_for("smoke", __doc__)
    add_output_argument(parser)
    args = parser.parse_args(arguments)
    rows = [workload_row(*entry) for entry in WORKLOAD_BUDGETS.items()]
    rows += [case_row(*entry) for entry in CASE_BUDGETS.items()]
    header = ["problem", "evaluations", "budget", "time", "verdict"]
    text = f"{table(header, rows)}\n{versions_line()}\n"
    (args.out / "smoke.md").write_text(text, encoding="utf-8")
    print(text, end="")
    return int(any(cells[-1] != PASSED for cells in rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    raise SystemExit(main())
