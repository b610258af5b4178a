"""The test of sufficient decrease, safe where f has stopped changing in floating point."""

from __future__ import annotations

import math

import numpy as np

from .arrays import EPS, differ
from .point import Point, Segment
from .protocols import Objective

#: A shortened step is trusted on slopes only if it changed the slope by this share. A wrong
#: gradient promises descent at every length, and would otherwise creep on within the noise.
LEAST_SLOPE_CHANGE = 1e-3
#: A fall of this share of the value may be rounding, so exact slopes must bear it out.
LUCK = 4 * EPS
#: A search ends when its promised gain is this far below the noise; with forward differences,
#: whose bias then decides, when it is below ROUGH_GAIN of the range of values.
LOST, ROUGH_GAIN = 1e-9, 1e-10
#: Interpolation shrinks a step by at least HALF, and at most by FIRST_CUT and then LATER_CUT.
HALF, FIRST_CUT, LATER_CUT = 0.5, 0.1, 1e-4


def descends(
    objective: Objective,
    segment: Segment,
    fraction: float,
    trial: Point,
    beta: float,
    allowance: float = 0.0,
) -> bool:
    """Armijo's test with constant `beta`; on slopes, where the change of value is noise.

    The gap falls like the distance to the answer and f like its square, so f goes flat first.
    The mean of the two slopes then stands for the change of value. `allowance` is noise that
    the caller knows of and the objective does not.
    """
    if not math.isfinite(trial.value):
        return False
    change, wanted = trial.value - segment.origin.value, beta * fraction * segment.slope
    luck = 0.0 if objective.differenced else LUCK * abs(trial.value)
    if trial.value <= segment.origin.value + wanted and change < -luck:
        return trial.is_finite(segment.columns)
    if change - wanted > allowance + objective.noise(segment.origin):
        return False
    if not trial.is_finite(segment.columns):
        return False
    ratio = segment.slope_at(trial) / segment.slope
    return ratio >= 2 * beta - 1 and (fraction == 1 or ratio <= 1 - LEAST_SLOPE_CHANGE)


def is_hopeless(objective: Objective, segment: Segment, fraction: float) -> bool:
    """Whether a search should give up after failing at `fraction`."""
    gain = -fraction * segment.slope
    if objective.is_provisional(segment.origin) and gain < ROUGH_GAIN * objective.span:
        return True
    # Exact slopes still place the minimum after an overshoot that no value shows.
    tried = fraction < 1 or objective.differenced
    return tried and gain < LOST * objective.noise(segment.origin)


def shortening(segment: Segment, fraction: float, trial: Point) -> float:
    """The factor that takes a failed step to the minimum of the parabola through it."""
    slope = fraction * segment.slope
    if trial.known is not None:
        best = np.divide(1, 1 - segment.slope_at(trial) / segment.slope)
    else:
        best = np.divide(-slope / 2, trial.value - segment.origin.value - slope)
    return min(HALF, max(FIRST_CUT if fraction == 1 else LATER_CUT, float(best)))


def evaluate(objective: Objective, segment: Segment, fraction: float) -> Point | None:
    """The point at `fraction`, or None if the step is too short to change x."""
    x = segment.at(fraction)
    return objective.at(x) if differ(x, segment.origin.x) else None
