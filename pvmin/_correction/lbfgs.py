"""Limited-memory BFGS over a learned diagonal."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.arrays import EVERY, TINY, Array, Columns
from .._core.point import Point
from .._core.protocols import Face
from .metric import Metric
from .quadratic import Dense, LowRank, Quadratic

#: The most pairs that are remembered. While they all fit, this is full BFGS.
MOST_PAIRS = 100
#: The algebra of k pairs on a face of f variables takes about ``k * k * f`` operations, which is
#: kept below WORK, and the pairs take at most STORAGE numbers; but LEAST_PAIRS are always kept.
WORK, STORAGE, LEAST_PAIRS = 1e6, 260_000, 6
#: When a face above LARGE shrinks by this factor, the steps taken on it cost more than they tell.
LARGE, COLLAPSE = 4000, 4
#: Above this size, it pays to skip the coordinates that no remembered step has moved.
SMALL = 300
#: The diagonal is left alone while the pairs number this share of the face and the model is right
#: within the factor EXPECTED. On a small problem, refitting it is a tenth of the time.
COVERED, EXPECTED = 0.25, 1.4
#: A result keeps this many pairs for a warm start.
SAVED_PAIRS = 30
#: Atoms may be affinely dependent; this share of the diagonal makes their model definite.
HULL_RIDGE = 1e-12


class LimitedMemory:
    """Remembers steps s and changes of gradient y, each scaled so that ``s @ y`` is 1."""

    def __init__(self, metric: Metric) -> None:
        self.metric, size = metric, len(metric.scale)
        capacity = min(MOST_PAIRS, max(LEAST_PAIRS, STORAGE // (2 * size)), 10 + 2 * size)
        #: Rows 2 i and 2 i + 1 are s and y of the pair in slot i.
        self._pairs = np.empty((2 * capacity, size))
        #: The compact form's middle matrix in the same order, but for its part ``S D S.T``.
        self._middle = np.zeros((2 * capacity, 2 * capacity))
        #: The slots in use, oldest first.
        self._order: list[int] = []
        #: The remembered y in the columns of the last face, where the next s lies.
        self._changes = self._pairs[:0]
        self._steps = self._widest = 0
        self._last_moved = np.zeros(size, dtype=np.int32)

    def forget(self) -> None:
        self._order.clear()
        self._widest = 0

    def on(self, point: Point, face: Face) -> Quadratic:
        """The model in the face's coordinates."""
        if face.atoms is None:
            self.metric.limit(face.members, point.x, face.cost)
            return self._restrict(face.members, len(face.cost))
        if not self.metric.level:
            self.metric.limit(EVERY, point.x, point.gradient)
        atoms = face.atoms - point.x if isinstance(face.atoms, np.ndarray) else face.atoms
        matrix = self._restrict(EVERY, len(point.x)).between(atoms)
        return Dense(
            matrix, face.rows, HULL_RIDGE * (np.abs(matrix.diagonal()) + 1e-6 * matrix.trace())
        )

    def _restrict(self, columns: Columns, size: int) -> LowRank:
        if self._widest > max(LARGE, COLLAPSE * size):
            self.forget()
        rows, diagonal = 2 * len(self._order), self.metric.diagonal(columns)
        stored, middle = self._pairs[:rows], self._middle[:rows, :rows].copy()
        factor = stored.copy() if isinstance(columns, slice) else stored.take(columns, axis=1)
        if stored.shape[1] <= SMALL or isinstance(columns, slice):
            gram = (stored[::2] * self.metric.diagonal(EVERY)).dot(stored[::2].T)
        else:
            left = self._last_moved > self._steps - rows // 2
            left[columns] = False
            outside = left.nonzero()[0]
            gram = _gram(factor, diagonal)
            gram += _gram(stored.take(outside, axis=1), self.metric.diagonal(outside))
        middle[::2, ::2] = gram
        factor[::2] *= diagonal
        self._changes = factor[1::2]
        return LowRank(diagonal, factor, middle)

    def learn(
        self, columns: Columns, s: Array, y: Array, along_face: Array, modelled: float
    ) -> None:
        """Take in a step in `columns` and the whole change of gradient, with ``s @ y > 0``.

        `along_face` is y in those columns, less its share along the face's rows, and
        `modelled` is what the model expected of ``s @ y``.
        """
        curvature = float(s.dot(along_face))
        factor = curvature**-0.5
        s = factor * s
        surprise = curvature / max(modelled, TINY)
        if len(self._order) < COVERED * len(s) or not 1 / EXPECTED < surprise < EXPECTED:
            self.metric.reconsider(columns, s, along_face, y)
            along_face = self.metric.attribute(s, along_face, y, columns)
            self.metric.learn(columns, s, factor * along_face, surprise)
        self._remember(columns, s, y, factor)

    def saved(self) -> dict[str, Any]:
        """The newest pairs, in the coordinates that they moved, as plain arrays."""
        slots = self._order[-SAVED_PAIRS:]
        columns = (self._last_moved > self._steps - len(slots)).nonzero()[0]
        pairs = self._pairs[: 2 * len(self._order)].take(columns, axis=1)
        s, y = pairs[::2][slots], pairs[1::2][slots]
        diagonal = self.metric.diagonal(columns)
        return {
            "size": len(self._last_moved),
            "columns": columns,
            "s": s,
            "y": y,
            "diagonal": diagonal,
        }

    def restore(self, saved: dict[str, Any] | None) -> None:
        """Begin with an earlier run's pairs. If they mislead, a failed search drops them."""
        size = len(self._last_moved)
        if saved is None or saved["size"] != size or not len(saved["columns"]):
            return
        columns = saved["columns"]
        self.metric.restore(columns, saved["diagonal"])
        for s, part in zip(saved["s"], saved["y"], strict=True):
            y = np.zeros(size)
            y[columns] = part
            self._changes = self._pairs[1 : 2 * len(self._order) : 2, columns]
            self._remember(columns, s, y, 1.0)

    def _remember(self, columns: Columns, s: Array, y: Array, factor: float) -> None:
        self._steps += 1
        self._last_moved[columns] = self._steps
        self._widest = max(self._widest, len(s))
        room = max(LEAST_PAIRS, min(len(self._pairs) // 2, int((WORK / len(s)) ** 0.5)))
        if self.metric.is_shifting:
            room = 1
        # Its s meets the older y; no s meets its y, as it is the newest.
        products = self._changes.dot(s)
        slot = len(self._order) if len(self._order) < room else self._order.pop(0)
        self._order.append(slot)
        rows, own = 2 * len(self._order), 2 * slot
        if not isinstance(columns, slice):
            self._pairs[own].fill(0)
        self._pairs[own, columns] = s
        np.multiply(y, factor, out=self._pairs[own + 1])
        older = slice(1, 2 * len(products), 2)
        self._middle[own, older] = self._middle[older, own] = products
        self._middle[own + 1, :rows] = self._middle[:rows, own + 1] = 0
        self._middle[own + 1, own + 1] = -1
        if len(self._order) > 1.5 * room:
            self._keep_newest(room)

    def _keep_newest(self, count: int) -> None:
        rows = (2 * np.array(self._order[-count:])[:, None] + [0, 1]).ravel()
        self._pairs[: len(rows)] = self._pairs[rows]
        self._middle[: len(rows), : len(rows)] = self._middle[np.ix_(rows, rows)]
        self._order = list(range(count))


def _gram(pairs: Array, diagonal: Array) -> Array:
    """``S D S.T`` over some columns of the pairs."""
    steps = pairs[::2] * np.sqrt(diagonal)
    gram: Array = steps.dot(steps.T)
    return gram
