"""Race pvmin against SLSQP, trust-constr and, where installed, NLopt, Uno, IPOPT and PIQP.

The finish line is a feasible point within 1e-6 * (f(x0) - f*) of f*, the lowest f that anyone
found. pvmin runs at its defaults and is timed to its own stop, and an independent LP must confirm
its gap. The rules favour the peers: they get a well-scaled objective and tight tolerances, and are
timed only until they first evaluate a point past the line. The speed-up is over the fastest
gradient-only peer, or over the time limit if none finishes. PIQP is handed the Hessian.

Writes race.json, race.md and, with Matplotlib, headline.png. Exits with 1 if pvmin misses.
"""

from __future__ import annotations

import json
import warnings
from collections import Counter
from dataclasses import asdict
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path

from .cli import (
    add_output_argument,
    add_workload_arguments,
    parser_for,
    positive,
    positives,
    solver_names,
)
from .heat import Heat, run_heat
from .report import duration, geometric_mean, progress, ratio, table, versions, versions_line
from .solvers import LABELS, SOLVERS, is_installed
from .workloads import WORKLOADS


def cell(heat: Heat, solver: str) -> str:
    finish = heat.finishes.get(solver)
    if finish is None:
        return "-"
    if finish.seconds is None:
        return f"> {heat.limit:g} s" if finish.timed_out else "missed"
    return duration(finish.seconds) + ("" if solver == "piqp" else f" ({finish.evaluations})")


def is_missed(heat: Heat) -> bool:
    return "pvmin" in heat.finishes and heat.finishes["pvmin"].seconds is None


def by_scale(heats: list[Heat]) -> list[list[Heat]]:
    return [list(group) for _, group in groupby(heats, lambda heat: heat.scale)]


def overview(groups: list[list[Heat]]) -> str:
    """A row for each scale: the speed-up over the fastest peer, and who that was how often."""
    rows = []
    for group in groups:
        if speedups := [speedup for heat in group if (speedup := heat.speedup())]:
            rivals = Counter(LABELS[name] for heat in group if (name := heat.fastest_rival()))
            rows.append([
                f"up to {max(heat.variables for heat in group):,}",
                *map(ratio, (geometric_mean(speedups), min(speedups), max(speedups))),
                f"{sum(speedup > 1 for speedup in speedups)} of {len(group)}",
                ", ".join(f"{name} {count}" for name, count in rivals.most_common()),
            ])  # fmt: skip
    header = ["variables", "speed-up, geometric mean", "least", "most", "pvmin is fastest on"]
    return table([*header, "fastest peer"], rows)


def markdown(heats: list[Heat], solvers: list[str], seed: int) -> str:
    header = ["workload", "variables", *(LABELS[solver] for solver in solvers), "speed-up"]
    parts = []
    for group in by_scale(heats):
        rows = [
            [h.workload, f"{h.variables:,}", *(cell(h, s) for s in solvers), h.speedup_text()]
            for h in group
        ]
        missed = ", ".join(heat.workload for heat in group if is_missed(heat)) or "none"
        parts += [
            f"Scale {group[0].scale:g}, seed {seed}, limit {group[0].limit:g} s. "
            f"Evaluations are in brackets. pvmin missed: {missed}.\n",
            table(header, rows),
        ]
    return "\n".join([*parts, overview(by_scale(heats)), versions_line()]) + "\n"


def draw(heats: list[Heat], folder: Path) -> None:
    if find_spec("matplotlib") is None:
        progress("No plot: it needs `pip install matplotlib`.")
        return
    from . import plots

    plots.headline(by_scale(heats), folder / "headline.png")


def main(arguments: list[str] | None = None) -> int:
    parser, installed = parser_for("race", __doc__), list(filter(is_installed, SOLVERS))
    add_workload_arguments(parser, WORKLOADS)
    add = parser.add_argument
    add("--solvers", type=solver_names, default=installed, help=f"default: {','.join(installed)}")
    add("--scales", type=positives, default="0.02,0.1,1", help="of 1,000 variables; %(default)s")
    add("--limit", type=positive, default=1.0, help="seconds for one run; default 1")
    add_output_argument(parser)
    args = parser.parse_args(arguments)
    plan = [(scale, name) for scale in sorted(set(args.scales)) for name in args.workloads]
    heats = []
    for number, (scale, name) in enumerate(plan, 1):
        heat = run_heat(WORKLOADS[name](args.seed, scale), scale, args.solvers, args.limit)
        cells = ", ".join(f"{LABELS[solver]} {cell(heat, solver)}" for solver in heat.finishes)
        progress(f"[{number}/{len(plan)}] {name}, {heat.variables} variables: {cells}")
        heats.append(heat)
    record = {"versions": versions(), "seed": args.seed, "heats": [asdict(h) for h in heats]}
    (args.out / "race.json").write_text(json.dumps(record), encoding="utf-8")
    text = markdown(heats, args.solvers, args.seed)
    (args.out / "race.md").write_text(text, encoding="utf-8")
    print(text, end="")
    draw(heats, args.out)
    progress(f"Written to {args.out}")
    return int(any(map(is_missed, heats)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    raise SystemExit(main())
