"""Between dense arrays, SciPy's sparse arrays and `Compressed` rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..._problem import Array, Compressed, Index, Matrix


def sparse(rows: Compressed, width: int) -> Matrix:
    """A SciPy array that shares nothing with the rows."""
    shape = len(rows.starts) - 1, width
    return sp.csr_array((rows.value, rows.column, rows.starts), shape=shape, copy=True)


def dense(matrix: Matrix) -> Array:
    """The matrix as a NumPy array; the caller has made sure that it is small."""
    result: Array = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return result


def identity(size: int) -> Matrix:
    """As a sparse array. SciPy 1.11 has no `eye_array`."""
    return sp.dia_array((np.ones(size), 0), shape=(size, size))


def row_of(starts: Index) -> Index:
    """The row of each entry."""
    return np.arange(len(starts) - 1).repeat(starts[1:] - starts[:-1])


def largest_by(group: Index, values: Array, count: int) -> Array:
    """The largest absolute value in each group, and 1 for a group that has none."""
    largest = np.zeros(count)
    np.maximum.at(largest, group, np.abs(values))
    return np.where(largest > 0, largest, 1.0)


def side_by_side(blocks: Sequence[Compressed], widths: Sequence[int]) -> Compressed:
    """The block-diagonal matrix."""
    starts, columns, entries, width = [np.zeros(1, dtype=np.intp)], [], 0, 0
    for block, own in zip(blocks, widths, strict=True):
        starts.append(block.starts[1:] + entries)
        columns.append(block.column + width)
        entries, width = entries + len(block.value), width + own
    value = np.concatenate([block.value for block in blocks])
    return Compressed(np.concatenate(starts), np.concatenate(columns), value)
