"""How small a gap is small enough.

No single yardstick serves. The decrease since x0 is huge after a dreadful start and zero after
a perfect one; |f| depends on an offset; first-order terms vanish at an interior optimum;
curvature is dominated by the stiffest direction. The target takes the strictest of three
yardsticks, each of which has the units of f and ignores its offset. Where they vanish, a floor
takes over; the size of f is consulted only to distrust that floor.
"""

from __future__ import annotations

import itertools
from collections import deque

import numpy as np

from .point import Point

#: The default gap, relative to the decrease since x0.
DEFAULT_TOL = 1e-6
#: Relative to the local yardsticks, the gap is at most LOOSEST * tol, and need not be below
#: TIGHTEST * tol however good x0 was.
LOOSEST, TIGHTEST = 0.3, 1e-3
#: With no first-order yardstick, the gap goes to INTERIOR * tol of the curvature's: low enough
#: to expose a direction 1e10 times softer than the rest.
INTERIOR = 1e-6
#: Curvature counts up to this multiple of the range of values seen; at a kink it is infinite.
CURVATURE_CAP = 1e3
#: Curvature is the least of this many recent steps', so that one stiff step cannot loosen it.
RECENT_STEPS = 2
#: The last step shows the curvature where it ended only if it was this short, relatively.
SHORT_STEP = 0.05
#: A gap below this share of the range of values may be rounding, and is worth certifying.
MAYBE_ROUNDING = 1e-11
#: A run that has gained less than this share of the curvature began at an answer.
NO_PROGRESS, RESTART_MARGIN = 1e-11, 3.0
#: ... provided that it has also changed f by less than this share.
UNCHANGED = 1e-7
#: A gap below this share of the curvature is a move of x by a few units in the last place.
LAST_DIGITS = 2e-15
#: Near a minimum of 0, f is at most ``gap**2 / curvature`` times the condition number. INTERIOR
#: serves up to this one.
CONDITION = 1e9
#: Variables that have all shrunk to this share of their start are on their way to 0.
ORIGIN = 1e-7
#: A gap above this share of a fall that dwarfs the start is no noise floor.
RUNAWAY = 0.1
#: Nor is one above that share of a negative value, once x has grown by this factor.
FAR_AFIELD = 1e5


def _first_order(point: Point) -> float:
    """How much the gradient changes f when each variable moves by its own size."""
    return float(np.abs(point.gradient).dot(np.abs(point.x)))


class Accuracy:
    """The default target for the gap."""

    def __init__(self, start: Point, tol: float) -> None:
        self._tol = min(tol, DEFAULT_TOL)
        self._start, self._first_terms = start, _first_order(start)
        self._recent = deque([start], maxlen=RECENT_STEPS + 1)
        self._steepest = 0.0

    def observe(self, point: Point) -> None:
        self._recent.append(point)

    def ceiling(self, span: float) -> float:
        """A bound, which costs nothing, on the gaps that may pass."""
        return max(self._tol * span, self.dust(span))

    def dust(self, span: float) -> float:
        """A gap below this may be all rounding."""
        return MAYBE_ROUNDING * max(span, self._first_terms)

    def target(self, point: Point, span: float, estimate: float) -> float:
        """The gap that is small enough at a point where it is about `estimate`."""
        tol, curvature, size = self._tol, self.curvature(span), abs(point.value)
        local, progress = min(_first_order(point), curvature), self._start.value - point.value
        # The gap may never get small against the progress, so the local yardsticks give a floor.
        floor = tol * max(TIGHTEST * local, INTERIOR * curvature)
        if progress <= min(NO_PROGRESS * curvature, UNCHANGED * size):
            # x0 was an answer already. The margin keeps a restart from doubting its own result.
            floor = tol * RESTART_MARGIN * max(LOOSEST * local, INTERIOR * curvature)
        elif progress > UNCHANGED * size:
            # Curvature says little when x is far from 0 but varies little.
            seen = min(self._steepest, progress / TIGHTEST**2)
            floor = min(floor, max(tol * seen, LAST_DIGITS * curvature))
        if size * curvature > CONDITION * estimate * estimate and not self._is_all_noise():
            # More of f is left than curvature or cancellation explains: a soft direction has it.
            floor = min(floor, tol * size)
        return max(floor, tol * min(progress, LOOSEST * local))

    def _is_all_noise(self) -> bool:
        """Whether the last change of f missed what the slopes foretold by as much as f itself."""
        before, after = self._recent[-2], self._recent[-1]
        foretold = (before.gradient + after.gradient).dot(after.x - before.x) / 2
        return bool(abs(after.value - before.value - foretold) > abs(after.value) / 2)

    def note(self, estimate: float) -> None:
        """Remember the largest gap that the run has had."""
        self._steepest = max(self._steepest, estimate)

    def has_run_away(self, point: Point, gap: float) -> bool:
        """Whether the gap has grown with x, as it does when f falls without end."""
        fall = self._start.value - point.value
        if fall > self._first_terms + abs(self._start.value) and gap > RUNAWAY * fall:
            return True
        grown = np.abs(point.x).max() > FAR_AFIELD * (1 + np.abs(self._start.x).max())
        return bool(grown and 0 < -RUNAWAY * point.value < gap)

    def last_resort(self, point: Point, span: float) -> float:
        """The target once no step can be taken, which leaves the curvature unknown."""
        if point.value == 0:  # f has underflowed, as a logistic loss does on separable data
            return LAST_DIGITS * self._start.value
        return DEFAULT_TOL * min(_first_order(point), span)

    def curvature(self, span: float) -> float:
        """About how much the curvature at the last point changes f when each variable moves by
        its own size; 0 if no step has been short enough to show it."""
        points = [point for point in self._recent if point.known is not None]
        if len(points) < 2:
            return 0.0
        sizes, first = np.abs(points[-1].x), np.minimum(np.abs(self._start.x), 1)
        # An answer at the origin could never be reached in terms of its own size.
        if not np.count_nonzero(
            (sizes > ORIGIN * (first + first.max())) & (points[-1].x != points[-2].x)
        ):
            sizes = np.maximum(sizes, first)
        least, is_local = CURVATURE_CAP * span, False
        for before, after in itertools.pairwise(points):
            change = np.abs(after.gradient - before.gradient)
            whole, moved = float(change.dot(sizes)), float(change.dot(np.abs(after.x - before.x)))
            is_local = 0 < moved <= SHORT_STEP * whole
            least = min(least, whole * (whole / moved)) if moved else least
        return least if is_local else 0.0
