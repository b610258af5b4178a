"""The search along a correction's step."""

from __future__ import annotations

import math
from collections.abc import Callable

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


def line_search(
    objective: Objective, segment: Segment, hidden: float, on_pole: Callable[[], None]
) -> tuple[float, Point] | None:
    """Backtrack from the segment's end, allowing for `hidden` noise; the fraction and its point."""
    fraction, failed, short = 1.0, 1.0, None
    retreat = iter(RETREAT)
    for _ in range(TRIALS):
        trial = evaluate(objective, segment, fraction)
        if trial is None:
            break
        finite = math.isfinite(trial.value)
        if descends(objective, segment, fraction, trial, ARMIJO, hidden):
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
