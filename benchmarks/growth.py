"""How pvmin's time and memory grow, in steps of ten, on three sparse problems.

Memory is the peak that Python's tracemalloc sees in a second run, the objective's included; it
does not see inside compiled solvers. Exits with 1 unless each gap is confirmed from outside.
"""

from __future__ import annotations

import time
import tracemalloc
import warnings

import numpy as np
import scipy.sparse as sp

from .cli import add_workload_arguments, parser_for, positive
from .problem import Array, Problem
from .report import FAILED, duration, progress, ratio, table, versions_line
from .solvers import solve_by_pvm
from .workloads import label_smoothing, transport

STEPS = 3


def sparse_fit(seed: int, k: float) -> Problem:
    """Ridge regression on the simplex, with five entries in each column, and a sparse answer."""
    rng, n = np.random.default_rng(seed), max(20, int(1000 * k))
    entries = (rng.integers(n // 20, size=5 * n), np.repeat(np.arange(n), 5))
    X, used = sp.csc_array((rng.random(5 * n), entries), shape=(n // 20, n)), min(200, n // 2)
    y = X[:, :used] @ np.full(used, 1 / used)

    def fg(x: Array) -> tuple[float, Array]:
        r = X @ x - y
        return 0.5 * r @ r + 0.05 * x @ x, X.T @ r + 0.1 * x

    return Problem("sparse_fit", fg, np.full(n, 1 / n), np.ones((1, n)), 1, 1, 0, np.inf)


#: Each problem, and its share of the largest size: a general polyhedron gets a tenth.
GROWING = {
    "sparse_fit": (sparse_fit, 1.0),
    "label_smoothing": (label_smoothing, 1.0),
    "transport": (transport, 0.1),
}


def gap(p: Problem, x: Array) -> float:
    """On simplices the gap has a closed form, which spares an LP of a million variables."""
    if p.name == "transport":
        return p.gap(x)
    g = p.fg(x)[1]
    return float(g @ x - g.reshape(len(p.lo), -1).min(1).sum())


def measure(p: Problem) -> tuple[float, list[str]]:
    """The seconds taken, and the table's cells."""
    inside = []

    def timed(x: Array) -> tuple[float, Array]:
        start = time.perf_counter()
        both = p.fg(x)
        inside.append(time.perf_counter() - start)
        return both

    start = time.perf_counter()
    result = solve_by_pvm(p, timed)
    seconds = time.perf_counter() - start
    tracemalloc.start()
    solve_by_pvm(p, p.fg)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    good = result.success and p.is_answer(result.x, gap(p, result.x))
    cells = [f"{result.nfev}", f"{sum(inside) / seconds:.0%}", f"{peak / len(p.x0):,.0f}"]
    return seconds, [*cells, duration(seconds) if good else FAILED]


def main(arguments: list[str] | None = None) -> int:
    parser = parser_for("growth", __doc__)
    add_workload_arguments(parser, GROWING)
    parser.add_argument("--largest", type=positive, default=1e6, help="variables; default 1e6")
    args = parser.parse_args(arguments)
    rows = []
    for name in args.workloads:
        (make, share), before = GROWING[name], None
        for step in reversed(range(STEPS)):
            p = make(args.seed, share * args.largest / 1000 / 10**step)
            seconds, cells = measure(p)
            rows.append(
                [name, f"{len(p.x0):,}", *cells, ratio(seconds / before) if before else "-"]
            )
            progress(", ".join(rows[-1]))
            before = seconds
    header = ["workload", "variables", "evaluations", "time in fun", "bytes a variable", "time"]
    print(table([*header, "growth"], rows))
    print(versions_line())
    return int(any(FAILED in row for row in rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    raise SystemExit(main())
