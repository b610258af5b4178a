"""Keeping clear of a boundary on which the objective is not finite."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._core.arrays import Array, Index
from .._core.protocols import Face

#: A cautious step takes a variable this share of the way to its bound.
SHARE = 0.6
#: A variable that has gone that far in so many steps in a row may try the bound itself.
INSISTENT = 3


class Caution:
    """Inactive until a trial point is not finite, as with logarithms.

    Holding back each variable separately leaves the others their full step, which shortening
    the whole step would not.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self._streak: Index | None = None

    def alarm(self) -> None:
        self._streak = np.zeros(self._size, dtype=np.int8)

    def narrow(self, face: Face) -> Face:
        if self._streak is None or face.atoms is not None:
            return face
        share = np.where(self._streak[face.columns] < INSISTENT, SHARE, 1.0)
        return replace(face, lower=share * face.lower, upper=share * face.upper)

    def observe(self, face: Face, step: Array) -> None:
        if self._streak is not None and face.atoms is None:
            held = (step <= face.lower) | (step >= face.upper)
            self._streak[face.columns] = (
                np.minimum(self._streak[face.columns] + 1, INSISTENT) * held
            )
