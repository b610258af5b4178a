"""The search along a correction's step."""

from __future__ import annotations

import math
from collections.abc import Callable

from .._core.arrays import Mask, dot
from .._core.descent import descends, evaluate, is_hopeless, shortening
from .._core.point import Point, Segment
from .._core.protocols import Objective

#: Armijo's constant: small, so that a good model's full step is taken.
ARMIJO = 1e-4
#: Trials in one search.
TRIALS = 30
#: A shortened step that keeps STRAIGHT of its slope is lengthened again, until it is within the
#: factor BRACKET of one that failed.
STRAIGHT, BRACKET = 0.9, 1.5
#: The factors by which a step shrinks where f is not finite. Usually only the boundary is to
#: blame, and most of the step is good.
RETREAT = (0.8, 0.5, 0.1)
#: A parabola rises above its tangent by half the change of slope. A rise below the share SPIKE, if
#: it is CLEAR times the noise, shows a slope that leaps at the very end.
SPIKE, CLEAR = 0.25, 1e3


def line_search(
    objective: Objective,
    segment: Segment,
    hidden: float,
    on_pole: Callable[[], None],
    stopped: Mask | None,
) -> tuple[float, Point] | None:
    """Backtrack from the segment's end, allowing for `hidden` noise; the fraction and its point.

    `stopped` marks the segment's columns that end at a bound, if it was cut by any.
    """
    fraction, failed, short = 1.0, 1.0, None
    retreat = iter(RETREAT)
    for _ in range(TRIALS):
        trial = evaluate(objective, segment, fraction)
        if trial is None:
            break
        finite = math.isfinite(trial.value)
        lower = descends(objective, segment, fraction, trial, ARMIJO, hidden)
        if lower and fraction == 1 and stopped is not None:
            lower = finite = not _meets_pole(objective, segment, trial, stopped)
        if lower:
            short = fraction, trial
            # A step that stops far short of a steep wall would teach the model nothing of it.
            if failed < BRACKET * fraction or segment.slope_at(trial) > STRAIGHT * segment.slope:
                break
        else:
            failed, finite = fraction, finite and (trial.known is None or trial.is_finite())
        if short:
            if failed < BRACKET * short[0]:
                break
            fraction = math.sqrt(short[0] * failed)
        elif not finite:
            if fraction == 1:
                on_pole()
            fraction *= next(retreat, RETREAT[-1])
        elif is_hopeless(objective, segment, fraction):
            break
        else:
            fraction *= shortening(segment, fraction, trial)
    return short


def _meets_pole(objective: Objective, segment: Segment, end: Point, stopped: Mask) -> bool:
    """Whether the variables that reach a bound meet a pole just beyond it.

    People guard a logarithm with a bound of 1e-12. The value there is finite and may even be
    lower, but a variable needs many steps to climb out again.
    """
    origin, columns = segment.origin, segment.columns
    change = end.derivatives(columns) - origin.derivatives(columns)
    bend, rise = dot(change, segment.direction), end.value - origin.value - segment.slope
    if not (rise < SPIKE * bend and rise > CLEAR * objective.noise(origin)):
        return False
    return dot(change * stopped, segment.direction) > bend / 2
