"""Limited-memory BFGS over a learned diagonal."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.arrays import EVERY, Array, Columns
from .._core.point import Point
from .._core.protocols import Face
from .metric import Metric
from .quadratic import Dense, LowRank, Quadratic
import os
T=lambda k,d: float(os.environ.get(k,d))

#: The memory starts at FIRST_PAIRS and gains a pair every GROWTH steps: an easy problem ends
#: before the algebra gets dear, and a hard one comes near to full BFGS.
FIRST_PAIRS, GROWTH, MOST_PAIRS = int(T("FP",10)), T("PG",3), int(T("MP",100))
#: On large problems the pairs take at most this many numbers each for s and for y,
#: but never fewer than LEAST_PAIRS.
BUDGET, LEAST_PAIRS = 1_000_000, 5
#: Above this size, the algebra skips the coordinates that no remembered step has moved.
LARGE = 4000
#: When a large face shrinks by this factor, the steps taken on it cost more than they tell.
COLLAPSE = 8
#: A result keeps this many pairs for a warm start.
SAVED_PAIRS = 30
#: Atoms may be affinely dependent; this share of the diagonal makes their model definite.
HULL_RIDGE = 1e-12


class LimitedMemory:
    """Remembers steps s and changes of gradient y, each scaled so that ``s @ y`` is 1."""

    def __init__(self, metric: Metric) -> None:
        self.metric, size = metric, len(metric.scale)
        capacity = min(MOST_PAIRS, max(LEAST_PAIRS, BUDGET // size), FIRST_PAIRS + 2 * size)
        self._s, self._y = np.empty((capacity, size)), np.empty((capacity, size))
        #: ``s[i] @ y[j]`` where pair i is the newer, else 0.
        self._later = np.zeros((capacity, capacity))
        #: The slots in use, oldest first.
        self._order: list[int] = []
        self._steps = self._widest = 0
        self._last_moved = np.zeros(size, dtype=np.int32)

    def forget(self) -> None:
        self._order.clear()
        self._widest = 0

    def on(self, point: Point, face: Face) -> Quadratic:
        """The model in the face's coordinates."""
        if face.atoms is None:
            blocked = np.where(face.cost > 0, face.lower, face.upper) == 0
            self.metric.limit(face.columns, point.x[face.columns], np.abs(face.cost) * ~blocked)
            return self._restrict(face.columns, len(face.cost))
        if not self.metric.level:
            self.metric.limit(EVERY, point.x, np.abs(point.gradient))
        atoms = face.atoms - point.x if isinstance(face.atoms, np.ndarray) else face.atoms
        matrix = self._restrict(EVERY, len(point.x)).between(atoms)
        return Dense(matrix, face.rows, HULL_RIDGE * (np.abs(matrix.diagonal()) + 1e-6 * matrix.trace()))

    def _restrict(self, columns: Columns, size: int) -> LowRank:
        if self._widest > max(LARGE, COLLAPSE * size):
            self.forget()
        k, diagonal = len(self._order), self.metric.diagonal(columns)
        factor, middle = np.empty((2 * k, size)), np.zeros((2 * k, 2 * k))
        if k:
            steps = _pick(self._s[:k], columns)
            np.multiply(steps, diagonal, out=factor[:k])
            factor[k:] = _pick(self._y[:k], columns)
            if isinstance(columns, slice):
                middle[:k, :k] = factor[:k] @ steps.T
            else:
                moved: Columns = EVERY
                if len(self._last_moved) > LARGE:
                    moved = (self._last_moved > self._steps - k).nonzero()[0]
                steps = _pick(self._s[:k], moved)
                middle[:k, :k] = (steps * self.metric.diagonal(moved)) @ steps.T
            middle[:k, k:] = self._later[:k, :k]
            middle[k:, :k] = self._later[:k, :k].T
            middle.flat[k * (2 * k + 1) :: 2 * k + 1] = -1
        return LowRank(diagonal, factor, middle)

    def learn(self, columns: Columns, s: Array, y: Array, along_face: Array, ratio) -> None:
        """Take in a step in `columns` and the whole change of gradient, with ``s @ y > 0``.

        `along_face` is y in those columns, less its share along the face's rows.
        """
        factor = float(s @ along_face) ** -0.5
        s = factor * s
        self.metric.learn(columns, s, factor * along_face, ratio)
        self._remember(columns, s, y, factor)

    def saved(self) -> dict[str, Any]:
        """The newest pairs, in the coordinates that they moved, as plain arrays."""
        slots = self._order[-SAVED_PAIRS:]
        columns = (self._last_moved > self._steps - len(slots)).nonzero()[0]
        s, y = (np.array([rows[slot].take(columns) for slot in slots]) for rows in (self._s, self._y))
        diagonal = self.metric.diagonal(columns)
        return {"size": len(self._last_moved), "columns": columns, "s": s, "y": y, "diagonal": diagonal}

    def restore(self, saved: dict[str, Any] | None) -> None:
        """Begin with an earlier run's pairs. If they mislead, the first failed search drops them."""
        size = len(self._last_moved)
        if saved is None or saved["size"] != size or not len(saved["columns"]):
            return
        columns = saved["columns"]
        self.metric.restore(columns, saved["diagonal"])
        self._steps = int(GROWTH * len(saved["s"]))
        for s, part in zip(saved["s"], saved["y"], strict=True):
            y = np.zeros(size)
            y[columns] = part
            self._remember(columns, s, y, 1.0)

    def _remember(self, columns: Columns, s: Array, y: Array, factor: float) -> None:
        self._steps += 1
        self._last_moved[columns] = self._steps
        self._widest = max(self._widest, len(s))
        k = len(self._order)
        slot = k if k < min(len(self._s), FIRST_PAIRS + self._steps // GROWTH) else self._order.pop(0)
        self._order.append(slot)
        if not isinstance(columns, slice):
            self._s[slot] = 0
        self._s[slot, columns] = s
        np.multiply(y, factor, out=self._y[slot])
        self._later[slot, :k] = _pick(self._y[:k], columns) @ s
        self._later[:, slot] = 0


def _pick(rows: Array, columns: Columns) -> Array:
    return rows if isinstance(columns, slice) else rows.take(columns, axis=1)
