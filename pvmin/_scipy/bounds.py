"""x0 and bounds, in every spelling."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.arrays import Array

#: Sides at least this large mean "no limit", as in other solvers' interfaces.
INFINITE = 1e20


def read_x0(x0: Any) -> Array:
    try:
        if np.iscomplexobj(x0):
            raise TypeError("it is complex")
        x = np.atleast_1d(np.array(x0, dtype=float))
    except (TypeError, ValueError) as error:
        raise ValueError(f"x0 is not made of real numbers ({error}); expected a vector.") from None
    if x.ndim != 1 or not x.size:
        raise ValueError(f"x0 has shape {x.shape}; expected a vector with at least one entry.")
    if not np.isfinite(x).all():
        index = int(np.isfinite(x).argmin())
        raise ValueError(f"x0[{index}] is {x[index]}; expected finite numbers.")
    return x


def read_sides(name: str, lower: Any, upper: Any, size: int) -> tuple[Array, Array]:
    """Lower and upper limits as vectors of that size, with None and 1e20 as infinity."""
    sides = []
    for side, missing in ((lower, -np.inf), (upper, np.inf)):
        try:
            given = np.asarray(side)
            if given.dtype == object:
                given = np.array(
                    [missing if v is None else np.asarray(v).item() for v in given.ravel()]
                )
            values = np.empty(size)
            values[:] = given.ravel()
        except (TypeError, ValueError):
            raise ValueError(
                f"{name} has limits of shape {np.shape(np.array(side, dtype=object))}; "
                f"expected one real number, or {size}."
            ) from None
        values[values >= INFINITE if missing > 0 else values <= -INFINITE] = missing
        sides.append(values)
    low, high = sides
    wrong = ~(high - low >= 0)
    if np.count_nonzero(wrong):
        i = int(wrong.argmax())
        cure = "a lower bound no greater than its upper bound"
        if np.isnan(low[i]) or np.isnan(high[i]):
            cure = "numbers, with None or inf for no limit, not nan"
        raise ValueError(
            f"{name} has the limits ({low[i]}, {high[i]}) at index {i}; expected {cure}."
        )
    return low, high


def read_bounds(bounds: Any, size: int) -> tuple[Array, Array]:
    if hasattr(bounds, "lb"):
        return read_sides("bounds", bounds.lb, bounds.ub, size)
    if isinstance(bounds, np.ndarray) and bounds.ndim == 2 and bounds.shape[1] == 2:
        return read_sides("bounds", bounds[:, 0], bounds[:, 1], size)
    try:
        pairs = [] if bounds is None else list(bounds)
        if len(pairs) == 2 and all(side is None or np.isscalar(side) for side in pairs):
            pairs = [pairs]
        sides = [(_number(low, -np.inf), _number(high, np.inf)) for low, high in pairs]
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds is not understood ({bounds!r:.60}); expected Bounds(lb, ub) or one "
            "(min, max) pair for each variable."
        ) from None
    if len(sides) not in (0, 1, size):
        raise ValueError(
            f"bounds has {len(sides)} pairs; expected {size}, one for each entry of x0."
        )
    low, high = np.array(sides or [(-np.inf, np.inf)]).T
    return read_sides("bounds", low, high, size)


def _number(side: Any, missing: float) -> float:
    if side is None:
        return missing
    return float(side if isinstance(side, (int, float)) else np.asarray(side).item())
