"""Measurements along a descent segment that tell why a run has stalled."""

from __future__ import annotations

import math

import numpy as np

from .arrays import EPS, Array
from .descent import evaluate
from .point import Segment
from .protocols import Objective

#: Relative moves at which the gradient's noise is sought: the first suits float64, the last
#: float32, whose gradient does not change at all under the others.
NOISE_MOVES = (8 * EPS, 1e-12, 1e-9, 3e-7)
#: Multiples of each; with fewer, some entry would too often show no noise by chance.
NOISE_SAMPLES = (1.0, 2.3, 3.7, 7.1)
#: Fractions of the segment at which a difference is compared with the gradient's slope.
CHECK_FRACTIONS = tuple(10.0**-k for k in range(1, 14))
#: A difference counts when it is this many times the noise.
CLEAR = 100.0


def gradient_noise(objective: Objective, segment: Segment) -> Array:
    """How much each entry of the gradient changes under the least move that changes it."""
    origin = segment.origin
    length = np.abs(segment.direction)
    unit = float(np.abs(origin.x[segment.columns]) @ length / (length @ length)) or 1.0
    noise = np.zeros_like(origin.x)
    for move in NOISE_MOVES:
        for multiple in NOISE_SAMPLES:
            trial = evaluate(objective, segment, min(1.0, multiple * move * unit))
            if trial and trial.is_finite():
                noise = np.maximum(noise, np.abs(trial.gradient - origin.gradient))
        # One unit in the last place is all that a float64 gradient shows of a gentle slope.
        if noise.any() or (origin.gradient != origin.gradient.astype(np.float32)).any():
            break
    return noise


def outgrows(objective: Objective, segment: Segment, factor: float) -> bool:
    """Whether f somewhere rises above its tangent by `factor` times the tangent's fall."""
    for fraction in (1.0, *CHECK_FRACTIONS[1::2]):
        trial = evaluate(objective, segment, fraction)
        if trial and math.isfinite(trial.value):
            rise = trial.value - segment.origin.value - objective.noise(segment.origin)
            if rise >= (1 - factor) * fraction * segment.slope:
                return True
    return False


def _measured_slope(objective: Objective, segment: Segment) -> tuple[float, float] | None:
    """The shortest clear difference along the segment, and the slope that `jac` gives there."""
    noise, found = objective.noise(segment.origin), None
    for fraction in CHECK_FRACTIONS:
        trial = evaluate(objective, segment, fraction)
        if trial is None:
            break
        if trial.is_finite():
            change = trial.value - segment.origin.value
            if max(abs(change), -fraction * segment.slope) < CLEAR * noise:
                break
            found = change / fraction, segment.slope_at(trial)
    return found


def explain_stall(
    objective: Objective, segment: Segment | None, gap: float, gap_tol: float | None
) -> str:
    """The message for a run that can find no better point and has no certificate."""
    head = f"No descent was found, and the gap ({gap:.3g}) is too large to certify x. "
    if segment and not objective.differenced and (found := _measured_slope(objective, segment)):
        measured, later = found
        # At a kink, the difference lies between the slopes on its two sides.
        if measured > max(segment.slope, later) - 0.1 * segment.slope:
            return head + (
                f"jac does not match fun: along a feasible direction jac gives the slope "
                f"{segment.slope:.3g}, but a difference of fun gives {measured:.3g}. "
                "Check jac, or leave it out to use finite differences."
            )
    if segment and (near := evaluate(objective, segment, 1e-8)) and not near.is_finite():
        return head + (
            "fun or jac is not finite just beyond x, inside the feasible set. Add the "
            "constraints that keep x where they are defined."
        )
    if gap_tol is not None:
        return head + (
            f"gap_tol={gap_tol:g} may be below what the arithmetic or the gradient's noise "
            "allows: raise it, or use tol, which stops at that floor."
        )
    if segment is None:
        return head + (
            "The LP for a better vertex failed, or disagrees with the gap. Some constraints are "
            "probably almost parallel: remove near duplicates. x is the best point found."
        )
    return head + (
        "fun probably has a kink or strong noise near x. Smooth it, or rewrite abs and max "
        "with extra variables and linear constraints. x is the best point found."
    )
