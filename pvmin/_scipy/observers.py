"""What watches a run: the callback, the printed table and the history."""

from __future__ import annotations

import inspect
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._problem import Halt, Progress, Settings, Status
from .result import add_trust_constr_fields

#: The table gets every iteration at first, and then a line at most this often, in seconds.
FIRST_LINES, LINE_INTERVAL = 10, 0.5
#: A second parameter that has a default is given the state only under one of these names. Any
#: other is more likely a value that the callback has bound for itself.
_STATE_NAMES = ("state", "res", "result", "intermediate_result")
_HISTORY = ("value", "gap", "support", "stage", "time", "maxcv")


if sys.version_info >= (3, 14):
    from annotationlib import Format

    def _signature(function: Callable[..., Any]) -> inspect.Signature:
        """An annotation may name a type that is imported only for type checkers."""
        return inspect.signature(function, annotation_format=Format.FORWARDREF)

else:
    _signature = inspect.signature


class Observers:
    """Passes a run's progress on to whichever of the three were asked for."""

    def __init__(self, callback: Any, settings: Settings, has_bounds: bool) -> None:
        self._callback = None if callback is None else _Callback(callback, has_bounds)
        self._table = _Table() if settings.disp and settings.iprint >= 1 else None
        self._history: list[tuple[float, ...]] | None = [] if settings.return_history else None
        self._started = settings.started

    def __call__(self, now: Progress) -> None:
        seconds = time.perf_counter() - self._started
        if self._history is not None:
            self._history.append((now.fun, now.gap, now.support, now.nstages, seconds, now.maxcv))
        if self._table:
            self._table.show(now, seconds)
        if self._callback and now.nit:
            self._callback(now, seconds)

    def finish(self, result: OptimizeResult) -> None:
        self.add_history(result)
        if self._table:
            print_summary(result)

    def add_history(self, result: OptimizeResult) -> None:
        if (rows := self._history) is not None:
            if rows:
                rows[-1] = (result.fun, result.gap, *rows[-1][2:-1], result.maxcv)
            result.history = {k: np.array([row[i] for row in rows]) for i, k in enumerate(_HISTORY)}


class _Callback:
    """Calls ``callback(intermediate_result)``, ``callback(xk)`` or ``callback(xk, state)``."""

    def __init__(self, callback: Callable[..., Any], has_bounds: bool) -> None:
        if not callable(callback):
            raise ValueError(f"callback is {callback!r:.60}; expected a callable.")
        self._callback, self._has_bounds = callback, has_bounds
        try:
            parameters = list(_signature(callback).parameters.values())
        except (TypeError, ValueError):  # some built-ins have no signature
            parameters = []
        positional = [p for p in parameters if p.kind < p.VAR_POSITIONAL]
        self._by_name = [p.name for p in parameters] == ["intermediate_result"]
        self._with_state = any(
            p.default is p.empty or (p.default is None and p.name in _STATE_NAMES)
            for p in positional[1:2]
        )

    def __call__(self, now: Progress, seconds: float) -> None:
        try:
            if self._by_name:
                self._callback(intermediate_result=self._state(now, seconds))
            elif not self._with_state:
                self._callback(now.x)
            elif self._callback(now.x.copy(), self._state(now, seconds)):
                raise StopIteration  # trust-constr's way of asking to stop
        except StopIteration:
            raise Halt(Status.CALLBACK, "`callback` raised `StopIteration`.") from None

    def _state(self, now: Progress, seconds: float) -> OptimizeResult:
        state = OptimizeResult(
            x=now.x, fun=np.float64(now.fun), jac=now.jac, gap=now.gap, maxcv=now.maxcv,
            nit=now.nit, nfev=now.nfev, njev=now.njev, execution_time=seconds,
        )  # fmt: skip
        # The bounds are priced only at the answer.
        unknown = np.full(len(now.x), np.nan) if self._has_bounds else None
        add_trust_constr_fields(state, now.values, now.multipliers, unknown)
        return state


class _Table:
    """The live table of ``disp=True``."""

    def __init__(self) -> None:
        self._lines, self._last = 0, 0.0

    def show(self, now: Progress, seconds: float) -> None:
        if self._lines >= FIRST_LINES and seconds - self._last < LINE_INTERVAL:
            return
        if not self._lines:
            head = f"{'NIT':>6} {'OBJFUN':>16} {'GAP':>10} {'SUPPORT':>8} {'NFEV':>8} {'TIME':>9}"
            print(head + (f" {'MAXCV':>10}" if now.is_curved else ""))
        print(
            f"{now.nit:6d} {now.fun:16.8e} {now.gap:10.2e} {now.support:8d} {now.nfev:8d} "
            f"{seconds:8.3f}s" + (f" {now.maxcv:10.2e}" if now.is_curved else ""),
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
