"""The race's picture."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

from .heat import Heat
from .solvers import LABELS

#: Colours that colour-blind readers can tell apart, and a shape for print.
STYLES: dict[str, dict[str, Any]] = {
    "pvmin": {"color": "#0072B2", "marker": "o", "zorder": 4},
    "slsqp": {"color": "#D55E00", "marker": "s", "zorder": 3},
    "trust_constr": {"color": "#CC79A7", "marker": "^", "zorder": 3},
    "nlopt": {"color": "#E69F00", "marker": "v", "zorder": 3},
    "uno": {"color": "#000000", "marker": "P", "zorder": 3},
    "ipopt": {"color": "#009E73", "marker": "D", "zorder": 3},
    "piqp": {"color": "#888888", "marker": "x", "zorder": 2},
}
TIME_TICKS = FuncFormatter(lambda t, _: f"{t:g} s" if t >= 1 else f"{1000 * t:g} ms")
GREY = "#555555"


def _panel(axes: Axes, heats: list[Heat], solvers: list[str]) -> None:
    """One row for each workload, with a mark at each solver's time."""
    limit, rows = heats[0].limit, range(len(heats))
    # Solvers that did not finish stand side by side beyond the limit.
    beyond = {solver: limit * 1.7 ** (i + 1) for i, solver in enumerate(solvers)}
    for row, heat in enumerate(heats):
        for solver, finish in heat.finishes.items():
            fill = "full" if finish.seconds else "none"
            at = finish.seconds or beyond[solver]
            axes.plot(at, row, fillstyle=fill, markersize=5, **STYLES[solver])
    edge = max(beyond.values())
    axes.set(xscale="log", ylim=(len(heats) - 0.5, -0.5))
    axes.set_xlim(right=edge)
    axes.axvspan(limit, edge, color="#F2F2F2", linewidth=0, zorder=0)
    axes.set_xticks([t for t in 10.0 ** np.arange(-5, 5) if axes.get_xlim()[0] <= t <= limit])
    axes.set_xticks([], minor=True)
    axes.xaxis.set_major_formatter(TIME_TICKS)
    axes.set_yticks(rows, [heat.workload.replace("_", " ") for heat in heats])
    right = axes.secondary_yaxis("right")
    right.set_yticks(rows, [h.speedup_text() for h in heats], color=STYLES["pvmin"]["color"])
    right.spines["right"].set_visible(False)
    for side in (axes, right):
        side.tick_params(length=0, labelsize=9)
    largest = max(heat.variables for heat in heats)
    axes.set_title(f"Up to {largest:,} variables", loc="left", weight="bold", size=11)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.grid(color="#E6E6E6")
    axes.set_axisbelow(True)


def headline(groups: list[list[Heat]], path: Path) -> None:
    """A panel for each scale."""
    size = (max(8, 1.2 + 3.8 * len(groups)), 1.7 + 0.27 * len(groups[0]))
    figure = Figure(figsize=size, layout="constrained")
    solvers = [s for s in STYLES if any(s in heat.finishes for heat in groups[0])]
    panels = figure.subplots(1, len(groups), sharey=True, squeeze=False)[0]
    for axes, heats in zip(panels, groups, strict=True):
        _panel(axes, heats, solvers)
    note = (
        "Time to solve. At the right: pvmin's speed-up over the fastest gradient-only peer. "
        f"Hollow: not solved in {groups[0][0].limit:g} s."
    )
    figure.suptitle(note, size=10, color=GREY)
    handles = [Line2D([], [], linestyle="", **STYLES[solver]) for solver in solvers]
    labels = [LABELS[s] + (" (given the Hessian)" if s == "piqp" else "") for s in solvers]
    layout = {"ncols": len(solvers), "columnspacing": 1, "handletextpad": 0}
    figure.legend(handles, labels, loc="outside lower center", frameon=False, **layout)
    figure.savefig(path, dpi=110)
