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
LONGEST=T("LG",3e2)
FIRST=T("FIRST",1)
TH=T("TH",.5)
UP=T("UP",1)
MEAN=T("MEAN",0)


class Metric:
    """A diagonal D fitted to recent steps s and changes of gradient y, so that D s is near y.

    The fit minimizes the sum of ``s @ D @ s + y @ inv(D) @ y``, which a change of units leaves alone.
    """

    def __init__(self, scale: Array, drift: float) -> None:
        self.scale, self._drift = scale, drift
        self._guess = self._shape = 1 / scale**2
        self._fit = self._guess.copy()
        self._moves, self._changes = np.zeros(len(scale)), np.zeros(len(scale))
        self._lead = 0.0
        #: The diagonal is this multiple of the guess or the fit; 0 until the first step.
        self.level = 0.0

    def limit(self, columns: Columns, x: Array, pull: Array) -> None:
        """Raise the level until no variable's `pull` moves it by too many times its size."""
        sizes = np.maximum(np.abs(x), self.scale[columns])
        unit = float((pull / (sizes * self._shape[columns])).max())
        self.level = max(self.level, unit / LONGEST) if self.level else unit / FIRST or 1.0

    def restore(self, columns: Columns, diagonal: Array) -> None:
        self.level = float(np.median(diagonal / self._guess[columns]))
        self._fit[columns] = diagonal / self.level
        self._shape = self._fit

    def diagonal(self, columns: Columns) -> Array:
        return self.level * self._shape[columns]

    def learn(self, columns: Columns, s: Array, y: Array, ratio) -> None:
        """Take in one step, scaled so that ``s @ y`` is 1."""
        s, y, guess, fit = s * s, y * y, self._guess[columns], self._fit[columns]
        old=self.diagonal(columns)
        along, against = float(s @ fit), float(y @ (1 / fit))
        self._lead = 0.7 * self._lead + math.log(float(s @ guess) * float(y @ (1 / guess)) / (along * against))
        moves = self._moves[columns] = MEMORY * self._moves[columns] + s
        changes = self._changes[columns] = MEMORY * self._changes[columns] + y
        matched = fit * math.sqrt(against / along)
        moves, changes = moves * matched, changes / matched
        inertia = INERTIA * float(np.mean(moves+changes) if MEAN>=1 else np.median(moves + changes)) + TINY
        fit = fit * clip(np.sqrt((changes + inertia) / (moves + inertia)), 1 / MOST_CHANGE, MOST_CHANGE)
        self._fit[columns] = clip(fit, guess / self._drift, guess * self._drift)
        self._shape = self._fit if self._lead > CONVINCING else self._guess
        shape = self._shape[columns]
        level = float(y @ (1 / shape))**TH / float(s @ shape)**(1-TH)
        low,high=1/float(s@shape),float(y@(1/shape))
        prev=math.sqrt(float(s@old)*low*high/float(y@(1/old)))
        if MEAN==2: level=min(high,max(low*T("LO",1),prev*ratio**T("RP",1)))
        if MEAN==3: level=low*(high/low)**(min(1,max(0,T("RB",0)+math.log(ratio)*T("RP",1))))
        if MEAN==4:
            self.w=min(1,max(0,getattr(self,'w',.5)+T("RP",.3)*math.log(ratio)))
            level=low*(high/low)**self.w
        self.level = level
