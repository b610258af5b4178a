"""What watches a run: the callback, the printed table and the history."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._core.arrays import Array
from .._core.guard import Guard
from .._core.status import Halt, Status

#: The table gets every iteration at first, and then a line at most this often, in seconds.
FIRST_LINES, LINE_INTERVAL = 10, 0.5


class Callback:
    """Calls ``callback(intermediate_result)``, ``callback(xk)`` or ``callback(xk, state)``."""

    def __init__(self, callback: Callable[..., Any], guard: Guard) -> None:
        if not callable(callback):
            raise ValueError(f"callback is {callback!r:.60}; expected a callable.")
        self._callback, self._guard = callback, guard
        try:
            parameters = inspect.signature(callback).parameters
        except (TypeError, ValueError):  # some built-ins have no signature
            self._by_name = self._with_state = False
            return
        required = [
            p for p in parameters.values() if p.default is p.empty and p.kind < p.VAR_POSITIONAL
        ]
        self._by_name = set(parameters) == {"intermediate_result"}
        self._with_state = len(required) == 2

    def __call__(self, x: Array, fun: float, nit: int, nfev: int, optimality: float) -> None:
        state = OptimizeResult(x=x, fun=fun, nit=nit, nfev=nfev)
        # trust-constr's callbacks read these too.
        state.update(niter=nit, optimality=optimality, constr_violation=0.0)
        try:
            if self._by_name:
                self._guard(lambda: self._callback(intermediate_result=state))
            elif not self._with_state:
                self._guard(self._callback, x)
            elif self._guard(self._callback, x.copy(), state):
                raise StopIteration  # trust-constr's way of asking to stop
        except StopIteration:
            raise Halt(Status.CALLBACK, "`callback` raised `StopIteration`.") from None


class Table:
    """The live table of ``disp=True``."""

    def __init__(self) -> None:
        self._lines, self._last = 0, 0.0

    def is_due(self, seconds: float) -> bool:
        return self._lines < FIRST_LINES or seconds - self._last >= LINE_INTERVAL

    def show(
        self, iteration: int, value: float, gap: float, support: int, nfev: int, seconds: float
    ) -> None:
        if not self._lines:
            print(f"{'NIT':>6} {'OBJFUN':>16} {'GAP':>10} {'SUPPORT':>8} {'NFEV':>8} {'TIME':>9}")
        print(
            f"{iteration:6d} {value:16.8e} {gap:10.2e} {support:8d} {nfev:8d} {seconds:8.3f}s",
            flush=True,
        )
        self._lines, self._last = self._lines + 1, seconds


def print_summary(result: OptimizeResult) -> None:
    print(f"{result.message}    (Exit mode {result.status})")
    for label, key in (
        ("Current function value", "fun"),
        ("Gap", "gap"),
        ("Iterations", "nit"),
        ("Function evaluations", "nfev"),
        ("Gradient evaluations", "njev"),
    ):
        print(f"            {label}: {result[key]}")


class History:
    """One entry for the start, and one for each iteration."""

    KEYS = ("value", "gap", "support", "stage", "time")

    def __init__(self) -> None:
        self._rows: list[tuple[float, ...]] = []

    def add(self, value: float, gap: float, support: int, stage: int, seconds: float) -> None:
        self._rows.append((value, gap, support, stage, seconds))

    def revise_gap(self, gap: float) -> None:
        """Replace the last gap by the certified one."""
        if self._rows:
            value, _, *rest = self._rows[-1]
            self._rows[-1] = (value, gap, *rest)

    def arrays(self) -> dict[str, Array]:
        return {key: np.array([row[i] for row in self._rows]) for i, key in enumerate(self.KEYS)}
