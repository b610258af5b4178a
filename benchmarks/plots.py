"""The race's pictures."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter

from .heat import ACCURACY, Heat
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
#: Smaller errors are drawn at this level; the best run's last error is 0 by definition.
LEAST_ERROR = 1e-10
TIME_TICKS = FuncFormatter(lambda t, _: f"{t:g} s" if t >= 1 else f"{1000 * t:g} ms")


def _solvers(heats: Iterable[Heat]) -> list[str]:
    present = {solver for heat in heats for solver in heat.finishes}
    return [solver for solver in STYLES if solver in present]


def _save(figure: Figure, heats: list[Heat], path: Path) -> None:
    solvers = _solvers(heats)
    handles = [Line2D([], [], linestyle="", **STYLES[solver]) for solver in solvers]
    labels = [LABELS[s] + (" (given the Hessian)" if s == "piqp" else "") for s in solvers]
    figure.legend(
        handles,
        labels,
        loc="outside lower center",
        ncols=len(solvers),
        columnspacing=1,
        handletextpad=0,
        frameon=False,
    )
    figure.savefig(path, dpi=120)


def _tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#E6E6E6")
    axes.set_axisbelow(True)
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_minor_formatter(NullFormatter())


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    rows = -(-count // 4)
    columns = -(-count // rows)
    figure = Figure(figsize=(max(7.5, 3 * columns), 2.4 * rows + 1), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def headline(heats: list[Heat], path: Path) -> None:
    """One row for each workload, with a dot at each solver's time."""
    figure = Figure(figsize=(8, 1.7 + 0.3 * len(heats)), layout="constrained")
    axes, limit, solvers = figure.add_subplot(), heats[0].limit, _solvers(heats)
    # Solvers that did not finish stand side by side beyond the limit.
    beyond = {solver: limit * 1.32 ** (i + 1) for i, solver in enumerate(solvers)}
    for row, heat in enumerate(heats):
        for solver, finish in heat.finishes.items():
            fill = "full" if finish.seconds else "none"
            axes.plot(finish.seconds or beyond[solver], row, fillstyle=fill, **STYLES[solver])
    edge = 1.32 * max(beyond.values(), default=limit)
    axes.set_xscale("log")
    axes.set_xlim(right=edge)
    axes.set_ylim(len(heats) - 0.5, -0.5)
    axes.axvspan(limit, edge, color="#F2F2F2", linewidth=0, zorder=0)
    above = {"transform": axes.get_xaxis_transform(), "ha": "center", "size": 9, "color": "#555"}
    axes.text(np.sqrt(limit * edge), 1.01, f"not in {limit:g} s", va="bottom", **above)
    axes.set_xticks([t for t in 10.0 ** np.arange(-5, 5) if axes.get_xlim()[0] <= t <= limit])
    axes.set_xticks([], minor=True)
    axes.xaxis.set_major_formatter(TIME_TICKS)
    rows = range(len(heats))
    axes.set_yticks(rows, [f"{h.workload.replace('_', ' ')} ({h.variables:,})" for h in heats])
    right = axes.secondary_yaxis("right")
    right.set_yticks(rows, [h.speedup_text() for h in heats], color=STYLES["pvmin"]["color"])
    right.spines["right"].set_visible(False)
    for side in (axes, right):
        side.tick_params(length=0)
    axes.set_title("Time to solve", loc="left", weight="bold")
    note = "In brackets: variables. At the right: speed-up over the fastest gradient-only peer."
    axes.set_xlabel(note, size=9, color="#555")
    _tidy(axes)
    axes.spines["left"].set_visible(False)
    _save(figure, heats, path)


def time_against_size(heats: list[Heat], path: Path) -> None:
    workloads = list(dict.fromkeys(heat.workload for heat in heats))
    figure, panels = _panels(len(workloads))
    for axes, workload in zip(panels, workloads, strict=True):
        series = [heat for heat in heats if heat.workload == workload]
        for solver in _solvers(series):
            times = [heat.finishes[solver].seconds or np.nan for heat in series]
            axes.plot([heat.variables for heat in series], times, markersize=4, **STYLES[solver])
        axes.axhline(series[0].limit, color="black", linestyle=":", linewidth=1)
        axes.set(title=workload, xscale="log", yscale="log", xlabel="variables")
        sizes = [heat.variables for heat in series]
        axes.set_xticks(sizes, [f"{size:,}" for size in sizes], size=8)
        axes.set_xticks([], minor=True)
        axes.yaxis.set_major_formatter(TIME_TICKS)
        _tidy(axes)
    figure.suptitle("Time to solve. A run that missed has no point; the time limit is dotted.")
    _save(figure, heats, path)


def error_against_time(heats: list[Heat], path: Path) -> None:
    figure, panels = _panels(len(heats))
    for axes, heat in zip(panels, heats, strict=True):
        for solver, finish in heat.finishes.items():
            if finish.errors:
                seconds, errors = np.transpose(finish.errors)
                errors = np.maximum(errors, LEAST_ERROR)
                axes.step(seconds, errors, where="post", markevery=[-1], **STYLES[solver])
        axes.axhline(ACCURACY, color="black", linestyle=":", linewidth=1)
        axes.set(xscale="log", yscale="log", ylim=(LEAST_ERROR / 4, 4))
        axes.set_title(f"{heat.workload} ({heat.variables:,})")
        _tidy(axes)
    figure.suptitle("Share of the fall in f still to come, against seconds. The finish is dotted.")
    _save(figure, heats, path)
