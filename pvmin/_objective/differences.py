"""Gradients by finite differences that never leave the set."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._core.arrays import EPS, TINY, Array, Index, clip, largest, scatter
from .._core.point import Point, Segment
from .._core.protocols import Embedding, Frame, Stencil
from .._core.status import Halt, Status
from .functions import Functions, Mapper
from .noise import measure_noise
from .objective import Objective

#: Directions are handled in dense batches of about this many entries.
BATCH = 500_000
#: A second difference counts when it is this many times the noise.
RESOLVED = 30.0
#: A first difference this many times the noise has all the digits that are needed.
AMPLE = 1e7
#: A step is redone, at most REDOS times, when it is off by more than this factor.
OFF, REDOS = 20.0, 8
#: A direction with room for less than this share of its typical length crosses a sliver.
SLIVER = 1e-4
#: After stalls, the probe for noise grows up to this multiple of its first length.
COARSEST = 100.0
#: A gradient is out of date once f has changed by STALE of its terms. It may then be far too
#: steep, and adds at most MOST_ROUNDINGS roundings of the value to the assumed noise.
STALE, MOST_ROUNDINGS = 1e-4, 1e4
#: Nor does any gradient make the assumed noise more than this share of the span.
WILD = 1e-7
#: Steps stay within these multiples of a direction's typical length, but may reach 1.
SHORTEST, LONGEST = 1e-14, 1e8
#: Differences are blind if all that has been seen of f is what moving x by less than the share FINE
#: of its size makes. A start at an exact zero looks the same, so that move must also exceed SEEN.
FINE, SEEN = 1e-11, 1e-2


@dataclass(frozen=True)
class Steps:
    """The user's wishes for the forward steps, as in SLSQP."""

    absolute: Array | None = None
    relative: Array | None = None


class Differenced(Objective):
    """Forward differences, one call for each dimension, until accuracy calls for central ones.

    The gradient is exact along the set only; across it, it is whatever the frame makes it.
    """

    differenced = True

    def __init__(
        self,
        functions: Functions,
        embedding: Embedding,
        stencil: Stencil,
        steps: Steps,
        mapper: Mapper | None,
    ) -> None:
        super().__init__(functions, embedding, by_parts=False)
        self._stencil, self._steps, self._mapper = stencil, steps, mapper
        self._central, self._grain = False, 1.0
        #: How much the latest clear differences change f over the variables' own sizes.
        self._bend = 0.0
        self._latest: Array | None = None
        self._latest_value = 0.0
        #: For each coordinate, the central step that last suited it, over its typical length.
        self._suited: dict[int, float] = {}

    @property
    def contrast(self) -> float:
        return max(self.span, self._bend)

    def is_provisional(self, point: Point) -> bool:
        return not (self._central and self._is_measured(point))

    def sharpen(self, point: Point, segment: Segment | None) -> bool:
        stalled, known = not self.is_provisional(point), self._deviation
        if stalled:
            # The noise may be of a coarser grain than the last probe saw.
            if self._grain >= COARSEST:
                return False
            self._grain *= 10
        frame = self._stencil.frame(point.x)
        count = len(frame.pivots)
        if count:
            which = np.arange(count)[:: 1 + count * len(point.x) // BATCH]
            lengths = clip(frame.own, 1e-3 * frame.typical, frame.typical)[which]
            rays, ahead, behind = frame.rays(which, 1e-6 * lengths)
            # A convex combination of feasible moves is feasible.
            room = np.minimum(np.maximum(ahead, behind), frame.typical[which])
            moves = np.where(ahead >= behind, 1, -1) * np.minimum(room, lengths)
            longest = float((room / np.abs(moves + TINY))[room > 0].min(initial=1e3))
            ray = (moves * (0.5 + scatter(len(which)) / 2)) @ rays / len(which)
            self._deviation = measure_noise(
                lambda lengths: self._values(point.x + lengths[:, None] * ray),
                point.value,
                self._grain,
                longest,
            )
        self._central = True
        if self._deviation <= self._assumed(point):
            self._deviation = 0.0
        if stalled and self._deviation <= 3 * known:
            self._deviation = known
            return self.sharpen(point, segment)
        self._measured_at = abs(point.value)
        rough = point.known, point.error
        point.forget_gradient()
        try:
            finite = point.is_finite()
        finally:
            if point.known is None or not point.is_finite():
                point.known, point.error = rough
        self._require_resolution(point)
        return finite

    def _require_resolution(self, point: Point) -> None:
        size = largest(np.abs(self._embedding.outward(point.x)))
        share = math.sqrt(max(self.span, abs(point.value)) / self._bend) if self._bend else 1.0
        if share < FINE and share * size > SEEN:
            raise Halt(
                Status.NO_DESCENT,
                f"Finite differences cannot certify x: it is {size:.0e} in size, and fun varies "
                "over its last few digits. Subtract that offset from the variables, or pass jac. "
                "x is the best point found.",
            )

    def _rounding(self, point: Point, gradient: Array | None) -> float:
        # A wild estimate of the gradient would excuse the long steps that produced it.
        most = MOST_ROUNDINGS * EPS * abs(point.value) + WILD * self.span
        return min(super()._rounding(point, gradient), most)

    def _assumed(self, point: Point) -> float:
        """The rounding in a value, judged by the last gradient unless that is out of date."""
        rounding = self._rounding(point, self._latest)
        if EPS * abs(self._latest_value - point.value) > STALE * rounding:
            return min(rounding, MOST_ROUNDINGS * EPS * abs(point.value))
        return rounding

    def _values(self, points: Array) -> Array:
        outward = self._embedding.outward
        return self._functions.values(
            [outward(v) for v in self._stencil.clip(points)], self._mapper
        )

    def gradient(self, point: Point) -> Array:
        frame = self._stencil.frame(point.x)
        count, size = len(frame.pivots), len(point.x)
        noise = self._assumed(point) + self._deviation + TINY
        slopes, errors, self._bend = np.zeros(count), np.zeros(count), 0.0
        difference = self._second_order if self._central else self._forward
        batch = max(1, BATCH // size)
        for first in range(0, count, batch):
            which = np.arange(first, min(first + batch, count))
            slopes[which], errors[which] = difference(point, frame, which, noise)
        self._functions.njev += 1
        gradient, point.error = np.zeros(size), np.zeros(size)
        gradient[frame.pivots], point.error[frame.pivots] = frame.unmix(slopes, errors)
        self._latest, self._latest_value = gradient, point.value
        return gradient

    def _forward(
        self, point: Point, frame: Frame, which: Index, noise: float
    ) -> tuple[Array, Array]:
        steps = math.sqrt(EPS) * frame.typical
        if self._steps.absolute is not None:
            steps = np.maximum(frame.lengths(self._steps.absolute), 1e-5 * steps)
        elif self._steps.relative is not None:
            x = self._embedding.outward(point.x)
            steps = frame.lengths(self._steps.relative * np.maximum(1, np.abs(x)))
        steps = steps[which]
        rays, ahead, behind = frame.rays(which, steps)
        steps = np.where(
            ahead >= np.minimum(steps, behind), np.minimum(steps, ahead), -np.minimum(steps, behind)
        )
        change = self._values(point.x + steps[:, None] * rays) - point.value
        # The edge of the function's domain may be just ahead.
        redo = (~np.isfinite(change)).nonzero()[0]
        if len(redo):
            steps[redo] = clip(-steps[redo], -behind[redo], ahead[redo]) / 2
            change[redo] = self._values(point.x + steps[redo, None] * rays[redo]) - point.value
        steps[steps == 0] = TINY
        # Following a slope that is all noise would carry x off along flat directions.
        change[np.abs(change) <= 2 * noise] = 0
        return change / steps, 2 * noise / np.abs(steps)

    def _second_order(
        self, point: Point, frame: Frame, which: Index, noise: float
    ) -> tuple[Array, Array]:
        """Central differences, or one-sided ones at a face, each with a step fitted to it."""
        typical, own, keys = frame.typical[which], frame.own[which], frame.pivots[which].tolist()
        relative = min(
            0.1, (noise / max(self.span, abs(point.value), noise)) ** (1 / 3) + EPS ** (1 / 3)
        )
        wanted = typical * np.array([self._suited.get(key, relative) for key in keys])
        longest = np.maximum(LONGEST * typical, frame.lengths(np.ones(len(point.x)))[which])
        slopes, errors = np.full(len(which), np.nan), np.zeros(len(which))
        todo = np.arange(len(which))
        for _ in range(1 + REDOS):
            rays, ahead, behind = frame.rays(which[todo], 2 * wanted[todo])
            near, far = _places(wanted[todo], ahead, behind)
            both = self._values(
                point.x + np.concatenate([near[:, None] * rays, far[:, None] * rays])
            )
            first, second = both.reshape(2, -1) - point.value
            central, step = far * near < 0, np.abs(near) + TINY
            bend = np.abs(np.where(central, first + second, second - 2 * first))
            slope = np.where(central, first - second, 4 * first - second) / np.copysign(
                2 * step, near
            )
            good = np.isfinite(slope)
            slopes[todo[good]] = slope[good]
            error = np.where(central, 1, 4) * noise / step + EPS * bend / step * (
                1 + own[todo] / step
            )
            # Across a sliver the slope is poorly known, but there is no room to use it either.
            errors[todo[good]] = (
                error * np.minimum(1, (ahead + behind) / (SLIVER * typical[todo]))
            )[good]
            better = _better_step(step, bend, np.abs(slope) * step, own[todo], noise, self.span)
            better = clip(
                np.where(good, better, step / 50), SHORTEST * typical[todo], longest[todo]
            )
            # A step that the set has cut short cannot grow.
            redo = (OFF * better < step) | ((better > OFF * step) & (step >= wanted[todo]))
            wanted[todo] = np.where(redo | (bend > RESOLVED * noise), better, wanted[todo])
            clear = good & ~redo & (bend > RESOLVED * noise)
            self._bend += float((bend * np.maximum(own[todo] / step, 1e3) ** 2)[clear].sum())
            steep = good & ~redo & (np.abs(slope) * step > AMPLE**0.5 * noise)
            self._bend += float(
                (np.abs(slope) * np.maximum(own, 1e-3 * typical)[todo])[steep].sum()
            )
            todo = todo[redo]
            if not len(todo):
                break
        self._suited.update(zip(keys, wanted / typical, strict=True))
        return slopes, errors


def _places(steps: Array, ahead: Array, behind: Array) -> tuple[Array, Array]:
    """Two distances along each ray: h and -h where there is room, else h and 2 h."""
    narrow, wide = np.minimum(ahead, behind), np.maximum(ahead, behind)
    # Half the room keeps clear of a boundary at which f may be infinite.
    central = narrow >= np.minimum(2 * steps, wide / 4)
    near = np.where(central, np.minimum(steps, narrow / 2), np.minimum(steps, wide / 4))
    near = np.where(central | (ahead >= behind), near, -near)
    return near, np.where(central, -near, 2 * near)


def _better_step(
    step: Array, bend: Array, rise: Array, own: Array, noise: float, span: float
) -> Array:
    """The step that balances noise against a third derivative of about curvature / own size.

    A variable far from 0 may vary little, so its size is at most what changes f by the span.
    """
    lost = step * np.sqrt(noise / (bend + TINY))
    size = np.minimum(own, step * np.sqrt(span / (bend + TINY)))
    balanced = np.cbrt(lost * lost * np.maximum(size, 1e3 * lost))
    unresolved = step * np.where(
        rise < AMPLE * noise, np.where(rise + bend > 0, 2 * OFF, OFF**3), 1
    )
    return np.maximum(np.where(bend > RESOLVED * noise, balanced, unresolved), 1e-13 * own)
