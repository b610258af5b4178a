"""Minimizing a quadratic model over a face."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._core.arrays import Array, Mask, clip, differ, dot, largest, room_along
from .._core.protocols import Face, Tangent
from .quadratic import Quadratic

#: Newton steps on one face. The next gradient is worth more than the last digits of a model.
ROUNDS = 12
#: A projected step must gain this share of what its slope promises.
SUFFICIENT = 0.1
#: The shorter lengths at which a Newton step that leaves the face is projected back. A projection
#: can upset a stiff direction, and without the last ones variables would drop one at a time.
LENGTHS = (0.2, 0.03, 4e-3, 5e-4, 6e-5)
#: A projected step that has this share of the gain that no bounds would allow is not refined.
MOST = 0.45
#: Nor is one to which the next Newton step could add less than this share.
LITTLE = 0.1
#: A step may cross a bound by this share of its size, which is rounding in a degenerate basis.
GRAZE = 1e-13


class FaceSearch:
    """Lowers the model by Newton steps, dropping the variables that each one takes to a bound.

    Every iterate lies in the face and is lower than the last. Nothing dropped comes back.
    """

    def __init__(self, model: Quadratic, face: Face) -> None:
        self._model, self._face = model, face
        #: The steps within the whole face.
        self.whole = face.rows.tangent(model.weights)
        #: The gain of the first Newton step, which ignores the bounds.
        self.promised = 0.0
        #: Whether it left the face.
        self.met_bounds = False
        self._step, self._gradient = np.zeros(len(face.cost)), face.cost

    def run(self, check_time: Callable[[], None]) -> Array:
        face, model, tangent = self._face, self._model, self.whole
        gained = 0.0
        for _ in range(ROUNDS):
            newton = model.newton(self._gradient, tangent)
            gain = -dot(self._gradient, newton)
            if not gain > 0:
                break
            self.promised = self.promised or gain
            goal = self._step + newton
            inside = clip(goal, face.lower, face.upper)
            if not differ(goal, inside) or self._grazes(goal, inside):
                return inside
            if gain < LITTLE * gained:
                break
            check_time()
            self.met_bounds = True
            stopped = (
                None if self._project(newton, tangent) else self._shorten(newton, inside, tangent)
            )
            gained = -dot(self._step, face.cost + self._gradient)
            if stopped is not None:
                free = ~stopped & (tangent.weights > 0)
            elif gained >= MOST * self.promised:
                break
            else:
                free = (face.lower < self._step) & (self._step < face.upper)
            tangent = face.rows.tangent(model.weights * free)
        return self._step

    def _shorten(self, newton: Array, inside: Array, tangent: Tangent) -> Mask | None:
        """Project a shorter step; failing that, go to the first bounds and say whose they are."""
        face = self._face
        room = room_along(newton, face.lower - self._step, face.upper - self._step)
        longest = -largest(-room)
        if any(self._project(length * newton, tangent) for length in LENGTHS if length > longest):
            return None
        goal = np.where(room > longest, self._step + longest * newton, inside)
        self._step, self._gradient = goal, self._gradient + self._model.times(goal - self._step)
        return room <= longest

    def _grazes(self, goal: Array, inside: Array) -> bool:
        over, weights = inside - goal, self._model.weights
        return largest(over * over / weights) <= GRAZE**2 * largest(goal * goal / weights)

    def _project(self, newton: Array, tangent: Tangent) -> bool:
        """Move to the step's projection on the face, if that lowers the model enough."""
        face = self._face
        found, _ = face.rows.project(
            self._step + newton, tangent.weights, face.lower, face.upper, face.slack()
        )
        if found is None:
            return False
        change = found - self._step
        bend, slope = self._model.times(change), dot(self._gradient, change)
        if not (slope < 0 and dot(change, bend) / 2 <= (SUFFICIENT - 1) * slope):
            return False
        self._step, self._gradient = found, self._gradient + bend
        return True
