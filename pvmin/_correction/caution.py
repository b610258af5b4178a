"""Keeping clear of a boundary on which the objective is not finite."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._core.arrays import Array, largest
from .._core.protocols import Face

#: A cautious step takes a variable this share of the way to its bound.
SHARE = 0.6
#: A variable that has gone that far in so many steps in a row may try the bound itself. Each alarm
#: doubles the number.
INSISTENT, MOST_INSISTENT = 3, 100

#: Once so many variables have reached their bounds with no alarm, all are free until the next. The
#: pole is then not theirs one by one: a mixture needs only some weight near each datum.
SAFE = 10
#: A variable goes no nearer its bound while that can gain less than this share of delta.
NEGLIGIBLE = 1e-10


class Caution:
    """Inactive until a trial point meets a pole, as with logarithms.

    Holding back each variable separately leaves the others their full step, which shortening
    the whole step would not.
    """

    def __init__(self) -> None:
        self._streak = np.zeros(0, dtype=int)
        self._insistence = self._arrivals = 0

    @property
    def is_alarmed(self) -> bool:
        return self._insistence > 0

    def alarm(self) -> None:
        self._streak[:] = 0
        self._arrivals = 0
        self._insistence = min(MOST_INSISTENT, 2 * self._insistence or INSISTENT)

    def narrow(self, face: Face, delta: float) -> Face:
        if not self._insistence or self._arrivals >= SAFE:
            return face
        if len(self._streak) != face.total:
            self._streak = np.resize(np.append(self._streak, 0), face.total)
        share = np.where(self._streak[face.members] < self._insistence, SHARE, 1.0)
        # As in the paper, a weight that is too small gives nothing. Taken lower, it would have
        # to be tuned to many digits to keep its steep derivative out of the gap.
        least = NEGLIGIBLE * delta / largest(np.abs(face.cost))
        lower, upper = (
            np.where(np.abs(side) < least, 0.0, share * side) for side in (face.lower, face.upper)
        )
        return replace(face, lower=lower, upper=upper)

    def observe(self, face: Face, step: Array) -> None:
        if self._insistence and self._arrivals < SAFE:
            held = (step <= face.lower) | (step >= face.upper)
            bold = self._streak[face.members] >= self._insistence
            self._arrivals += int(np.count_nonzero(held & bold & (step != 0)))
            self._streak[face.members] = (self._streak[face.members] + 1) * held
