"""Counting iterations, enforcing limits and telling observers."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .arrays import largest
from .point import Point
from .status import Halt, Status

#: Iteration k holds 1 + k // GROWTH accelerated steps. A step costs far less than one of
#: SLSQP's iterations and the stop is tighter, so a `maxiter` chosen for SLSQP must buy more.
GROWTH = 5
#: A run that stalls beyond this share of the horizon is taken to be unbounded.
FAR = 1e-8


@dataclass(frozen=True)
class Limits:
    maxiter: float
    maxtime: float
    #: When the run began, by `time.perf_counter`.
    started: float
    #: The size of x at which a still falling objective counts as unbounded.
    horizon: float = np.inf

    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    def time_left(self) -> float:
        return self.maxtime - self.elapsed()

    def check_time(self) -> None:
        if self.elapsed() >= self.maxtime:
            raise limit_reached("Time", "maxtime", self.maxtime)


def limit_reached(kind: str, option: str, value: float) -> Halt:
    return Halt(
        Status.LIMIT,
        f"{kind} limit reached ({option}={value:g}). x is the best feasible point so far: "
        f"raise {option}, or continue from x.",
    )


class Monitor:
    """Follows a run. The observer is called once for each counted iteration."""

    def __init__(
        self, point: Point, limits: Limits, grouped: bool, observer: Callable[[Point], None]
    ) -> None:
        self.point = point
        self.iterations = 0
        self.limits, self._grouped, self._observer = limits, grouped, observer
        self._pending = 0

    def permit_step(self) -> None:
        if self.iterations >= self.limits.maxiter:
            raise limit_reached("Iteration", "maxiter", self.limits.maxiter)
        self.limits.check_time()

    def observe(self, point: Point) -> None:
        self.point = point
        self._pending += 1
        if not self._grouped or self._pending > self.iterations // GROWTH:
            self.close_iteration()
        if self.limits.horizon < np.inf and largest(np.abs(point.x)) > self.limits.horizon:
            raise self._unbounded()

    def reconsider(self, halt: Halt) -> Halt:
        """Far out, rounding can stall a run before it has passed the horizon."""
        far = largest(np.abs(self.point.x)) > FAR * self.limits.horizon
        return self._unbounded() if far and halt.status is Status.NO_DESCENT else halt

    def _unbounded(self) -> Halt:
        value, size = self.point.value, largest(np.abs(self.point.x))
        return Halt(
            Status.UNBOUNDED,
            f"The objective appears unbounded below: it was still falling, at {value:.3g}, when x "
            f"reached {size:.0e} in size. Check the sign of fun, and add the bounds or constraints "
            "that are missing. (An objective that only levels off at infinity has no minimum "
            "either.)",
        )

    def close_iteration(self) -> None:
        """Count the steps taken since the last iteration, if any, as one."""
        if self._pending:
            self._pending = 0
            self.iterations += 1
            self._observer(self.point)
