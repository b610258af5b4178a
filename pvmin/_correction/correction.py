"""The correction: a quasi-Newton step within the face that the pair test has opened."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._core.arrays import EPS, Array, Mask, dot
from .._core.point import Point, Segment
from .._core.protocols import Face, Objective, Pair, Tangent
from .caution import Caution
from .face import FaceSearch
from .lbfgs import LimitedMemory
from .line_search import line_search
from .quadratic import Quadratic

#: A correction must promise this share of ``delta**2 / span``. The bound is fixed within a
#: stage, so a stage has finitely many corrections, as it has finitely many pair steps.
EARNED = 1e-14
#: Near a pole, steep slopes belong to tiny variables and promise this much less.
NEAR_POLE = 1e-20
#: A step that keeps less than this share of what it promised before it met the bounds, and of
#: that figure, is blocked in a degenerate corner. The pair's own vertex shows the way out.
UNBLOCKED = 1e-6
#: Cancellation inside fun is presumed to make noise of at most this share of the values' range.
HIDDEN_NOISE = 1e-11
#: A change of slope below this share may be rounding, whatever its sign.
UNBENT = 1e-10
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
        due *= NEAR_POLE if self._caution.is_alarmed else 1.0
        enough = max(EARNED * due, UNBLOCKED * min(due, search.promised))
        segment = face.segment(step) if dot(face.cost, step) < -enough else None
        is_cut = search.met_bounds and face.atoms is None
        stopped = (step <= face.lower) | (step >= face.upper) if is_cut else None
        found = segment and self._search(segment, stopped)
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

    def _search(self, segment: Segment, stopped: Mask | None) -> tuple[float, Point] | None:
        objective, origin = self._objective, segment.origin
        # Terms that cancel inside fun leave noise that its value does not show.
        hidden = 0.0
        if -segment.slope < HIDDEN_NOISE * objective.span:
            x = origin.x[segment.columns]
            terms = dot(self._model.metric.diagonal(segment.columns), x * x)
            hidden = min(4 * EPS * terms, HIDDEN_NOISE * objective.span)
        return line_search(objective, segment, hidden, self._meet_pole, stopped)

    def _meet_pole(self) -> None:
        self._caution.alarm()
        self._model.metric.expect_poles()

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
        columns, s = segment.columns, segment.direction
        s = s if fraction == 1 else fraction * s
        y = moved.gradient - segment.origin.gradient
        along = whole.reduce(y[columns]) if face.atoms is None else y
        if not dot(s, along) > -UNBENT * fraction * segment.slope:
            self._flat = not np.count_nonzero(y)
            if face.atoms is None:
                bend = quadratic.times(fraction * step)
            else:
                bend = self._model.metric.diagonal(columns) * s
            y[:] = 0
            y[columns] = along = DAMPED * (whole.reduce(bend) if face.atoms is None else bend)
        if 0 < dot(s, along) < math.inf:
            self._model.learn(columns, s, y, along, -fraction * fraction * segment.slope)
