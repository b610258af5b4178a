"""Measuring the noise in a function's values."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._core.arrays import Array

#: The first probe's length, in units of x. A smooth function is a parabola over it.
FIRST = 1e-7
#: A probe that does not change the value grows by this factor.
GROWTH = 30.0
#: Where the samples lie along the probe: unevenly, so that a staircase does not look straight.
PLACES = np.array([0.0, 0.113, 0.267, 0.389, 0.551, 0.707, 0.829, 1.0])
#: A probe over which a quartic fits this much better than a parabola has met the function's own
#: shape, not noise. It is shortened, at most SHORTENINGS times.
SMOOTH, SHORTENINGS = 30.0, 3


def _deviation(samples: Array, degree: int) -> float:
    """The samples' standard deviation about the best polynomial of that degree."""
    powers = np.vander(PLACES, degree + 1)
    residual = samples - powers @ np.linalg.lstsq(powers, samples, rcond=None)[0]
    return float(np.linalg.norm(residual) / (len(PLACES) - degree - 1) ** 0.5)


def measure_noise(
    values: Callable[[Array], Array], origin: float, unit: float, longest: float
) -> float:
    """The standard deviation of f about a smooth curve, along a feasible ray.

    `values` evaluates f at distances up to `longest` along it. A rounded function is constant
    over a short probe, so the probe grows until it has met a step of the staircase.
    """
    length = min(FIRST * unit, longest)
    while (last := values(np.array([length]))[0]) == origin and length < longest:
        length = min(GROWTH * length, longest)
    for shortening in range(1 + SHORTENINGS):
        rest = (
            values(length * PLACES[1:])
            if shortening
            else np.append(values(length * PLACES[1:-1]), last)
        )
        samples = np.append(origin, rest) - origin
        if not np.isfinite(samples).all():
            return 0.0
        levels = np.unique(samples)
        if 1 < len(levels) < len(PLACES) - 2:
            # Repeated values show the staircase itself; its rounding is uniform over one step.
            return float(np.diff(levels).min() / 12**0.5)
        deviation = _deviation(samples, 2)
        if deviation <= SMOOTH * _deviation(samples, 4):
            break
        length /= 100
    return deviation
