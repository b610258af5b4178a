"""Recent steps and changes of gradient, held in the compact form of block BFGS."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack

from .._core.arrays import EVERY, Array, Columns, Index, dot, plus
from .metric import Metric
from .quadratic import LowRank
from .store import PackedStore, Store

#: The most pairs that are remembered. While they all fit, this is full BFGS.
MOST_PAIRS = 100
#: The algebra of k pairs on a face of f variables takes about ``k * k * f`` operations, which is
#: kept below WORK. The pairs take at most STORAGE numbers, or WIDE on a wide face of a problem
#: above LARGE; but LEAST_PAIRS are always kept.
WORK, STORAGE, WIDE, LEAST_PAIRS = 1e6, 1_200_000, 180_000, 6
#: When a face above LARGE shrinks by this factor, the steps taken on it cost more than they tell.
LARGE, COLLAPSE = 4000, 4
#: Above this size, it pays to skip the coordinates that no remembered step has moved.
SMALL = 300
#: A pair joins the block if the block leaves at least the share NOVEL of its curvature unexplained,
#: and if they differ from the pairs of one quadratic by at most SKEW times that share.
NOVEL, SKEW = 1e-3, 0.2
#: ... and if the block's least eigenvalue stays above about this. Rounding would make it negative.
DISTINCT = 1e-9


class Pairs:
    """Steps s and changes of gradient y, each scaled so that ``s @ y`` is 1.

    BFGS is true only to the last pair. Consecutive pairs that fit one quadratic therefore form a
    block, which updates the model at once and leaves it true to all of them.
    """

    def __init__(self, metric: Metric) -> None:
        self._metric, self.size = metric, len(metric.scale)
        self._store = self._new_store(packed=False)
        capacity = self._most_pairs(STORAGE)
        #: The middle matrix, in the store's order. Two s give ``s @ D @ s``. The product of an s
        #: with an older y stands between the two y, negated, within a block; else between s and y.
        self._middle = np.zeros((2 * capacity, 2 * capacity))
        #: -1 at each y of the newest block.
        self._block = np.zeros(2 * capacity)
        #: The slots in use, oldest first.
        self.order: list[int] = []
        #: The state of the metric that the middle matrix reflects.
        self._known = (math.nan, 0)
        self._widest = 0

    def _most_pairs(self, numbers: int) -> int:
        return min(MOST_PAIRS, max(LEAST_PAIRS, numbers // (2 * self.size)), 10 + 2 * self.size)

    def _new_store(self, packed: bool) -> Store:
        self._capacity = self._most_pairs(STORAGE if packed or self.size <= LARGE else WIDE)
        return PackedStore(self.size) if packed else Store(self._capacity, self.size)

    def forget(self) -> None:
        self.order.clear()
        self._widest = 0

    def restrict(self, columns: Columns, size: int) -> LowRank:
        """The model in those `size` columns. It is valid until the next pair is added."""
        if self._widest > LARGE and self._widest > COLLAPSE * size:
            self.forget()
        metric, count = self._metric, len(self.order)
        if not count and self.size > LARGE:
            self._store = self._new_store(packed=COLLAPSE * size < self.size)
        diagonal, factor = metric.diagonal(columns), self._store.part(count, columns)
        known, self._known = self._known, (metric.level, metric.fits)
        middle, steps = self._middle[: 2 * count, : 2 * count], factor[::2]
        if count and known != self._known:
            middle[::2, ::2] = self._gram(factor, columns, diagonal)
        steps *= diagonal
        return LowRank(diagonal, factor, middle)

    def _gram(self, part: Array, columns: Columns, diagonal: Array) -> Array:
        """``S D S.T``, given the pairs' part in `columns`."""
        count = len(self.order)
        if isinstance(columns, slice):
            return _weighted_gram(part, diagonal)
        if self.size <= SMALL:
            return _weighted_gram(self._store.part(count, EVERY), self._metric.diagonal(EVERY))
        outside, rest = self._store.moved(count, count, but=columns)
        return _weighted_gram(part, diagonal) + _weighted_gram(rest, self._metric.diagonal(outside))

    def add(self, model: LowRank, columns: Columns, s: Array, y: Array, factor: float) -> None:
        """Add s and ``factor * y``. `model` is the last restriction, in whose columns s lies."""
        self._enter(model.factor.dot(s), dot(s, s * model.diagonal), columns, s, y, factor)

    def restore(self, columns: Index, steps: Array, changes: Array) -> None:
        """Begin with the pairs that `newest` gave, or as many of them as there is room for."""
        diagonal, room = self.restrict(columns, len(columns)).diagonal, self._room(len(columns))
        steps, changes = steps[-room:], changes[-room:]
        products = np.empty((len(steps), 2 * len(steps)))
        products[:, ::2], products[:, 1::2] = (steps * diagonal) @ steps.T, steps @ changes.T
        for i, (s, part) in enumerate(zip(steps, changes, strict=True)):
            y = np.zeros(self.size)
            y[columns] = part
            self._enter(products[i, : 2 * i], products[i, 2 * i], columns, s, y, 1.0)

    def _room(self, width: int) -> int:
        if self._metric.is_shifting:
            return 1
        return max(LEAST_PAIRS, min(self._capacity, int((WORK / width) ** 0.5)))

    def _enter(
        self, products: Array, length: float, columns: Columns, s: Array, y: Array, factor: float
    ) -> None:
        """`products` are those of s with each stored ``D @ s`` and y; `length` is ``s @ D @ s``."""
        self._widest, room = max(self._widest, len(s)), self._room(len(s))
        shared = self._join(products, y, factor)
        slot = len(self.order) if len(self.order) < room else self.order.pop(0)
        self.order.append(slot)
        own, older, middle = 2 * slot, len(products), self._middle
        self._store.put(slot, columns, s, y, factor)
        middle[own, :older] = middle[:older, own] = products + shared
        middle[own + 1, :older] = middle[:older, own + 1] = shared
        middle[own, own], middle[own + 1, own + 1] = length, -1.0
        middle[own, own + 1] = middle[own + 1, own] = 0.0
        self._block[own + 1] = -1.0
        if len(self.order) > 1.5 * room:
            self._keep_newest(room)

    def _join(self, products: Array, y: Array, factor: float) -> Array:
        """The new pair's entries within the block; all 0 if it has to begin another."""
        rows = len(products)
        shared = products * self._block[:rows]
        if rows and not self._metric.is_shifting:
            own = shared[1::2]
            skew = plus(own, -factor, self._store.overlaps(len(own), y) * self._block[1:rows:2])
            mix = lapack.dgesv(self._middle[1:rows:2, 1:rows:2], own)[2]
            novel = 1 + dot(own, mix)
            if novel > NOVEL + DISTINCT * dot(mix, mix) and dot(skew, skew) < (SKEW * novel) ** 2:
                return shared
        self._block.fill(0)
        return np.zeros(rows)

    def _keep_newest(self, count: int) -> None:
        rows = (2 * np.array(self.order[-count:])[:, None] + [0, 1]).ravel()
        self._store.keep(rows)
        self._block[: len(rows)] = self._block[rows]
        self._middle[: len(rows), : len(rows)] = self._middle[np.ix_(rows, rows)]
        self.order = list(range(count))

    def newest(self, count: int) -> tuple[Index, Array, Array]:
        """The coordinates that the last `count` steps moved, and their s and y in those."""
        slots = self.order[-count:]
        columns, rows = self._store.moved(len(self.order), len(slots))
        return columns, rows[::2].take(slots, 0), rows[1::2].take(slots, 0)


def _weighted_gram(rows: Array, diagonal: Array) -> Array:
    steps = rows[::2]
    gram: Array = (steps * diagonal).dot(steps.T)
    return gram
