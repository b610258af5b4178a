"""When a run has succeeded, and when it cannot go on."""

from __future__ import annotations

import math

from .accuracy import Accuracy
from .arrays import TINY
from .diagnosis import explain_stall, gradient_noise, outgrows
from .point import Point
from .protocols import Certificate, Objective, Tolerances, Weights
from .schedule import Schedule
from .status import Halt, Status

#: A gap within this multiple of the gradient's estimated error is noise.
NOISE_MARGIN = 3.0
#: After a stall, noise may explain a gap up to this multiple of its estimate.
STALL_MARGIN = 30.0
#: A degenerate set magnifies rounding; after a stall, a gap of this many roundings is none.
STALL_ROUNDINGS = 300
#: Noise excuses a gap only up to this share of the change of slope across the set. A kink looks
#: like noise of share 1. Differences of a rounded function need the looser figure.
NOISE_SHARE, DIFFERENCED_NOISE_SHARE = 1e-4, 2e-2
#: No gap counts while the error of differences exceeds this share of the range of values.
MOST_DOUBT = 0.3
#: A gap this small has underflowed: f has levelled off, as exp(-x) does.
UNDERFLOW = 1e-280
#: Forward differences are replaced once the gap is below this share of the curvature.
FORWARD_ACCURACY = 1e-7
#: A stage is examined for a stall after this many steps, or half of all steps if that is more.
PATIENCE = 30
#: Steps that together lower f by less than this share of the stage's slope make no progress.
CRAWL = 1e-6
#: So many examinations in a row without progress end the run.
STRIKES = 4


class Stop:
    """Judges the end of each stage. A success always rests on a certificate."""

    def __init__(
        self,
        objective: Objective,
        weights: Weights,
        schedule: Schedule,
        accuracy: Accuracy,
        gap_tol: float | None,
        patient: bool,
    ) -> None:
        self._objective, self._weights, self._schedule = objective, weights, schedule
        self._accuracy, self._gap_tol = accuracy, gap_tol
        self._patient = patient
        self._steps = self._waited = self._strikes = 0
        self._mark = self._level = math.inf
        self._stalled = self._blocked = False
        #: Whether success came at the limit of the arithmetic, short of the target.
        self.at_floor = False

    def sees_progress(self, moved: Point | None, tolerances: Tolerances) -> bool:
        """Record a step; False ends the stage early, for `accepts` to examine."""
        if moved is None:
            # The correction starts afresh after a failure, so it gets one more try.
            self._strikes += STRIKES // 2
            self._stalled, self._blocked = True, self._strikes >= STRIKES
            return False
        self._accuracy.observe(moved)
        self._steps += 1
        self._waited += 1
        # The plain step rules need not descend; for them, any change of value is progress.
        self._level = moved.value if self._patient else min(self._level, moved.value)
        if self._waited == 1:
            self._mark = self._level
        creeping = self._waited > 1 and not self._patient and self._accuracy.is_creeping()
        if self._waited < max(PATIENCE, self._steps // 2) and not creeping:
            return True
        self._waited = 0
        least = 0.0 if self._patient else CRAWL * tolerances.delta
        if not creeping and abs(self._mark - self._level) > least + self._objective.noise(moved):
            self._strikes = 0
            return True
        self._strikes += 1
        self._stalled, self._blocked = True, self._strikes >= STRIKES
        return False

    def accepts(self, point: Point) -> bool:
        """Whether the point is the answer. Raises `Halt` if it is not and nothing can be done."""
        stalled, blocked = self._stalled, self._blocked
        self._stalled = self._blocked = False
        self._waited = 0
        if not stalled:
            self._strikes = 0
        while True:
            passes = self._passes(point, thorough=stalled)
            if passes and not self._objective.is_provisional(point):
                return True
            if not (passes or stalled):
                if self._weights.steepest(point) > TINY:
                    return False
                stalled = blocked = True
                continue
            segment = None if self._objective.differenced else self._weights.descent(point)
            if not self._objective.sharpen(point, segment):
                break
            self._schedule.restart()
            stalled = blocked = False
        if self._is_noise(point):
            return True
        if blocked or self._is_in_doubt(self._weights.certify(point)):
            # If the set has no better vertex to offer, the objective is not under suspicion.
            span = self._objective.span if self._weights.descent(point) else math.inf
            enough = self._accuracy.last_resort(point, span)
            if (
                self._gap_tol is None
                and (found := self._weights.certify(point)).gap + found.doubt <= enough
            ):
                return True
            raise Halt(Status.NO_DESCENT, self._explain(point))
        return False

    def _passes(self, point: Point, thorough: bool) -> bool:
        objective, weights = self._objective, self._weights
        provisional = objective.is_provisional(point)
        rough_gap = weights.gap_estimate(point)
        self._accuracy.note(rough_gap)
        estimate = 0.0 if thorough or point.error is not None else rough_gap
        if self._gap_tol is not None and not provisional:
            if estimate > self._gap_tol:
                return False
            certificate = weights.certify(point, thorough)
            return certificate.gap + certificate.doubt <= self._gap_tol
        if estimate > self._accuracy.ceiling(objective.relief):
            return False
        target = self._accuracy.target(point, objective.relief, rough_gap)
        if provisional:
            rough = FORWARD_ACCURACY * self._accuracy.curvature(objective.relief)
            target = max(target, rough, self._gap_tol or 0.0)
        if estimate > max(target, self._accuracy.dust(objective.span)):
            return False
        certificate = weights.certify(point, thorough)
        if not (certificate.settled or thorough):
            return False
        if not provisional and self._is_in_doubt(certificate):
            return False
        if (
            certificate.gap <= max(target, UNDERFLOW)
            or certificate.local_gap <= certificate.rounding
        ):
            return True
        if point.error is None or not _within(certificate, point, NOISE_MARGIN):
            return False
        return provisional or self._is_noise(point)

    def _is_in_doubt(self, certificate: Certificate) -> bool:
        return (
            self._objective.differenced
            and certificate.doubt > MOST_DOUBT * self._objective.contrast > 0
        )

    def _is_noise(self, point: Point) -> bool:
        """Whether the gap is all noise, and the noise small enough to call that convergence."""
        if self._gap_tol is not None:
            return False
        objective = self._objective
        certificate = self._weights.certify(point)
        if self._is_in_doubt(certificate):
            return False
        if self._accuracy.has_run_away(point, certificate.local_gap + certificate.doubt):
            return False
        if certificate.local_gap <= STALL_ROUNDINGS * certificate.rounding:
            return True
        share = DIFFERENCED_NOISE_SHARE if objective.differenced else NOISE_SHARE
        scale = min(self._accuracy.curvature(objective.span), objective.span)
        if objective.differenced and certificate.local_gap <= share * scale:
            self.at_floor = _within(certificate, point, STALL_MARGIN)
        elif segment := self._weights.descent(point):
            if not objective.differenced:
                point.error = gradient_noise(objective, segment)
            explained = _within(certificate, point, STALL_MARGIN)
            self.at_floor = explained and outgrows(objective, segment, 1 / share)
            if not objective.differenced:
                point.error = None
        return self.at_floor

    def _explain(self, point: Point) -> str:
        certificate = self._weights.certify(point)
        gap = certificate.gap + certificate.doubt
        return explain_stall(self._objective, self._weights.descent(point), gap, self._gap_tol)


def _within(certificate: Certificate, point: Point, margin: float) -> bool:
    error = 0.0 if point.error is None else float(point.error @ certificate.sensitivity)
    return certificate.local_gap <= margin * (error + certificate.rounding)
