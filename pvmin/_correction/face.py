"""Minimizing a quadratic model over a face."""

from __future__ import annotations

import numpy as np

from .._core.arrays import Array, clip, room_along
from .._core.protocols import Face
from .quadratic import Quadratic, Tangent

#: Newton steps on one face. The next gradient is worth more than the last digits of a model.
ROUNDS = 12
#: A projected step must gain this share of what its slope promises.
SUFFICIENT = 0.1
#: The lengths at which a Newton step that leaves the face is projected back.
LENGTHS = (1.0, 0.2, 0.03)
#: A step may cross a bound by this share of its size, which is rounding in a degenerate basis.
GRAZE = 1e-13
STATS={"newton":0,"proj":0,"fail":0}
import os
T=lambda k,d: float(os.environ.get(k,d))
C0=T("C0",1)


class FaceSearch:
    """Lowers the model by Newton steps, dropping the variables that each one takes to a bound.

    Every iterate lies in the face, and each is lower than the last.
    """

    def __init__(self, model: Quadratic, face: Face) -> None:
        self._model, self._face = model, face
        self.whole = Tangent(face.rows, model.weights)
        #: The gain of the first Newton step, which ignores the bounds.
        self.promised = 0.0
        self._step, self._gradient = np.zeros(len(face.cost)), face.cost

    def run(self) -> Array:
        face, model = self._face, self._model
        tangent = self.whole
        for round_ in range(ROUNDS):
            STATS["newton"]+=1
            newton = model.newton(self._gradient, tangent)
            if not self._gradient @ newton < 0:
                break
            if not round_:
                self.promised = -float(self._gradient @ newton)
            goal = self._step + newton
            inside = clip(goal, face.lower, face.upper)
            over = inside - goal
            if not over.any() or (over * over / model.weights).max() <= GRAZE**2 * (goal * goal / model.weights).max():
                return inside
            room = room_along(newton, face.lower - self._step, face.upper - self._step)
            longest = float(room.min())
            if self._project(newton, tangent, longest, LENGTHS if round_ or not C0 else LENGTHS[:1]) or (not round_ and C0 and self._descend()):
                free = (face.lower < self._step) & (self._step < face.upper)
            else:
                free = (room > longest) & (tangent.weights > 0)
                goal = np.where(room > longest, self._step + longest * newton, inside)
                self._move(goal, model.times(goal - self._step))
            tangent = Tangent(face.rows, model.weights * free)
        return self._step

    def _move(self, step: Array, bend: Array) -> None:
        self._step, self._gradient = step, self._gradient + bend

    def _project(self, newton: Array, tangent: Tangent, longest: float, lengths) -> bool:
        """Move to a projection of the Newton step, if one lowers the model enough."""
        face = self._face
        for length in lengths:
            if length <= longest:
                break
            STATS["proj"]+=1
            goal = self._step + length * newton
            found, _ = face.rows.project(goal, tangent.weights, face.lower, face.upper, face.slack)
            if found is None:
                STATS["fail"]+=1
                continue
            change = found - self._step
            bend, slope = self._model.times(change), float(self._gradient @ change)
            if slope < 0 and change @ bend / 2 <= (SUFFICIENT - 1) * slope:
                self._move(found, bend)
                return True
        return False

    def _descend(self) -> bool:
        """Move along the model's projected slope, which finds a way out of a degenerate corner."""
        face, model = self._face, self._model
        goal = self._step - model.weights * self._gradient
        STATS["proj"]+=1
        found, _ = face.rows.project(goal, model.weights, face.lower, face.upper, face.slack)
        if found is None:
            STATS["fail"]+=1
            return False
        change = found - self._step
        bend, slope = model.times(change), float(self._gradient @ change)
        if not slope < 0:
            return False
        curvature = float(change @ bend)
        if curvature / 2 <= (SUFFICIENT - 1) * slope:
            self._move(found, bend)
        else:
            self._move(self._step - slope / curvature * change, -slope / curvature * bend)
        return True
