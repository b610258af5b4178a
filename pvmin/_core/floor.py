"""Whether a gap that is above its target is as small as the arithmetic allows."""

from __future__ import annotations

import math

from .accuracy import LAST_DIGITS, Accuracy
from .arrays import Array
from .diagnosis import gradient_noise, outgrows
from .point import Point
from .protocols import Certificate, Objective, Weights

#: A gap within this multiple of the gradient's estimated error is noise; after a stall, STALLED.
MARGIN, STALLED = 3.0, 30.0
#: A degenerate set magnifies rounding; after a stall, a gap of this many roundings is none.
STALL_ROUNDINGS = 300
#: Noise excuses a gap only up to this share of the change of slope across the set. A kink looks
#: like noise of share 1. Differences of a rounded function need the looser figure.
NOISE_SHARE, DIFFERENCED_NOISE_SHARE = 1e-4, 2e-2
#: No gap counts while the error of differences exceeds this share of the range of values.
MOST_DOUBT = 0.3


class Floor:
    def __init__(self, objective: Objective, weights: Weights, accuracy: Accuracy) -> None:
        self._objective, self._weights, self._accuracy = objective, weights, accuracy

    def is_in_doubt(self, certificate: Certificate) -> bool:
        """Whether differences are too noisy to prove anything, even a gap of 0."""
        objective = self._objective
        return objective.differenced and certificate.doubt > MOST_DOUBT * objective.contrast > 0

    def is_near(self, point: Point, certificate: Certificate) -> bool:
        """Whether the known error of differences explains the gap."""
        return point.error is not None and self._explains(point, certificate, point.error, MARGIN)

    def is_reached(self, point: Point, measure: bool = True) -> bool:
        """Whether the gap is all noise, and the noise small enough to call that convergence.

        Unless it may `measure` the noise, only rounding counts.
        """
        objective, certificate = self._objective, self._weights.certify(point)
        gap = certificate.local_gap
        if self.is_in_doubt(certificate) or self._accuracy.has_run_away(
            point, gap + certificate.doubt
        ):
            return False
        if gap <= STALL_ROUNDINGS * certificate.rounding:
            return True
        if not measure:
            return False
        share, error = NOISE_SHARE, point.error
        if error is not None:
            share = DIFFERENCED_NOISE_SHARE
            if gap <= share * min(self._accuracy.curvature(objective.span), objective.span):
                return self._explains(point, certificate, error, STALLED)
        segment = self._weights.descent(point)
        if segment is None:
            return False
        error = gradient_noise(objective, segment) if error is None else error
        return self._explains(point, certificate, error, STALLED) and outgrows(
            objective, segment, 1 / share
        )

    def is_last_resort(self, point: Point) -> bool:
        """Whether a point from which no step leads on is good by first-order terms alone."""
        certificate = self._weights.certify(point)
        # If the set has no better vertex to offer, the objective is not under suspicion.
        span = self._objective.span if self._weights.descent(point) else math.inf
        return certificate.gap + certificate.doubt <= self._accuracy.last_resort(point, span)

    def _explains(
        self, point: Point, certificate: Certificate, error: Array, margin: float
    ) -> bool:
        accuracy, span = self._accuracy, self._objective.span
        # Probes miss the noise of a few among many variables. What is left of theirs is harmless
        # below the last digits of f, unless an offset or a dreadful start has inflated those.
        digits = LAST_DIGITS * min(span, max(abs(point.value), accuracy.curvature(span)))
        enough = margin * (certificate.rounding + digits) + accuracy.last_resort(point, span)
        return certificate.unexplained(margin * error) <= enough
