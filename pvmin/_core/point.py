"""An evaluated point, and a feasible segment that starts from one."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .arrays import EVERY, Array, Columns, Index, clip, dot


class Derivatives(Protocol):
    """Where a point gets its derivatives."""

    @property
    def by_parts(self) -> bool:
        """Whether single partial derivatives are to be asked for, not whole gradients."""

    def gradient(self, point: Point) -> Array:
        """The whole gradient."""

    def partials(self, point: Point, indices: Index) -> Array:
        """Some entries of the gradient."""


class Point:
    """A feasible point and its value. Derivatives are computed when first asked for."""

    __slots__ = ("error", "known", "parts", "reported", "source", "stamp", "value", "x")

    def __init__(self, x: Array, value: float, source: Derivatives) -> None:
        self.x = x
        self.value = value
        self.source = source
        #: The gradient, once it is computed.
        self.known: Array | None = None
        #: The partial derivatives computed so far, and nan for the others.
        self.parts: Array | None = None
        #: The gradient as the user's code returned it, in the user's variables.
        self.reported: Array | None = None
        #: How far each entry of the gradient may be off, where that is more than rounding.
        self.error: Array | None = None
        #: Identifies the point with its present gradient, as a key for caches.
        self.stamp = object()

    @property
    def gradient(self) -> Array:
        if self.known is None:
            self.known = self.source.gradient(self)
        return self.known

    def derivatives(self, columns: Columns) -> Array:
        """The gradient's entries in `columns`, computing no others if that can be avoided."""
        if self.known is None and self.source.by_parts and not isinstance(columns, slice):
            return self.source.partials(self, columns)
        return self.gradient[columns]

    def is_finite(self, columns: Columns = EVERY) -> bool:
        """Whether the value and the derivatives are finite; by parts, those in `columns`."""
        if not math.isfinite(self.value):
            return False
        derivatives = self.derivatives(columns) if self.source.by_parts else self.gradient
        return math.isfinite(dot(derivatives, derivatives)) or bool(np.isfinite(derivatives).all())

    def forget_gradient(self) -> None:
        self.known, self.error, self.stamp = None, None, object()


@dataclass(slots=True)
class Segment:
    """The feasible points between `origin` and `end`, which differ only in `columns`."""

    origin: Point
    columns: Columns
    #: ``end`` minus the origin in those columns, computed without their cancellation.
    direction: Array
    end: Array
    #: The derivative of f along `direction`.
    slope: float
    #: The weight that the whole segment moves (the paper's gamma).
    weight: float = 1.0
    #: Tells the weights which fraction of the segment was taken.
    commit: Callable[[float], None] | None = None

    def at(self, fraction: float) -> Array:
        if fraction == 1:
            return self.end
        x, end = self.origin.x.copy(), self.end[self.columns]
        start = x[self.columns]
        x[self.columns] = clip(
            start + fraction * (end - start), np.minimum(start, end), np.maximum(start, end)
        )
        return x

    def slope_at(self, point: Point) -> float:
        """The slope at another point. A difference, so the multipliers' share cancels."""
        change = point.derivatives(self.columns) - self.origin.derivatives(self.columns)
        return self.slope + dot(change, self.direction)

    def take(self, fraction: float, point: Point) -> Point:
        """Make `point`, which lies at `fraction`, the next iterate."""
        if self.commit:
            self.commit(fraction)
        return point
