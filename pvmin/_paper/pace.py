"""Noticing that the stages get nowhere. The plain method may crawl, and need not descend."""

from __future__ import annotations

from .point import Objective, Point

#: A stage is examined for a stall after this many steps, or half of all steps if that is more.
PATIENCE = 30
#: So many examinations in a row without progress are a stall. A failed step counts as half of
#: them, since the next stage may choose another pair.
STRIKES = 4


class Pace:
    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._steps = self._waited = self._strikes = 0
        self._mark = 0.0

    @property
    def stalled(self) -> bool:
        return self._strikes >= STRIKES

    def reset(self) -> None:
        self._waited = self._strikes = 0

    def stall(self) -> None:
        self._strikes = STRIKES

    def keeps_up(self, moved: Point | None) -> bool:
        """Whether the stage should go on after this step, which is None if it failed."""
        if moved is None:
            return self._strike(STRIKES // 2)
        self._steps += 1
        self._waited += 1
        if self._waited == 1:
            self._mark = moved.value
        elif self._waited >= max(PATIENCE, self._steps // 2):
            if abs(self._mark - moved.value) <= self._objective.call(self._objective.engine.noise):
                return self._strike(1)
            self.reset()
        return True

    def _strike(self, count: int) -> bool:
        self._waited, self._strikes = 0, self._strikes + count
        return False
