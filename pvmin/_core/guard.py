"""Keeping the solver's floating-point settings away from the user's code."""

from __future__ import annotations

import contextvars
from collections.abc import Callable
from typing import Any

import numpy as np


class Guard:
    """Calls the user's code under the NumPy error settings in force when the guard was made.

    The solver divides by zero and overflows on purpose, with warnings off.
    """

    def __init__(self) -> None:
        self._settings = np.geterr()
        # NumPy 2 keeps the settings in a context variable, which is far cheaper to switch.
        modern = int(np.__version__.split(".")[0]) >= 2
        self._context = contextvars.copy_context() if modern else None

    def __call__(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if self._context is not None:
            return self._context.run(function, *arguments)
        with np.errstate(**self._settings):
            return function(*arguments)
