"""What the pair test and the correction each contribute.

The default is set beside itself with the tolerances off (delta0=0, epsilon0=0), the paper's method
as printed (accelerate=False) and its two baselines, MDM and CGM. Each runs until its own stop or
the time limit. The gap comes from an independent LP, as a share of the fall in f that the best of
them reached. The tolerances save derivatives rather than steps: benchmarks.scans counts those.
"""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

from .cli import add_workload_arguments, parser_for, positive
from .problem import Problem
from .report import duration, progress, table, versions_line
from .solvers import TOLERANCES_OFF, solve_by_pvm
from .timing import best_time
from .workloads import WORKLOADS

METHODS: dict[str, dict[str, Any]] = {
    "default": {},
    "tolerances off": TOLERANCES_OFF,
    "accelerate=False": {"accelerate": False},
    "MDM": {"variant": "mdm"},
    "CGM": {"variant": "cgm"},
}
#: The status of a run that a limit ended.
LIMIT = 9


def cells(p: Problem, limit: float) -> list[str]:
    runs = [
        best_time(partial(solve_by_pvm, p, p.objective, maxtime=limit, **options))
        for options in METHODS.values()
    ]
    fall = p.value(p.x0) - min(result.fun for _, result in runs)
    found = []
    for seconds, result in runs:
        ending = "limit" if result.status == LIMIT else f"status {result.status}"
        spent = duration(seconds) if result.success else ending
        found.append(f"{result.nfev:,} / {spent} / {max(p.gap(result.x), 0) / fall:.0e}")
    return found


def main(arguments: list[str] | None = None) -> int:
    parser = parser_for("ablation", __doc__)
    add_workload_arguments(parser, WORKLOADS)
    parser.add_argument("--scale", type=positive, default=0.1, help="default 0.1")
    parser.add_argument("--limit", type=positive, default=1.0, help="seconds a run; default 1")
    args = parser.parse_args(arguments)
    rows = []
    for name in args.workloads:
        p = WORKLOADS[name](args.seed, args.scale)
        rows.append([name, f"{len(p.x0):,}", *cells(p, args.limit)])
        progress(f"{name}: " + "; ".join(rows[-1][2:]))
    print(f"Evaluations / time / relative gap reached. The limit is {args.limit:g} s.\n")
    print(table(["workload", "variables", *METHODS], rows))
    print(versions_line())
    return 0


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    raise SystemExit(main())
