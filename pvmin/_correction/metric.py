"""A diagonal estimate of the curvature, which learns each variable's unit."""

from __future__ import annotations

import math

import numpy as np

from .._core.arrays import TINY, Array, Columns, clip
import os
T=lambda k,d: float(os.environ.get(k,d))

#: The share of the evidence that is kept from one step to the next.
MEMORY = T("MEM",0.8)
#: One step changes an entry by at most this factor against the others.
MOST_CHANGE = T("MC",30)
#: An entry's old value counts as this share of an average entry's evidence.
INERTIA = T("PRIOR",0.1)
#: The fit is used while it has explained recent steps better than the first guess did, by this
#: logarithm. Otherwise its noise would only disturb a problem that is already well scaled.
CONVINCING = T("TR",0.3)
DRIFT=T("DR",1e20)
LONGEST=T("LG",1e3)
FIRST=T("FIRST",1)
TH=T("TH",.5)
UP=T("UP",1)
MEAN=T("MEAN",0)


class Metric:
    """A diagonal D fitted to recent steps s and changes of gradient y, so that D s is near y.

    The fit minimizes the sum of ``s @ D @ s + y @ inv(D) @ y``, which a change of units leaves alone.
    """

    def __init__(self, scale: Array) -> None:
        self._scale = scale
        self._guess = self._shape = 1 / scale**2
        self._fit = self._guess.copy()
        self._moves, self._changes = np.zeros(len(scale)), np.zeros(len(scale))
        self._lead = 0.0
        #: The diagonal is this multiple of the guess or the fit; 0 until the first step.
        self.level = 0.0

    def limit(self, columns: Columns, x: Array, pull: Array) -> None:
        """Raise the level until no variable's `pull` moves it by too many times its size."""
        sizes = np.maximum(np.abs(x), self._scale[columns])
        unit = float((pull / (sizes * self._shape[columns])).max())
        self.level = max(self.level, unit / LONGEST) if self.level else unit / FIRST or 1.0

    def restore(self, columns: Columns, diagonal: Array) -> None:
        self.level = float(np.median(diagonal / self._guess[columns]))
        self._fit[columns] = diagonal / self.level
        self._shape = self._fit

    def diagonal(self, columns: Columns) -> Array:
        return self.level * self._shape[columns]

    def learn(self, columns: Columns, s: Array, y: Array) -> None:
        """Take in one step, scaled so that ``s @ y`` is 1."""
        s, y, guess, fit = s * s, y * y, self._guess[columns], self._fit[columns]
        old=self.diagonal(columns)
        along, against = float(s @ fit), float(y @ (1 / fit))
        self._lead = 0.7 * self._lead + math.log(float(s @ guess) * float(y @ (1 / guess)) / (along * against))
        moves = self._moves[columns] = MEMORY * self._moves[columns] + s
        changes = self._changes[columns] = MEMORY * self._changes[columns] + y
        matched = fit * math.sqrt(against / along)
        moves, changes = moves * matched, changes / matched
        inertia = INERTIA * float(np.mean(moves+changes) if MEAN else np.median(moves + changes)) + TINY
        fit = fit * clip(np.sqrt((changes + inertia) / (moves + inertia)), 1 / MOST_CHANGE, MOST_CHANGE)
        self._fit[columns] = clip(fit, guess / DRIFT, guess * DRIFT)
        self._shape = self._fit if self._lead > CONVINCING else self._guess
        shape = self._shape[columns]
        level = float(y @ (1 / shape))**TH / float(s @ shape)**(1-TH)
        prev=math.sqrt(float(s@old)/float(s@shape)*float(y@(1/shape))/float(y@(1/old)))
        self.n=getattr(self,'n',0)+1
        self.level = level if level<prev or self.n<3 else prev*(level/prev)**UP
