"""The paper's step rules. Each chooses how much weight (lambda) a pair moves."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

from .._polyhedron.standard import EPS
from .._problem import Settings
from .point import Point, Segment
from .schedule import Tolerances

#: The paper's backtracking factor.
THETA = 0.5
#: A search gives up below this fraction of the segment: no set is that much wider than its answer.
SHORTEST = 1e-30
#: It also gives up when its promised gain is this far below the noise.
LOST = 1e-9
#: A shortened step is trusted on slopes only if it changed the slope by this share. A wrong
#: gradient promises descent at every length, and would otherwise creep on within the noise.
LEAST_SLOPE_CHANGE = 1e-3
#: The exact rule stops when the slope has fallen to this share, or after so many trials.
FLAT, EXACT_TRIALS = 1e-9, 60


class StepRule(ABC):
    def __init__(self, settings: Settings) -> None:
        self._beta, self._theta = settings.beta, settings.theta or THETA
        self._lipschitz = settings.lipschitz or math.inf

    def move(self, segment: Segment, tolerances: Tolerances) -> Point | None:
        """Take a step along the segment, if one can be found, and update the weights."""
        # A donor's weight may be too small to show in x; then only the weights change.
        unseen = (segment.end == segment.origin.x).all()
        found = (1.0, segment.origin) if unseen else self._search(segment, tolerances)
        if found is None:
            return None
        segment.commit(found[0])
        return found[1]

    @abstractmethod
    def _search(self, segment: Segment, tolerances: Tolerances) -> tuple[float, Point] | None:
        """A fraction of the segment, and the point there."""


class Armijo(StepRule):
    """The longest of the steps gamma * theta**m that decreases f by `beta` times the slope."""

    def _search(self, segment: Segment, tolerances: Tolerances) -> tuple[float, Point] | None:
        fraction, noise = 1.0, segment.noise()
        while fraction > SHORTEST and (trial := segment.at(fraction)):
            if self._descends(segment, fraction, trial, noise):
                return fraction, trial
            if fraction < 1 and -fraction * segment.slope < LOST * noise:
                break
            fraction *= self._theta
        return None

    def _descends(self, segment: Segment, fraction: float, trial: Point, noise: float) -> bool:
        """Armijo's test; on slopes, where the change of value is noise.

        The gap falls like the distance to the answer and f like its square, so f goes flat first.
        The mean of the two slopes then stands for the change of value.
        """
        origin, wanted = segment.origin, self._beta * fraction * segment.slope
        change = trial.value - origin.value
        if not change - wanted <= noise or not math.isfinite(trial.value):
            return False
        if not trial.is_finite(segment.columns):
            return False
        # A fall in the last digits may be rounding, so exact slopes must bear it out.
        rounding = 0.0 if origin.objective.differenced else 4 * EPS * abs(trial.value)
        if trial.value <= origin.value + wanted and change < -rounding:
            return True
        ratio = segment.slope_at(trial) / segment.slope
        return ratio >= 2 * self._beta - 1 and (fraction == 1 or ratio <= 1 - LEAST_SLOPE_CHANGE)


class Exact(StepRule):
    """A minimum of f along the segment, by safeguarded secant steps on the slope."""

    def _search(self, segment: Segment, tolerances: Tolerances) -> tuple[float, Point] | None:
        ceiling = segment.origin.value + segment.noise()
        low, low_slope, high, high_slope = 0.0, segment.slope, 1.0, math.inf
        fraction, best, least = 1.0, None, -segment.slope
        for _ in range(EXACT_TRIALS):
            if (trial := segment.at(fraction)) is None:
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
        return best


class _Unsearched(StepRule):
    """A step whose length comes from a formula; it is shortened only where f is not finite."""

    def _search(self, segment: Segment, tolerances: Tolerances) -> tuple[float, Point] | None:
        fraction = min(1.0, self._weight(segment, tolerances) / segment.weight)
        while fraction > SHORTEST and (trial := segment.at(fraction)):
            if trial.is_finite(segment.columns):
                return fraction, trial
            fraction /= 2
        return None

    @abstractmethod
    def _weight(self, segment: Segment, tolerances: Tolerances) -> float: ...


class Lipschitz(_Unsearched):
    """The paper's explicit step for a gradient with a known Lipschitz constant."""

    def _weight(self, segment: Segment, tolerances: Tolerances) -> float:
        curvature = self._lipschitz * (segment.direction @ segment.direction)
        return float((self._beta - 1) * segment.slope / curvature * segment.weight)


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


STEP_RULES: dict[str, type[StepRule]] = {
    "armijo": Armijo,
    "exact": Exact,
    "lipschitz": Lipschitz,
    "fixed": Fixed,
    "divergent": Divergent,
}
