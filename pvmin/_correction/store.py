"""Where remembered steps s and changes of gradient y are kept, in numbered slots."""

from __future__ import annotations

import numpy as np

from .._core.arrays import Array, Columns, Index


class Store:
    """Rows 2 i and 2 i + 1 are s and y of slot i, with a column for each coordinate.

    The slots in use are the first `count`, and hold the last `count` steps.
    """

    def __init__(self, capacity: int, size: int) -> None:
        self._rows = np.zeros((2 * capacity, size))
        #: The rows' columns that are in use.
        self._used = self._rows
        self._steps, self._last_moved = 0, np.zeros(size, dtype=np.int32)

    def part(self, count: int, columns: Columns) -> Array:
        """A copy of the rows in those columns."""
        rows = self._rows[: 2 * count]
        return rows.copy() if isinstance(columns, slice) else rows.take(columns, 1)

    def moved(self, count: int, recent: int, but: Columns | None = None) -> tuple[Index, Array]:
        """The coordinates that the `recent` last steps moved, `but` for some; and their rows."""
        chosen = self._last_moved[: self._used.shape[1]] > self._steps - recent
        if but is not None:
            chosen[but] = False
        columns = chosen.nonzero()[0]
        return columns, self._rows[: 2 * count].take(columns, 1)

    def put(self, slot: int, columns: Columns, s: Array, y: Array, factor: float) -> None:
        """Store s, which lies in `columns`, and ``factor * y``."""
        self._steps += 1
        self._last_moved[columns] = self._steps
        step = self._used[2 * slot]
        if self._steps > slot + 1:
            step.fill(0)
        step[columns] = s
        np.multiply(y, factor, self._used[2 * slot + 1])

    def overlaps(self, count: int, y: Array) -> Array:
        """The product of each s with y."""
        products: Array = self._used[: 2 * count : 2] @ y
        return products

    def keep(self, rows: Index) -> None:
        """Move those rows to the front."""
        self._used[: len(rows)] = self._used[rows]


class PackedStore(Store):
    """Has columns only for the coordinates that faces have held, in their order of arrival.

    On a small face of a large problem, no work is then in proportion to the problem. `put` and
    `moved` refer to the columns of the last `part`. It grows as it is used.
    """

    def __init__(self, size: int) -> None:
        super().__init__(0, size)
        self._rows = self._used = np.zeros((0, 0))
        self._place, self._held = np.full(size, -1), np.zeros(0, dtype=np.intp)
        self._at = self._held
        #: Each slot's whole y and its factor, from which a new column is filled in.
        self._whole: dict[int, tuple[Array, float]] = {}

    def part(self, count: int, columns: Columns) -> Array:
        coordinates = np.arange(len(self._place)) if isinstance(columns, slice) else columns
        self._at = self._place[coordinates]
        absent = (self._at < 0).nonzero()[0]
        if len(absent):
            new, first, last = coordinates[absent], len(self._held), len(self._held) + len(absent)
            self._place[new] = self._at[absent] = np.arange(first, last)
            self._held = np.append(self._held, new)
            self._reserve(len(self._rows))
            for slot, (y, factor) in self._whole.items():
                self._rows[2 * slot + 1, first:last] = factor * y[new]
        return super().part(count, self._at)

    def moved(self, count: int, recent: int, but: Columns | None = None) -> tuple[Index, Array]:
        at, rows = super().moved(count, recent, None if but is None else self._at)
        return self._held[at], rows

    def put(self, slot: int, columns: Columns, s: Array, y: Array, factor: float) -> None:
        self._whole[slot] = y, factor
        self._reserve(2 * slot + 2)
        super().put(slot, self._at, s, y[self._held], factor)

    def overlaps(self, count: int, y: Array) -> Array:
        return super().overlaps(count, y[self._held])

    def keep(self, rows: Index) -> None:
        self._whole = dict(enumerate(self._whole[row // 2] for row in rows[::2].tolist()))
        super().keep(rows)

    def _reserve(self, rows: int) -> None:
        old, held = self._rows, len(self._held)
        height, width = old.shape
        if rows > height or held > width:
            height = rows + rows // 4 * 2 if rows > height else height
            width = min(held + held // 2, len(self._place)) if held > width else width
            self._rows = np.zeros((height, width))
            self._rows[: len(old), : old.shape[1]] = old
        self._used = self._rows[:, :held]
