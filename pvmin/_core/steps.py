"""The paper's step rules. Each chooses how much weight (lambda) a pair moves."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

from .descent import descends, evaluate, is_hopeless, shortening
from .point import Point, Segment
from .protocols import Objective, Pair, Tolerances

#: A search gives up below this fraction of the segment: no set is that much wider than its answer.
SHORTEST = 1e-30
#: The exact rule stops when the slope has fallen to this share, or after so many trials.
FLAT, EXACT_TRIALS = 1e-9, 60


class _Rule(ABC):
    def __init__(self, objective: Objective) -> None:
        self._objective = objective

    def move(self, point: Point, pair: Pair) -> Point | None:
        segment = pair.segment()
        if segment is None:
            return None
        if (segment.end == point.x).all():
            # The donor's weight is too small to show in x; only the weights change.
            return segment.take(1.0, point) if segment.commit else None
        return self._along(segment, pair.tolerances)

    @abstractmethod
    def _along(self, segment: Segment, tolerances: Tolerances) -> Point | None: ...


class Armijo(_Rule):
    """The longest of the steps gamma * theta**m that decreases f by `beta` times the slope.

    With `leaps`, it passes over those that are far beyond the minimum of a fitted parabola.
    """

    def __init__(self, objective: Objective, beta: float, theta: float, leaps: bool) -> None:
        super().__init__(objective)
        self._beta, self._theta, self._leaps = beta, theta, leaps

    def _along(self, segment: Segment, tolerances: Tolerances) -> Point | None:
        fraction = 1.0
        while fraction > SHORTEST and (trial := evaluate(self._objective, segment, fraction)):
            if descends(self._objective, segment, fraction, trial, self._beta):
                return segment.take(fraction, trial)
            if is_hopeless(self._objective, segment, fraction):
                break
            powers = 1
            if self._leaps and math.isfinite(trial.value):
                powers = max(1, round(math.log(shortening(segment, fraction, trial), self._theta)))
            fraction *= self._theta**powers
        return None


class Exact(_Rule):
    """A minimum of f along the segment, by safeguarded secant steps on the slope."""

    def _along(self, segment: Segment, tolerances: Tolerances) -> Point | None:
        ceiling = segment.origin.value + self._objective.noise(segment.origin)
        low, low_slope, high, high_slope = 0.0, segment.slope, 1.0, math.inf
        fraction, best, least = 1.0, None, -segment.slope
        for _ in range(EXACT_TRIALS):
            trial = evaluate(self._objective, segment, fraction)
            if trial is None:
                break
            usable = trial.is_finite(segment.columns)
            slope = segment.slope_at(trial) if usable else math.inf
            lower = usable and trial.value <= ceiling
            if lower and (slope <= 0 or slope < least):
                best, least = (fraction, trial), abs(slope)
                if least <= -FLAT * segment.slope or (fraction == 1 and slope < 0):
                    break
            if lower and slope < 0:
                low, low_slope, high_slope = fraction, slope, high_slope / 2
            else:
                low_slope = low_slope / 2 if high < 1 else low_slope
                high, high_slope = fraction, slope if slope > 0 else math.inf
            share = 0.5 if math.isinf(high_slope) else low_slope / (low_slope - high_slope)
            fraction = low + max(share, 1e-6) * (high - low)
        return segment.take(*best) if best else None


class _Unsearched(_Rule):
    """A step whose length comes from a formula; it is shortened only where f is not finite."""

    def _along(self, segment: Segment, tolerances: Tolerances) -> Point | None:
        fraction = min(1.0, self._weight(segment, tolerances) / segment.weight)
        while fraction > SHORTEST and (trial := evaluate(self._objective, segment, fraction)):
            if trial.is_finite(segment.columns):
                return segment.take(fraction, trial)
            fraction /= 2
        return None

    @abstractmethod
    def _weight(self, segment: Segment, tolerances: Tolerances) -> float: ...


class Lipschitz(_Unsearched):
    """The paper's explicit step for a gradient with a known Lipschitz constant."""

    def __init__(self, objective: Objective, beta: float, constant: float) -> None:
        super().__init__(objective)
        self._factor = (1 - beta) / constant

    def _weight(self, segment: Segment, tolerances: Tolerances) -> float:
        length = float(segment.direction @ segment.direction)
        return -self._factor * segment.slope / length * segment.weight


class Fixed(_Unsearched):
    """lambda = epsilon * delta throughout a stage."""

    def _weight(self, segment: Segment, tolerances: Tolerances) -> float:
        return tolerances.epsilon * tolerances.delta


class Divergent(_Unsearched):
    """lambda = epsilon / (k + 1) at step k of a stage."""

    _stage: Tolerances | None = None
    _steps = 0

    def _weight(self, segment: Segment, tolerances: Tolerances) -> float:
        self._steps = self._steps + 1 if tolerances is self._stage else 1
        self._stage = tolerances
        return tolerances.epsilon / self._steps
