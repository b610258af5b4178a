"""Warnings that point at the user's own line, whichever way the call came in."""

from __future__ import annotations

import inspect
import warnings

from scipy.optimize import OptimizeWarning


class UnusedArgumentWarning(OptimizeWarning, RuntimeWarning):  # type: ignore[misc]
    """SciPy has the first for an unused option, and the second for an unused `hess`."""


def is_ours(module: str) -> bool:
    """Whether the module of that name is part of pvmin or SciPy."""
    return module.partition(".")[0] in ("pvmin", "scipy")


def warn(message: str, category: type[Warning] = OptimizeWarning) -> None:
    frame, level = inspect.currentframe(), 1
    while frame is not None and is_ours(frame.f_globals.get("__name__", "")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
