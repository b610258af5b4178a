"""A diagonal estimate of the curvature, which learns each variable's unit."""

from __future__ import annotations

import numpy as np

from .._core.arrays import TINY, Array, Columns, clip
import os
T=lambda k,d: float(os.environ.get(k,d))

#: The share of the evidence that is kept from one step to the next.
MEMORY = T("MEM",0.8)
#: One step changes an entry by at most this factor against the others.
MOST_CHANGE = T("MC",30)
#: An entry stays within this factor of its first guess.
MOST_DRIFT = 1e40
FIRST=T("FIRST",1)
POW=T("POW",2)
PRIOR=T("PRIOR",0.1)
MODE=T("MODE",0)
TH=T("TH",1)


class Metric:
    """The diagonal ``level * shape``, fitted to recent steps s and changes of gradient y."""

    def __init__(self, scale: Array) -> None:
        self._scale = scale
        self._first = 1 / scale**2
        self._shape = self._first.copy()
        self._fit = self._first.copy()
        self._moves, self._changes = np.zeros(len(scale)), np.zeros(len(scale))
        self.level = 0.0
        self._trust = 0.0
        self._xx=self._xy=0.0

    def start(self, columns: Columns, cost: Array) -> None:
        """Choose the level at which the first step moves some variable by its unit."""
        self.level = float((np.abs(cost) * self._scale[columns]).max()) / FIRST or 1.0

    def restore(self, columns, diagonal):
        self.level=float(np.median(diagonal/self._shape[columns]))
        self._shape[columns]=diagonal/self.level

    def diagonal(self, columns: Columns) -> Array:
        return self.level * self._shape[columns]

    def learn(self, columns: Columns, s: Array, y: Array) -> None:
        """Take in one step, scaled so that ``s @ y`` is 1."""
        old = self.diagonal(columns)
        s2, y2 = s * s, y * y
        if MODE==1:
            self.level *= float((y2 / old).sum())
            return
        moves = self._moves[columns] = MEMORY * self._moves[columns] + s2
        changes = self._changes[columns] = MEMORY * self._changes[columns] + y2
        a,b=float(s2@old), float((y2/old).sum())
        old *= (b/a)**0.5
        if MODE==2:
            q=a*b
            new=old*(1-s2*old/q**.5)*q**.5+y2
            new=np.maximum(new,old/MOST_CHANGE)
        else:
            energy = moves*old+changes/old
            prior = PRIOR*float(energy@energy/energy.sum())*T("PE",0)+ PRIOR*float(np.median(energy))+TINY
            ratio = np.sqrt((changes/old+prior)/(moves*old+prior))
            new = old*clip(ratio,1/MOST_CHANGE,MOST_CHANGE)
            if MODE==3:
                first=self._first[columns]
                fit=self._fit[columns]
                q0=float(s2@first)*float((y2/first).sum())
                q1=float(s2@fit)*float((y2/fit).sum())
                self._trust=0.7*self._trust+np.log(q0/q1)
                old=fit*(float((y2/fit).sum())/float(s2@fit))**.5
                energy = moves*old+changes/old
                prior = PRIOR*float(np.median(energy))+TINY
                ratio = np.sqrt((changes/old+prior)/(moves*old+prior))
                fit=self._fit[columns]=fit*clip(ratio,1/MOST_CHANGE,MOST_CHANGE)
                new = fit if self._trust>T("TR",0.3) else first
                self.level=1
        self._shape[columns] = new/self.level/ (1 if MODE==3 else (b/a)**0.5)
        new=self._shape[columns]
        self.level = float((y2/new).sum())**TH/float(s2@new)**(1-TH)
