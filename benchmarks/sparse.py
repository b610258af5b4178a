"""Power grids and trajectories: pvmin beside IPOPT, where that is installed.

Both get the same functions, first with exact Hessians and then without, and run at their defaults.
An answer is solved if it meets the constraints to 1e-6, and is within 1e-5 of the lowest such
value that any run reached. The slalom has several local minima, so another seed may part the
solvers. Exits with 1 if pvmin misses.
"""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from pvmin import pvm

from .bands import diagonal
from .cli import add_workload_arguments, parser_for, positive, positives
from .problem import Array
from .report import duration, progress, ratio, table, versions_line
from .solvers import is_installed
from .sparse_workloads import SPARSE, Program
from .timing import best_time

FEASIBLE, SOLVED = 1e-6, 1e-5


def pvmin(p: Program, has_hessians: bool, limit: float) -> Array | None:
    """x, if success is claimed."""
    rows, own = p.rows, diagonal(p.curvature)
    result = minimize(
        p.fun,
        p.x0,
        method=pvm,
        jac=p.jac,
        hess=(lambda x: own) if has_hessians else None,
        bounds=Bounds(p.lb, p.ub),
        constraints=NonlinearConstraint(
            rows.fun, rows.lo, rows.hi, rows.jac, rows.hess if has_hessians else None
        ),
        options={"maxtime": limit},
    )
    return np.asarray(result.x) if result.success else None


def ipopt(p: Program, has_hessians: bool, limit: float) -> Array | None:
    import ipyopt

    n, rows = len(p.x0), p.rows
    slopes, bends = (
        sp.coo_array(rows.jac(p.x0)),
        sp.coo_array(rows.hess(p.x0, np.zeros(len(rows.lo)))),
    )
    is_lower, each = bends.row >= bends.col, np.arange(n)

    def hess(x: Array, weights: Array, share: float, out: Array) -> None:
        out[:] = np.r_[share * p.curvature, rows.hess(x, weights).data[is_lower]]

    def into(values: Any) -> Any:
        return lambda x, out: np.copyto(out, values(x))

    options = {"print_level": 0, "sb": "yes", "max_cpu_time": float(limit)}
    nlp = ipyopt.Problem(
        n, p.lb, p.ub, len(rows.lo), rows.lo, rows.hi,
        (slopes.row.tolist(), slopes.col.tolist()),
        tuple(np.r_[each, side[is_lower]].tolist() for side in (bends.row, bends.col)),
        p.fun, into(p.jac), into(rows.fun), into(lambda x: rows.jac(x).data),
        hess if has_hessians else None, ipopt_options=options,
    )  # fmt: skip
    x, _, status = nlp.solve(p.x0.copy())
    return np.asarray(x) if status in (0, 1) else None


def main(arguments: list[str] | None = None) -> int:
    parser = parser_for("sparse", __doc__)
    add_workload_arguments(parser, SPARSE)
    add = parser.add_argument
    add("--sizes", type=positives, default=[600, 6000], help="variables; default 600,6000")
    add("--limit", type=positive, default=10.0, help="seconds for one run; default 10")
    args = parser.parse_args(arguments)
    solvers, lines, missed = [pvmin, ipopt] if is_installed("ipopt") else [pvmin], [], False
    for name in args.workloads:
        for size in args.sizes:
            p = SPARSE[name](np.random.default_rng(args.seed), round(size))
            runs = {
                (given, solver): best_time(partial(solver, p, given, args.limit))
                for given in (True, False)
                for solver in solvers
            }
            values = {
                key: np.inf if x is None or p.violation(x) > FEASIBLE else p.fun(x)
                for key, (_, x) in runs.items()
            }
            best = min(values.values())
            for given in (True, False):
                times = [
                    runs[given, s][0] if values[given, s] - best <= SOLVED * abs(best) else None
                    for s in solvers
                ]
                ours, theirs = times[0], times[-1]
                lines.append(
                    [name, f"{len(p.x0):,}", f"{len(p.rows.lo):,}", "yes" if given else "no"]
                )
                lines[-1] += [duration(time) if time else "not solved" for time in times]
                lines[-1] += [ratio(theirs / ours) if ours and theirs else "-"] * (len(times) - 1)
                progress(", ".join(lines[-1]))
                missed |= ours is None
    peer = ["IPOPT", "over IPOPT"] if len(solvers) > 1 else []
    print(table(["workload", "variables", "rows", "hess", "pvmin", *peer], lines))
    print(versions_line())
    return int(missed)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    raise SystemExit(main())
