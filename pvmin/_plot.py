"""Drawing a run's history."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from typing import Any

import numpy as np


def plot_history(result: Mapping[str, Any]) -> Any:
    """Plot the gap, the value and the support size against the iteration.

    Parameters
    ----------
    result : OptimizeResult
        From a run with ``return_history=True``.

    Returns
    -------
    matplotlib.figure.Figure
        Three panels. Show it with ``matplotlib.pyplot.show()``, or call its ``savefig``.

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
    figure, panels = pyplot.subplots(3, sharex=True, figsize=(6, 6), layout="constrained")
    for panel, key, label in zip(
        panels, ("gap", "value", "support"), ("gap", "value", "support size"), strict=True
    ):
        panel.plot(history[key], marker=".")
        panel.set_ylabel(label)
        panel.grid(alpha=0.3)
    if (np.isfinite(history["gap"]) & (history["gap"] > 0)).any():
        panels[0].set_yscale("log", nonpositive="mask")
    panels[-1].set_xlabel("iteration")
    panels[-1].xaxis.get_major_locator().set_params(integer=True)
    return figure
