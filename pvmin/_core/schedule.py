"""The stages' tolerances."""

from __future__ import annotations

import math

from .arrays import TINY
from .protocols import Tolerances


class Schedule:
    """Geometric tolerances: both shrink by `nu` from one stage to the next.

    Without `delta0`, the first slope tolerance follows the first gradient, so that the units
    of f do not matter.
    """

    def __init__(self, delta0: float | None, epsilon0: float, nu: float) -> None:
        self._delta, self._epsilon, self._nu = delta0, epsilon0, nu
        self._epsilon0 = epsilon0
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
