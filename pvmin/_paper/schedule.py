"""The stages' tolerances."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._problem import Settings

#: Keeps a tolerance off zero.
TINY = 1e-300
#: The paper's factor between stages, and a first donor weight that a spread-out start can meet.
NU, EPSILON0 = 0.5, 0.01
#: A stage ends with a scan of every partial derivative, so counting those calls for fewer stages.
NU_BY_PARTS = 0.3
#: The first donor weight for the rules whose steps are proportional to epsilon.
LONG_EPSILON0 = 0.9


class Tolerances(NamedTuple):
    #: The least slope of a pair, and the least weight of its donor.
    delta: float
    epsilon: float


class Schedule:
    """Geometric tolerances: both shrink by `nu` from one stage to the next.

    Without `delta0`, the first slope tolerance follows the first gradient, so that the units
    of f do not matter.
    """

    def __init__(self, settings: Settings, by_parts: bool) -> None:
        long = settings.step in ("fixed", "divergent")
        self._epsilon0 = settings.epsilon0 or (LONG_EPSILON0 if long else EPSILON0)
        self._delta, self._epsilon = settings.delta0, self._epsilon0
        self._nu = settings.nu or (NU_BY_PARTS if by_parts else NU)
        self.stages = 0

    def next_stage(self, steepest: float) -> Tolerances:
        """The next tolerances, leaving out stages in which no pair is steep enough."""
        if self._delta is None:
            self._delta = self._nu * steepest
        elif self.stages:
            empty = math.log(max(steepest / self._delta, TINY)) / math.log(self._nu)
            factor = self._nu ** max(1, math.ceil(empty))
            self._delta *= factor
            self._epsilon *= factor
        self._delta = max(self._delta, TINY)
        self.stages += 1
        return Tolerances(self._delta, max(self._epsilon, TINY))

    def restart(self) -> None:
        """Begin again from the present slopes, after the gradient has been corrected."""
        self._delta, self._epsilon = None, self._epsilon0
