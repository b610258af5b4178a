"""An evaluated point, and a feasible segment that starts from one."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._problem import Array, Index, Problem

if TYPE_CHECKING:
    from .._core.method.manual import Manual


class Objective:
    """The engine's counted calls. They run under the caller's floating-point settings."""

    def __init__(self, engine: Manual, problem: Problem) -> None:
        self.engine, self._errors = engine, np.geterr()
        #: Whether single partial derivatives are to be asked for, not whole gradients.
        self.by_parts = problem.partial is not None
        self.differenced = problem.jac is False and not self.by_parts
        #: The derivatives along these variables play no part, and need not be finite.
        self.fixed = engine.system.lower == engine.system.upper

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with np.errstate(**self._errors):
            return function(*arguments)

    def at(self, x: Array) -> Point:
        return Point(self, x, self.call(self.engine.value_at, x))


class Point:
    """A feasible point and its value. Derivatives are computed when first asked for."""

    def __init__(self, objective: Objective, x: Array, value: float) -> None:
        self.objective, self.x, self.value = objective, x, value
        #: The gradient as the engine gave it, once it is computed.
        self.known: Array | None = None
        #: The partial derivatives computed so far, and nan for the others.
        self._parts: Array | None = None

    @property
    def gradient(self) -> Array:
        objective = self.objective
        if self.known is None and self._parts is None:
            self.known = objective.call(objective.engine.gradient_at, self.x, self.value)
        elif self.known is None:
            self.known = self._partials(np.arange(len(self.x)))
        return np.where(objective.fixed, 0.0, self.known)

    def derivatives(self, columns: Index) -> Array:
        """The gradient's entries in `columns`, computing no others if that can be avoided."""
        if self.known is None and self.objective.by_parts:
            return np.where(self.objective.fixed[columns], 0.0, self._partials(columns))
        return self.gradient[columns]

    def is_finite(self, columns: Index) -> bool:
        """Whether the value and the derivatives in `columns` are finite."""
        return math.isfinite(self.value) and bool(np.isfinite(self.derivatives(columns)).all())

    def _partials(self, columns: Index) -> Array:
        if self._parts is None:
            self._parts = np.full(len(self.x), np.nan)
        missing = columns[np.isnan(self._parts[columns])]
        if len(missing):
            objective = self.objective
            self._parts[missing] = objective.call(objective.engine.partials_at, self.x, missing)
        return self._parts[columns]


@dataclass(slots=True)
class Segment:
    """The feasible points between `origin` and `end`, which differ only in `columns`."""

    origin: Point
    columns: Index
    #: ``end`` minus the origin in those columns, computed without their cancellation.
    direction: Array
    end: Array
    #: The derivative of f along `direction`.
    slope: float
    #: The weight that the whole segment moves (the paper's gamma).
    weight: float
    #: Tells the weights which fraction of the segment was taken.
    commit: Callable[[float], None]

    def at(self, fraction: float) -> Point | None:
        """The point at that fraction, or None if the step is too short to change x."""
        start, end = self.origin.x, self.end
        x = end.copy()
        if fraction < 1:
            x = (start + fraction * (end - start)).clip(np.fmin(start, end), np.fmax(start, end))
        return self.origin.objective.at(x) if (x != start).any() else None

    def slope_at(self, point: Point) -> float:
        """The slope at another point. A difference, so the multipliers' share cancels."""
        change = point.derivatives(self.columns) - self.origin.derivatives(self.columns)
        return self.slope + float(change @ self.direction)

    def noise(self) -> float:
        """The noise of f at the origin, which is the current iterate."""
        objective = self.origin.objective
        return float(objective.call(objective.engine.noise))
