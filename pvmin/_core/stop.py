"""When a run has succeeded, and when it cannot go on."""

from __future__ import annotations

from .accuracy import Accuracy
from .arrays import TINY
from .diagnosis import explain_stall
from .floor import Floor
from .pace import Pace
from .point import Point
from .protocols import Objective, Weights
from .schedule import Schedule
from .status import Halt, Status

#: A gap this small has underflowed: f has levelled off, as exp(-x) does.
UNDERFLOW = 1e-280
#: Forward differences are replaced once the gap is below this share of the curvature.
FORWARD_ACCURACY = 1e-7


class Stop:
    """Judges the end of each stage. A success always rests on a certificate."""

    def __init__(
        self,
        objective: Objective,
        weights: Weights,
        schedule: Schedule,
        accuracy: Accuracy,
        gap_tol: float | None,
    ) -> None:
        self._objective, self._weights, self._schedule = objective, weights, schedule
        self._accuracy, self._gap_tol = accuracy, gap_tol
        self._floor = Floor(objective, weights, accuracy)
        #: Whether success came at the limit of the arithmetic, short of the target.
        self.at_floor = False

    def observe(self, point: Point) -> None:
        self._accuracy.observe(point)

    def accepts(self, point: Point, pace: Pace) -> bool:
        """Whether the point is the answer. Raises `Halt` if it is not and nothing can be done."""
        objective, weights = self._objective, self._weights
        while True:
            passes = self._passes(point, thorough=pace is not Pace.STEADY)
            if passes and not objective.is_provisional(point):
                return True
            if not passes and pace is Pace.STEADY:
                if weights.steepest(point) > TINY:
                    return False
                pace = Pace.BLOCKED
            elif not objective.differenced and self._is_at_floor(point, measure=False):
                return True
            elif objective.sharpen(
                point, None if objective.differenced else weights.descent(point)
            ):
                self._schedule.restart()
                pace = Pace.STEADY
            else:
                return self._examine(point, pace)

    def _passes(self, point: Point, thorough: bool) -> bool:
        """Whether the gap meets its target. Cheap tests come first, as most stages fail them."""
        objective, weights, accuracy = self._objective, self._weights, self._accuracy
        provisional, estimate = objective.is_provisional(point), weights.gap_estimate(point)
        accuracy.note(estimate)
        least = 0.0 if thorough or point.error is not None else estimate
        if self._gap_tol is not None and not provisional:
            return (
                least <= self._gap_tol and weights.certify(point, thorough).bound <= self._gap_tol
            )
        if least > accuracy.ceiling(objective.relief):
            return False
        target = max(accuracy.target(point, objective.relief, estimate), UNDERFLOW)
        if provisional:
            rough = FORWARD_ACCURACY * accuracy.curvature(objective.relief)
            target = max(target, rough, self._gap_tol or 0.0)
        if least > max(target, accuracy.dust(objective.span)):
            return False
        certificate = weights.certify(point, thorough)
        if not (certificate.settled or thorough) or (
            not provisional and self._floor.is_in_doubt(certificate)
        ):
            return False
        if certificate.gap <= target or certificate.local_gap <= certificate.rounding:
            return True
        return self._floor.is_near(point, certificate) and (provisional or self._is_at_floor(point))

    def _is_at_floor(self, point: Point, measure: bool = True) -> bool:
        self.at_floor = self._gap_tol is None and self._floor.is_reached(point, measure)
        return self.at_floor

    def _examine(self, point: Point, pace: Pace) -> bool:
        """Decide about a stall, once the gradient is as good as it can be made."""
        if self._is_at_floor(point):
            return True
        certificate = self._weights.certify(point)
        if pace is not Pace.BLOCKED and not self._floor.is_in_doubt(certificate):
            return False
        if self._gap_tol is None and self._floor.is_last_resort(point):
            self.at_floor = True
            return True
        segment = self._weights.descent(point)
        raise Halt(
            Status.NO_DESCENT,
            explain_stall(self._objective, segment, certificate.bound, self._gap_tol),
        )
