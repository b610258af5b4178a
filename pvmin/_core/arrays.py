"""Array types and constants that every layer uses."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import daxpy, ddot

Array: TypeAlias = NDArray[np.float64]
Index: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Columns: TypeAlias = Index | slice
#: A dense array or a SciPy sparse array.
Matrix: TypeAlias = Any

EPS = float(np.finfo(float).eps)
#: Keeps a denominator off zero without changing any ordinary one.
TINY = 1e-300
EVERY = slice(None)
#: On vectors up to this length the call costs more than the work, and one to SciPy's BLAS costs a
#: third of NumPy's. On longer ones that library would start threads, to compete with NumPy's own.
SHORT = 4000


def dot(first: Array, second: Array) -> float:
    product: float = ddot(first, second) if 0 < len(first) <= SHORT else float(first.dot(second))
    return product


def plus(values: Array, factor: float, direction: Array) -> Array:
    """``values + factor * direction``."""
    result: Array
    if 0 < len(values) <= SHORT:
        result = daxpy(direction, values.copy(), len(values), factor)
    else:
        result = factor * direction
        result += values
    return result


def differ(first: Array, second: Array) -> bool:
    """Whether any entry differs; on short vectors, even in the sign of a zero."""
    if len(first) <= SHORT:
        return first.tobytes() != second.tobytes()
    return bool((first != second).any())


def clip(values: Array, lower: Array | float, upper: Array | float) -> Array:
    """`np.clip` without its dispatch, which costs more than the work on a short vector."""
    result: Array = np.maximum(values, lower)
    np.minimum(result, upper, out=result)
    return result


def compact(values: Array) -> Array:
    """The same values, not to be written to. If many and all equal, they are stored once, and
    picking out a few no longer waits for memory."""
    if len(values) > SHORT and not np.count_nonzero(values != values[0]):
        return np.broadcast_to(values.item(0), values.shape)
    return values


def scatter(size: int) -> Array:
    """Fixed numbers in (0, 1) with no pattern that a problem is likely to share."""
    result: Array = (np.sqrt(np.arange(2.0, size + 2) * np.pi) * 1e3) % 1.0
    return result


def dense(matrix: Matrix) -> Array:
    """The matrix as a NumPy array; the caller has made sure that it is small."""
    result: Array = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return result


def room_along(direction: Array, lower: Array, upper: Array) -> Array:
    """The largest multiple of each entry of `direction` in [lower, upper], a range around 0."""
    limits: Array = np.where(direction > 0, upper, lower) / direction
    limits[direction == 0] = np.inf
    return limits


def largest(values: Array) -> float:
    """`values.max()` at a third of the overhead; nan if there is one."""
    return values.item(values.argmax())
