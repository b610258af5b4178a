"""The correction: a quasi-Newton step within the face that the pair test has opened."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._core.arrays import EPS, Array
from .._core.descent import descends, evaluate, is_hopeless
from .._core.point import Point, Segment
from .._core.protocols import Face, Objective, Pair, Tangent
from .caution import Caution
from .face import FaceSearch
from .lbfgs import LimitedMemory
from .quadratic import Quadratic

#: Armijo's constant: small, so that a good model's full step is taken.
ARMIJO = 1e-4
#: A correction must promise this share of ``delta**2 / span``. The bound is fixed within a
#: stage, so a stage has finitely many corrections, as it has finitely many pair steps.
EARNED = 1e-14
#: A step that keeps less than this share of what it promised before it met the bounds, and of
#: that figure, is blocked in a degenerate corner. The pair's own vertex shows the way out.
UNBLOCKED = 1e-6
#: Trials in one line search; each is at least twice and up to ten thousand times shorter.
TRIALS = 30
#: A shortened step that keeps STRAIGHT of its slope is lengthened again, until it is within the
#: factor BRACKET of one that failed.
STRAIGHT, BRACKET = 0.9, 1.5
#: Cancellation inside fun is presumed to make noise of at most this share of the values' range.
HIDDEN_NOISE = 1e-11
#: Where f does not curve upwards, the model's curvature along the step falls to this share.
DAMPED = 0.1


class QuasiNewton:
    """Re-weights what is in, and gives way to the pair step when it cannot descend."""

    def __init__(
        self, objective: Objective, model: LimitedMemory, check_time: Callable[[], None]
    ) -> None:
        self._objective, self._model = objective, model
        self._failures = 0
        self._caution = Caution()
        self._check_time, self._flat = check_time, False

    def improve(self, point: Point, pair: Pair) -> Point | None:
        if self._flat:
            # The gradient did not change at all: f is linear here, and the best vertex is best.
            self._flat = False
            return None
        face = self._caution.narrow(pair.face(), pair.tolerances.delta)
        quadratic = self._model.on(point, face)
        search = FaceSearch(quadratic, face)
        step = search.run(self._check_time)
        self._caution.observe(face, step)
        delta = pair.tolerances.delta
        due = delta * (delta / (self._objective.relief + delta))
        enough = max(EARNED * due, UNBLOCKED * min(due, search.promised))
        segment = face.segment(step) if face.cost.dot(step) < -enough else None
        found = segment and self._search(segment)
        if not (segment and found):
            self._failures += 1
            # A blocked face is not the model's fault, unless it happens again.
            if segment or self._failures > 1:
                self._model.forget()
                self._model.metric.restart(wholly=self._failures > 2)
            return None
        self._failures = 0
        fraction, moved = found
        self._learn(face, quadratic, search.whole, segment, fraction, step, moved)
        return segment.take(fraction, moved)

    def _search(self, segment: Segment) -> tuple[float, Point] | None:
        """Backtrack from the model's minimum."""
        objective, origin = self._objective, segment.origin
        # Terms that cancel inside fun leave noise that its value does not show.
        hidden = 0.0
        if -segment.slope < HIDDEN_NOISE * objective.span:
            x = origin.x[segment.columns]
            terms = float(self._model.metric.diagonal(segment.columns).dot(x * x))
            hidden = min(4 * EPS * terms, HIDDEN_NOISE * objective.span)
        fraction, failed, short = 1.0, 1.0, None
        for _ in range(TRIALS):
            trial = evaluate(objective, segment, fraction)
            if trial is None:
                break
            finite = math.isfinite(trial.value)
            if descends(objective, segment, fraction, trial, ARMIJO, hidden):
                short = fraction, trial
                # A step that stops far short of a steep wall would teach the model nothing of it.
                if (
                    failed < BRACKET * fraction
                    or segment.slope_at(trial) > STRAIGHT * segment.slope
                ):
                    break
            else:
                failed, finite = fraction, finite and (trial.known is None or trial.is_finite())
            if short:
                if failed < BRACKET * short[0]:
                    break
                fraction = math.sqrt(short[0] * failed)
            elif not finite:
                if fraction == 1:
                    self._caution.alarm()
                    self._model.metric.expect_poles()
                # Usually only the boundary is to blame, and most of the step is good.
                fraction *= 0.8 if fraction == 1 else 0.5 if fraction == 0.8 else 0.1
            elif is_hopeless(objective, segment, fraction):
                break
            else:
                fraction *= _shrink(segment, fraction, trial)
        return short

    def _learn(
        self,
        face: Face,
        quadratic: Quadratic,
        whole: Tangent,
        segment: Segment,
        fraction: float,
        step: Array,
        moved: Point,
    ) -> None:
        columns, s = segment.columns, fraction * segment.direction
        y = moved.gradient - segment.origin.gradient
        along = whole.reduce(y[columns]) if face.atoms is None else y
        # A change this small against the slope may be rounding, whatever its sign.
        if not s.dot(along) > -1e-10 * fraction * segment.slope:
            self._flat = not np.count_nonzero(y)
            if face.atoms is None:
                bend = quadratic.times(fraction * step)
            else:
                bend = self._model.metric.diagonal(columns) * s
            y[:] = 0
            y[columns] = along = DAMPED * (whole.reduce(bend) if face.atoms is None else bend)
        if 0 < s.dot(along) < math.inf:
            self._model.learn(columns, s, y, along, -fraction * fraction * segment.slope)


def _shrink(segment: Segment, fraction: float, trial: Point) -> float:
    """By how much to shorten a step that failed."""
    slope = fraction * segment.slope
    if trial.known is not None:
        best = np.divide(1, 1 - segment.slope_at(trial) / segment.slope)
    else:
        best = np.divide(-slope / 2, trial.value - segment.origin.value - slope)
    return min(0.5, max(0.1 if fraction == 1 else 1e-4, float(best)))
