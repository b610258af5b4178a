"""One run on a set that has a point: solve, and report the best point whatever happens."""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from ._assemble import build_method, find_start, resume
from ._core.arrays import Array, Matrix
from ._core.loop import Method
from ._core.monitor import Limits, Monitor
from ._core.point import Point
from ._core.status import Halt, Status
from ._correction.lbfgs import LimitedMemory
from ._objective.functions import Functions
from ._objective.objective import Objective
from ._scipy.observers import Callback, History, Table
from ._scipy.options import Settings
from .domains._space import Space, thin

SUCCESS = "Optimization terminated successfully"
AT_FLOOR = SUCCESS + ": the gap is as small as the gradient's noise allows"


class Run:
    def __init__(
        self,
        functions: Functions,
        objective: Objective,
        space: Space,
        model: LimitedMemory,
        settings: Settings,
        callback: Callback | None,
        limits: Limits,
    ) -> None:
        self._functions, self._objective, self._space, self._model = (
            functions,
            objective,
            space,
            model,
        )
        self._settings, self._callback = settings, callback
        self._limits = replace(limits, horizon=space.horizon)
        self._table = Table() if settings.disp and settings.iprint >= 1 else None
        self._history = History() if settings.return_history else None
        self._method: Method | None = None

    def solve(self) -> dict[str, Any]:
        """The result's fields, but for those that need the user's constraints."""
        try:
            first = find_start(self._objective, self._space)
            start = resume(self._objective, self._space, first, self._settings.warm_start)
            monitor = Monitor(start, self._limits, self._settings.accelerate, self._observe)
            self._method = method = build_method(
                self._objective, self._space, self._model, first, monitor, self._settings
            )
            self._record(start)
            method.run(start)
            outcome = Halt(Status.CONVERGED, AT_FLOOR if method.stop.at_floor else SUCCESS)
        except Halt as halt:
            outcome = self._method.monitor.reconsider(halt) if self._method else halt
        if self._method:
            # The run is over, so a callback that now asks for a stop changes nothing.
            with suppress(Halt):
                self._method.monitor.close_iteration()
        return self._report(outcome)

    def _observe(self, point: Point) -> None:
        assert self._method is not None
        self._record(point)
        if self._callback:
            known = point.known is not None
            self._callback(
                x=self._space.embedding.outward(point.x),
                fun=point.value,
                nit=self._method.monitor.iterations,
                nfev=self._functions.nfev,
                optimality=self._method.weights.gap_estimate(point) if known else np.nan,
            )

    def _record(self, point: Point) -> None:
        method = self._method
        if not (method and (self._history or self._table)):
            return
        seconds = self._limits.elapsed()
        show = self._table and self._table.is_due(seconds)
        if self._history or show:
            gap, support = method.weights.gap_in_hand(point), method.weights.support
            if self._history:
                self._history.add(point.value, gap, support, method.schedule.stages, seconds)
            if self._table and show:
                self._table.show(
                    method.monitor.iterations,
                    point.value,
                    gap,
                    support,
                    self._functions.nfev,
                    seconds,
                )

    def _best(self, status: Status) -> Point | None:
        """The last iterate, unless the run was cut off and has seen a lower point."""
        lowest = self._objective.lowest
        if self._method is None:
            return lowest
        point = self._method.monitor.point
        cut_off = status in (Status.LIMIT, Status.NO_DESCENT)
        if cut_off and lowest and lowest.value < point.value - self._objective.noise(point):
            return lowest if lowest.known is None or lowest.is_finite() else point
        return point

    def _report(self, outcome: Halt) -> dict[str, Any]:
        method, space, point = self._method, self._space, self._best(outcome.status)
        fields: dict[str, Any] = {"status": outcome.status, "message": outcome.message}
        fields["x"] = space.embedding.outward(point.x if point else next(space.starts()))
        if point:
            fields["fun"] = point.value
        if point and method:
            fields |= {"nit": method.monitor.iterations, "nstages": method.schedule.stages}
            # Without jac, the budget may be gone before this point's gradient is known.
            with suppress(Halt):
                if point.is_finite():
                    fields["gap"] = method.weights.certify(point).bound
                    fields["jac"], fields["multipliers"] = space.derivatives(point)
        if point and self._settings.return_weights:
            fields["vertices"], fields["weights"] = self._split(point, fields["x"])
        if self._history:
            if "gap" in fields and method and point is method.monitor.point:
                self._history.revise_gap(fields["gap"])
            fields["history"] = self._history.arrays()
        functions = self._functions
        counts = {"nfev": functions.nfev, "njev": functions.njev, "npartial": functions.npartial}
        return fields | counts | {"noracle": space.calls}

    def _split(self, point: Point, x: Array) -> tuple[Matrix, Array]:
        found = self._space.split(point)
        if found is None:
            warnings.warn(
                "return_weights: x could not be split into vertices within the limit on work, "
                "so x itself is returned as the only atom.",
                OptimizeWarning,
                stacklevel=5,
            )
            found = x[None], np.ones(1)
        return thin(found[0], found[1], x)
