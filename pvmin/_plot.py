"""Drawing a run's history."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from typing import Any

import numpy as np

#: A smaller violation is taken for rounding, and gets no panel.
_LEAST_VIOLATION = 1e-8


def plot_history(result: Mapping[str, Any]) -> Any:
    """Plot the gap, the value and the support size against the iteration, and any violation.

    Parameters
    ----------
    result : OptimizeResult
        From a run with ``return_history=True``.

    Returns
    -------
    matplotlib.figure.Figure
        Three panels, and a fourth for ``maxcv`` if constraints were missed on the way.
        Show it with ``matplotlib.pyplot.show()``, or call its ``savefig``.

    Raises
    ------
    ValueError
        If the result has no history.
    ImportError
        If Matplotlib is not installed.
    """
    if "history" not in result:
        raise ValueError("result has no history; solve with the option return_history=True.")
    try:
        pyplot = importlib.import_module("matplotlib.pyplot")
    except ImportError:
        raise ImportError(
            "plot_history needs Matplotlib: run `pip install matplotlib`, or "
            '`pip install ".[plot]"` in pvmin\'s clone.'
        ) from None
    history = result["history"]
    labels = {"gap": "gap", "value": "value", "support": "support size"}
    if (history.get("maxcv", np.zeros(0)) > _LEAST_VIOLATION).any():
        labels["maxcv"] = "violation (maxcv)"
    size = (6, 2 * len(labels))
    figure, panels = pyplot.subplots(len(labels), sharex=True, figsize=size, layout="constrained")
    for panel, (key, label) in zip(panels, labels.items(), strict=True):
        values = history[key]
        panel.plot(values, marker=".")
        panel.set_ylabel(label)
        panel.grid(alpha=0.3)
        if key in ("gap", "maxcv") and (np.isfinite(values) & (values > 0)).any():
            panel.set_yscale("log", nonpositive="mask")
    panels[-1].set_xlabel("iteration")
    panels[-1].xaxis.get_major_locator().set_params(integer=True)
    return figure
