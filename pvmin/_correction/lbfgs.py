"""Limited-memory BFGS over a learned diagonal."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.arrays import EVERY, TINY, Array, Columns, dot
from .._core.point import Point
from .._core.protocols import Face
from .metric import Metric
from .pairs import Pairs
from .quadratic import Dense, LowRank, Quadratic

#: Refitting the diagonal is a fifth of a step's time. While the model is right within the factor
#: EXPECTED, it is left alone if the pairs number the share COVERED of the face; and on a face above
#: WIDE, from step EARLY on, it is refitted only once in PERIOD steps.
EXPECTED, COVERED, WIDE, EARLY, PERIOD = 1.4, 0.25, 1000, 6, 3
#: A result keeps this many pairs for a warm start.
SAVED_PAIRS = 30
#: Atoms may be affinely dependent; this share of the diagonal makes their model definite.
HULL_RIDGE = 1e-12


class LimitedMemory:
    """Teaches each step to the diagonal and to the pairs."""

    def __init__(self, metric: Metric) -> None:
        self.metric, self._pairs = metric, Pairs(metric)
        #: The model in the coordinates where the next step lies.
        self._last: LowRank | None = None
        self._steps = 0

    def forget(self) -> None:
        self._pairs.forget()

    def on(self, point: Point, face: Face) -> Quadratic:
        """The model in the face's coordinates."""
        if face.atoms is None:
            self.metric.limit(face.members, point.x, face.cost, face.rows)
            self._last = self._pairs.restrict(face.members, len(face.cost))
            return self._last
        if not self.metric.level:
            self.metric.limit(EVERY, point.x, point.gradient)
        atoms = face.atoms - point.x if isinstance(face.atoms, np.ndarray) else face.atoms
        self._last = self._pairs.restrict(EVERY, len(point.x))
        matrix = self._last.between(atoms)
        return Dense(
            matrix, face.rows, HULL_RIDGE * (np.abs(matrix.diagonal()) + 1e-6 * matrix.trace())
        )

    def learn(
        self, columns: Columns, s: Array, y: Array, along_face: Array, modelled: float
    ) -> None:
        """Take in a step in `columns` and the whole change of gradient, with ``s @ y > 0``.

        `along_face` is y in those columns, less its share along the face's rows, and
        `modelled` is what the model expected of ``s @ y``.
        """
        metric, curvature = self.metric, dot(s, along_face)
        factor, surprise = curvature**-0.5, curvature / max(modelled, TINY)
        s = factor * s
        self._steps += 1
        rests = len(self._pairs.order) >= COVERED * len(s) or (
            len(s) > WIDE and self._steps >= EARLY and self._steps % PERIOD > 0
        )
        if metric.stays_separable(columns, s, y) or not (
            rests and 1 / EXPECTED < surprise < EXPECTED
        ):
            metric.reconsider(columns, s, along_face, y)
            along_face = metric.attribute(s, along_face, y, columns)
            metric.learn(columns, s, factor * along_face, surprise)
        last, self._last = self._last, None
        assert last is not None
        self._pairs.add(last, columns, s, y, factor)

    def saved(self) -> dict[str, Any]:
        """The newest pairs, in the coordinates that they moved, as plain arrays."""
        columns, s, y = self._pairs.newest(SAVED_PAIRS)
        diagonal = self.metric.diagonal(columns)
        return {"size": self._pairs.size, "columns": columns, "s": s, "y": y, "diagonal": diagonal}

    def restore(self, saved: dict[str, Any] | None) -> None:
        """Begin with an earlier run's pairs. If they mislead, a failed search drops them."""
        if saved is None or saved["size"] != self._pairs.size or not len(saved["columns"]):
            return
        self.metric.restore(saved["columns"], saved["diagonal"])
        self._pairs.restore(saved["columns"], saved["s"], saved["y"])
