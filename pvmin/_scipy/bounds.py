"""x0, bounds and the sides of constraints, in every spelling."""

from __future__ import annotations

from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from .._problem import Array
from .passes import first_not_finite, open_sides

#: From this many on, filling a vector takes longer than making a view.
LONG = 10_000


def read_x0(x0: Any) -> Array:
    try:
        given = np.asarray(x0)
        if given.dtype.kind == "c":
            raise TypeError("it is complex")
        x = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise ValueError(f"x0 is not made of real numbers ({error}); expected a vector.") from None
    if x.ndim != 1 or not x.size:
        raise ValueError(f"x0 has shape {x.shape}; expected a vector with at least one entry.")
    if (index := first_not_finite(x)) >= 0:
        raise ValueError(f"x0[{index}] is {x[index]}; expected finite numbers.")
    return x


def read_bounds(bounds: Any, size: int) -> tuple[Array, Array]:
    if bounds is None:
        return _for_all(-np.inf, size), _for_all(np.inf, size)
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        lower, upper = read_sides("bounds", bounds.lb, bounds.ub, size)
    else:
        pairs = _read_pairs(bounds, size)
        lower, upper = pairs[:, 0].copy(), pairs[:, 1].copy()
    open_sides("bounds", lower, upper)
    if len(lower) < size:
        return _for_all(lower, size), _for_all(upper, size)
    return lower, upper


def _for_all(bound: Array | float, size: int) -> Array:
    """A vector that is only to be read. A long one takes no memory."""
    return spread(bound, size) if size < LONG else np.broadcast_to(bound, size)


def spread(values: Array | float, size: int) -> Array:
    """`np.full`, in a third of its time on a short vector."""
    vector = np.empty(size)
    vector[:] = values
    return vector


def read_sides(name: str, lower: Any, upper: Any, size: int | None) -> tuple[Array, Array]:
    """Copies of one length, which is 1 or `size` if that is known. None becomes nan."""
    low, high = _read_side(name, lower, size), _read_side(name, upper, size)
    if len(low) == len(high):
        return low, high
    if len(low) != 1 and len(high) != 1:
        raise ValueError(
            f"{name} has {len(low)} lower limits and {len(high)} upper ones; expected as many "
            "of each."
        )
    return (spread(low, len(high)), high) if len(low) == 1 else (low, spread(high, len(low)))


def _read_side(name: str, side: Any, size: int | None) -> Array:
    try:
        values = _floats(side).ravel()
    except (TypeError, ValueError):
        raise ValueError(f"{name} has the limits {side!r:.60}; expected real numbers.") from None
    if size is not None and len(values) not in (1, size):
        raise ValueError(
            f"{name} has limits of shape {values.shape}; expected one real number, or {size}."
        )
    return values


def _floats(given: Any) -> Array:
    """A copy, from nested sequences in which a number may be None or an array of size 1."""
    try:
        return np.array(given, dtype=float)
    except ValueError:
        if isinstance(given, str):
            raise
        parts = [_floats(part) for part in given]
        return np.array([part.item() if part.size == 1 else part for part in parts])


def _read_pairs(bounds: Any, size: int) -> Array:
    """One row (min, max) for each variable, or one for all."""
    cure = "expected Bounds(lb, ub) or one (min, max) pair for each variable"
    if not isinstance(bounds, (list, tuple)):
        if isinstance(bounds, (Mapping, Set)):
            raise ValueError(f"bounds is a {type(bounds).__name__}; {cure}, in the order of x0.")
        if hasattr(bounds, "columns") and np.shape(bounds) == (2, 2):
            raise ValueError(
                "bounds is a 2-by-2 table, whose pairs could be its rows or its columns; "
                f"{cure}, such as bounds.to_numpy()."
            )
    try:
        pairs = _floats(bounds if hasattr(bounds, "__getitem__") else list(bounds))
        if pairs.shape[1:] != (2,):
            pairs = _as_rows(pairs)
    except (TypeError, ValueError):
        shown = " ".join(repr(bounds).split())
        raise ValueError(f"bounds is not understood ({shown:.60}); {cure}.") from None
    if len(pairs) not in (0, 1, size):
        raise ValueError(
            f"bounds has {len(pairs)} pairs; expected {size}, one for each entry of x0."
        )
    return pairs if len(pairs) else np.array([[-np.inf, np.inf]])


def _as_rows(pairs: Array) -> Array:
    """From no pair, a bare pair, or pairs of arrays of size 1."""
    return pairs.reshape(1 if pairs.shape == (2,) else len(pairs), 2)
