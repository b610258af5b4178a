"""Simulations, where only the count of calls matters: pvmin beside SLSQP and COBYQA.

A call is one distinct point at which the objective or a constraint is asked for. A run arrives if
it claims success at a feasible point that has made all but 1e-3 of the fall from f(x0) to the best
value that any run found. pvmin runs at its defaults, and with accuracy=1e-3, which gets twice that
room. Each peer is tuned with hindsight: its cheapest run that arrives counts, of four tolerances.
COBYQA needs SciPy 1.14. Exits with 1 if pvmin does not arrive.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.lib import NumpyVersion
from scipy.optimize import minimize

from pvmin import pvm

from .cli import add_workload_arguments, parser_for
from .problem import Array
from .report import geometric_mean, progress, ratio, table, versions_line
from .simulated_workloads import SIMULATED, Call

#: The share of the fall that may be left, and the violation that an integrator's error excuses.
ACCURACY, FEASIBLE = 1e-3, 1e-4
MOST_CALLS = 3000
PEERS = {"SLSQP": [{"ftol": tol} for tol in (1e-3, 1e-4, 1e-6, 1e-9)]}
if NumpyVersion(scipy.__version__) >= "1.14.0":
    PEERS["COBYQA"] = [{"final_tr_radius": tol} for tol in (1e-1, 1e-2, 1e-3, 1e-4)]


class Run(NamedTuple):
    calls: int
    #: inf unless success was claimed at a feasible point.
    value: float


def run(call: Call, method: Any, **options: float) -> Run:
    seen: set[bytes] = set()

    def counted(fun: Callable[[Array], float]) -> Callable[[Array], float]:
        def wrapper(x: Array) -> float:
            seen.add(x.tobytes())
            if len(seen) > MOST_CALLS:
                raise TimeoutError
            return fun(x)

        return wrapper

    rows = call.get("constraints", [])
    watched = {
        "fun": counted(call["fun"]),
        "constraints": [row | {"fun": counted(row["fun"])} for row in rows],
    }
    try:
        result = minimize(**call | watched, method=method, options=options)
    # A table refuses a point beyond its bounds.
    except (TimeoutError, ValueError):
        return Run(len(seen), math.inf)
    is_answer = result.success and all(row["fun"](result.x) >= -FEASIBLE for row in rows)
    return Run(len(seen), result.fun if is_answer else math.inf)


def compete(call: Call) -> list[float]:
    """The calls of pvmin in both ways, and of each peer; inf for one that did not arrive."""
    runs = [[run(call, pvm)], [run(call, pvm, accuracy=ACCURACY)]]
    runs += [[run(call, peer, **options) for options in tuned] for peer, tuned in PEERS.items()]
    best = min(one.value for tried in runs for one in tried)
    room = ACCURACY * (call["fun"](np.asarray(call["x0"], float)) - best)
    rooms = [room, 2 * room] + [room] * len(PEERS)
    return [
        min((one.calls for one in tried if one.value - best <= allowed), default=math.inf)
        for tried, allowed in zip(runs, rooms, strict=True)
    ]


def main(arguments: list[str] | None = None) -> int:
    parser = parser_for("simulations", __doc__)
    add_workload_arguments(parser, SIMULATED)
    args = parser.parse_args(arguments)
    rows, counts = [], []
    for name in args.workloads:
        call = SIMULATED[name](np.random.default_rng(args.seed))
        counts.append(compete(call))
        cells = [f"{calls:,}" if calls < math.inf else "missed" for calls in counts[-1]]
        rows.append([name, str(len(call["x0"])), *cells])
        progress(", ".join(rows[-1]))
    print("Calls to each solver's own stop.\n")
    print(table(["workload", "variables", "pvmin", f"accuracy={ACCURACY:g}", *PEERS], rows))
    pairs = [[(c[k], min(c[2:])) for c in counts] for k in (0, 1)]
    default, early = (
        ratio(geometric_mean([a / b for a, b in pair if max(a, b) < math.inf])) for pair in pairs
    )
    print(
        f"Calls over the better peer's, where both arrive: {default}, and {early} with accuracy.\n"
    )
    print(versions_line())
    return int(any(math.inf in calls[:2] for calls in counts))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    raise SystemExit(main())
