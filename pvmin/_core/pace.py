"""Noticing that a stage is getting nowhere."""

from __future__ import annotations

from enum import Enum

import numpy as np

from .accuracy import LAST_DIGITS
from .arrays import Array
from .point import Point
from .protocols import Objective, Tolerances

#: A stage is examined for a stall after this many steps, or half of all steps if that is more.
PATIENCE = 30
#: Steps that together lower f by less than this share of the stage's slope make no progress.
CRAWL = 1e-6
#: So many examinations in a row without progress end the run. A failed step counts as half of
#: them: the correction starts afresh after a failure, so it gets one more try.
STRIKES = 4


class Pace(Enum):
    STEADY = "the stage goes on, or has ended for want of pairs"
    STALLED = "the stage is to be examined"
    BLOCKED = "nothing more is to be tried"


class Pacer:
    """Judges each step. A `plain` method may crawl, and need not descend."""

    def __init__(self, objective: Objective, start: Point, plain: bool) -> None:
        self._objective, self._last, self._plain = objective, start, plain
        self._steps = self._waited = self._strikes = self._witness = 0
        self._mark = self._level = start.value

    def end_stage(self, pace: Pace) -> None:
        self._waited = 0
        if pace is Pace.STEADY:
            self._strikes = 0

    def judge(self, moved: Point | None, tolerances: Tolerances) -> Pace:
        if moved is None:
            return self._strike(STRIKES // 2)
        before, self._last = self._last.x, moved
        self._steps += 1
        self._waited += 1
        self._level = moved.value if self._plain else min(self._level, moved.value)
        if self._waited == 1:
            self._mark = self._level
        elif not self._plain and self._creeps(before, moved.x):
            return self._strike(1)
        if self._waited < max(PATIENCE, self._steps // 2):
            return Pace.STEADY
        least = 0.0 if self._plain else CRAWL * tolerances.delta
        if abs(self._mark - self._level) <= least + self._objective.noise(moved):
            return self._strike(1)
        self.end_stage(Pace.STEADY)
        return Pace.STEADY

    def _creeps(self, before: Array, after: Array) -> bool:
        """Whether only the last digits of x have changed. One variable usually shows that not."""
        i = self._witness
        if abs(after[i] - before[i]) > LAST_DIGITS * abs(before[i]):
            return False
        excess = np.abs(after - before) - LAST_DIGITS * np.abs(before)
        self._witness = i = int(excess.argmax())
        return bool(excess[i] <= 0)

    def _strike(self, count: int) -> Pace:
        self._strikes += count
        return Pace.BLOCKED if self._strikes >= STRIKES else Pace.STALLED
