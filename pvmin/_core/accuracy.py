"""How small a gap is small enough.

No single yardstick serves. The decrease since x0 is huge after a dreadful start and zero after
a perfect one; |f| depends on an offset; first-order terms vanish at an interior optimum;
curvature is dominated by the stiffest direction. The target takes the strictest of three
yardsticks, each of which has the units of f and ignores its offset. Where they vanish, a floor
takes over; the size of f is consulted only to distrust that floor.
"""

from __future__ import annotations

import itertools
import math
from collections import deque

import numpy as np

from .arrays import Array, dot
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
#: A fall of this share of the value is not noise, even in float32.
CLEAR_FALL = 1e-5
#: The way from x0 counts this many times over, so that it binds only where x varies little.
FARTHER = 30.0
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


def _foretold(before: Point, after: Point) -> float:
    """The change of f over a step, if f is a parabola along it."""
    return dot(before.gradient + after.gradient, after.x - before.x) / 2


def _left_a_wall(before: Point, after: Point, curvature: float) -> bool:
    """Whether a step spent its slope early, as down an exponential, and so is not local."""
    fall = before.value - after.value
    is_clear = fall > CLEAR_FALL * abs(after.value) + LAST_DIGITS * curvature
    return is_clear and fall < -_foretold(before, after) / 2


class Accuracy:
    """The default target for the gap. A variable's size is at most its `width`, if given."""

    def __init__(self, start: Point, tol: float, width: Array | None) -> None:
        self._tol, self._width = min(tol, DEFAULT_TOL), width
        self._start, self._first_terms = start, self._first_order(start)
        self._recent = deque([start], maxlen=RECENT_STEPS + 1)
        self._steepest = 0.0

    def observe(self, point: Point) -> None:
        self._recent.append(point)

    def _sizes(self, x: Array) -> Array:
        return np.abs(x) if self._width is None else np.minimum(np.abs(x), self._width)

    def _first_order(self, point: Point) -> float:
        """How much the gradient changes f when each variable moves by its own size."""
        return dot(np.abs(point.gradient), self._sizes(point.x))

    def ceiling(self, span: float) -> float:
        """A bound, which costs nothing, on the gaps that may pass."""
        return max(self._tol * span, self.dust(span))

    def dust(self, span: float) -> float:
        """A gap below this may be all rounding."""
        return MAYBE_ROUNDING * max(span, self._first_terms)

    def target(self, point: Point, span: float, estimate: float) -> float:
        """The gap that is small enough at a point where it is about `estimate`."""
        tol, size, (bend, travel) = self._tol, abs(point.value), self._bend()
        curvature = min(bend, CURVATURE_CAP * span)
        local, progress = min(self._first_order(point), curvature), self._start.value - point.value
        # A dreadful start counts as no worse than the present curvature would have made it.
        gained = min(progress, bend * travel * travel)
        # The gap may never get small against the progress, so the local yardsticks give a floor.
        floor = tol * max(TIGHTEST * local, INTERIOR * curvature)
        if progress <= min(NO_PROGRESS * curvature, UNCHANGED * size):
            # x0 was an answer already. The margin keeps a restart from doubting its own result.
            floor = tol * RESTART_MARGIN * max(LOOSEST * local, INTERIOR * curvature)
        elif progress > UNCHANGED * size:
            # Curvature says little when x is far from 0 but varies little.
            seen = min(self._steepest, progress / TIGHTEST**2, bend * travel)
            floor = min(floor, max(tol * seen, LAST_DIGITS * curvature))
        if size * curvature > CONDITION * estimate * estimate and not self._is_all_noise():
            # More of f is left than curvature or cancellation explains: a soft direction has it.
            floor = min(floor, tol * size)
        return max(floor, tol * min(gained, LOOSEST * local))

    def _is_all_noise(self) -> bool:
        """Whether the last change of f missed what the slopes foretold by as much as f itself."""
        before, after = self._recent[-2], self._recent[-1]
        return abs(after.value - before.value - _foretold(before, after)) > abs(after.value) / 2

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
        return DEFAULT_TOL * min(self._first_order(point), span)

    def curvature(self, span: float) -> float:
        """About how much the curvature at the last point changes f when each variable moves by
        its own size; 0 if no step has been short enough to show it."""
        return min(self._bend()[0], CURVATURE_CAP * span)

    def _bend(self) -> tuple[float, float]:
        """The curvature with no cap, and a generous measure of the way from x0, in those sizes."""
        points = [point for point in self._recent if point.known is not None]
        if len(points) < 2:
            return 0.0, 0.0
        last = points[-1]
        sizes, first = self._sizes(last.x), np.minimum(np.abs(self._start.x), 1)
        # An answer at the origin could never be reached in terms of its own size.
        if not np.count_nonzero(
            (sizes > ORIGIN * (first + first.max())) & (last.x != points[-2].x)
        ):
            sizes = np.maximum(sizes, first)
        least = math.inf
        for before, after in itertools.pairwise(points):
            change = np.abs(after.gradient - before.gradient)
            whole, moved = dot(change, sizes), dot(change, np.abs(after.x - before.x))
            least = min(least, whole * (whole / moved)) if moved else least
        if not 0 < moved <= SHORT_STEP * whole or _left_a_wall(before, last, least):
            return 0.0, 0.0
        return least, FARTHER * dot(change, np.abs(last.x - self._start.x)) / whole
