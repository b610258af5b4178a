"""Central differences along one direction of the final face, at two lengths.

Richardson's extrapolation takes out their leading error, and its size shows how far they can be
trusted.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._problem import Array
from .covariance import Face

#: In units of noise, the rise that suits a second difference. Where that is more than f itself, a
#: parabola no longer describes f, and the second figure has to do.
BEST_RISE, LEAST_RISE = 1e7, 1e4
#: The rounding of x grows with the root of the rise. It is a millionth of this multiple of itself.
RESOLVED_RISE = 1e12
#: A rise may miss its aim by this factor either way.
NEAR_ENOUGH = 30
#: The most that one try changes the length by, and the cut after a value that is not finite.
STRIDE, RETREAT = 100, 16
TRIES = 16
#: A step stays within this share of each variable's size, or within the move that gives the rise
#: by that variable alone. Farther along a flat direction, the curvature is not that at x.
REACH = 0.01
#: A step is halved while its term of fourth order is above this share of its quadratic one.
BENT = 0.03
#: But not once the truncation is within this multiple of the noise, whose share halving quadruples.
HALVING_COST = 3
#: Extrapolation magnifies the noise of the samples by about this factor.
MAGNIFIED = 10


class Chord(NamedTuple):
    """The even and odd parts of the samples at ``x + step`` and ``x - step``."""

    even: float
    odd: float
    #: The odd part of the vectors that came with the values.
    vector: Any


class Parabola(NamedTuple):
    """The Lagrangian changes by ``slope * t + rise * t**2 + quartic * t**4`` along the step."""

    step: Array
    slope: float
    rise: float
    quartic: float
    #: The noise in those.
    blur: float
    #: The derivative of the samples' vectors along the step, and how far its two estimates differ.
    derivative: Any
    spread: float

    def truncation(self) -> float:
        """The terms of a series fall about geometrically, which foretells the next one."""
        quartic = max(abs(self.quartic), self.blur)
        return quartic * (quartic / (abs(self.rise) + quartic))


def extrapolate_even(whole: float, half: float) -> float:
    """The term of second order, from the even parts over a step and over its half."""
    return (16 * half - whole) / 3


def fit_parabolas(face: Face, directions: Array) -> list[Parabola] | None:
    """One for each direction. None if some direction has no room, or nothing finite on it."""
    aim = min(BEST_RISE * face.noise, max(LEAST_RISE * face.noise, face.signal))
    aim = max(aim, RESOLVED_RISE * face.of_slope)
    reach = np.maximum(REACH * face.sizes, np.sqrt(2 * aim / face.diagonal))
    ways = [(d, min(face.room(d), 1 / float(np.max(np.abs(d) / reach)))) for d in directions]
    face.announce(min(math.sqrt(2 * aim), longest) * d / k for d, longest in ways for k in (1, 2))
    parabolas = []
    for direction, longest in ways:
        parabola = _fit(face, *_first_chord(face, direction, longest, aim)) if longest > 0 else None
        if parabola is None:
            return None
        parabolas.append(parabola)
    return parabolas


def _fit(face: Face, step: Array, whole: Chord) -> Parabola | None:
    for _ in range(TRIES):
        if not (math.isfinite(whole.even) and math.isfinite((half := _chord(face, step / 2)).even)):
            return None
        rise = extrapolate_even(whole.even, half.even)
        quartic, blur = whole.even - rise, _blur(face, whole.even)
        parabola = Parabola(
            step, (8 * half.odd - whole.odd) / 3, rise, quartic, blur,
            (8 * half.vector - whole.vector) / 3,
            float(np.linalg.norm(whole.vector - 2 * half.vector)),
        )  # fmt: skip
        if abs(quartic) <= BENT * abs(rise) or parabola.truncation() <= HALVING_COST * blur:
            break
        step, whole = step / 2, half
    return parabola


def _first_chord(face: Face, direction: Array, longest: float, aim: float) -> tuple[Array, Chord]:
    """One over which the Lagrangian rises by about `aim`, if that multiple is long enough."""
    length = min(math.sqrt(2 * aim), longest)
    for _ in range(TRIES):
        step = length * direction
        chord = _chord(face, step)
        if not math.isfinite(chord.even):
            length = longest = length / RETREAT
        elif abs(chord.even) > NEAR_ENOUGH * aim:
            length = longest = length / min(math.sqrt(abs(chord.even) / aim), STRIDE)
        elif abs(chord.even) < aim / NEAR_ENOUGH and length < longest:
            shortfall = aim / max(abs(chord.even), aim / STRIDE**2)
            length = min(length * math.sqrt(shortfall), longest)
        else:
            break
    return step, chord


def _chord(face: Face, step: Array) -> Chord:
    (ahead, vector_ahead), (behind, vector_behind) = face.sample(step), face.sample(-step)
    return Chord((ahead + behind) / 2, (ahead - behind) / 2, (vector_ahead - vector_behind) / 2)


def _blur(face: Face, rise: float) -> float:
    """On the way, f gains the rounding of x at the slope that it has reached."""
    gained = math.sqrt(face.of_slope) * math.sqrt(abs(rise))
    return MAGNIFIED * (face.noise + gained)
