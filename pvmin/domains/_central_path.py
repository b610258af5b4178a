"""Multipliers of a projection by following the central path, where Newton steps alone crawl."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from .._core.arrays import Array, Columns, clip, largest
from ._tangent import NormalSolver

#: The path is followed for at most this many steps, and until its gap has fallen to this share.
STEPS, ACCURACY = 60, 1e-14
#: The share of the way to the boundary that a step may go.
NEARLY = 0.995


class Factorable(Protocol):
    @property
    def count(self) -> int: ...

    def take(self, columns: Columns) -> Factorable: ...

    def times(self, v: Array) -> Array: ...

    def transposed(self, multipliers: Array) -> Array: ...

    def factor(self, weights: Array) -> NormalSolver: ...


def central_multipliers(
    rows: Factorable, z: Array, weights: Array, lower: Array, upper: Array, target: Array | float
) -> Array:
    """Mehrotra's predictor and corrector for the projection that `Rows.project` describes."""
    start = clip(z, lower, upper)
    used = ((weights > 0) & (lower < upper)).nonzero()[0]
    target = target - rows.times(start)
    root = np.sqrt(weights[used])
    rows = rows.take(used)
    pull, low, high = ((a - start)[used] / root for a in (z, lower, upper))
    # Each finite bound is a row: sense * u[owner] - edge = room >= 0.
    below, above = np.isfinite(low).nonzero()[0], np.isfinite(high).nonzero()[0]
    owner, edge = np.append(below, above), np.append(low[below], -high[above])
    sense = np.append(np.ones(len(below)), -np.ones(len(above)))
    n, multipliers = len(used), np.zeros(rows.count)
    if not len(owner):
        return multipliers
    u = root * rows.transposed(rows.factor(root * root)(target))
    size = max(np.abs(u).max(), np.abs(pull).max())
    u[:] = 0
    room = np.maximum(-edge, size)
    price = size * size / room
    first = size * size

    def longest(values: Array, changes: Array) -> float:
        return 1 / max(1.0, largest(-changes / values) / NEARLY)

    for _ in range(STEPS):
        mean = float(room @ price) / len(room)
        if not mean > ACCURACY * first:
            break
        dual = pull - u + root * rows.transposed(multipliers) + np.bincount(owner, sense * price, n)
        miss, off = target - rows.times(root * u), sense * u[owner] - edge - room
        ease = 1 / (1 + np.bincount(owner, price / room, n))
        solve = rows.factor(root * root * ease)
        wanted = -room * price
        for corrector in (False, True):
            push = ease * (dual + np.bincount(owner, sense * (wanted - price * off) / room, n))
            shift = solve(miss - rows.times(root * push))
            step = push + ease * root * rows.transposed(shift)
            room_step = sense * step[owner] + off
            price_step = (wanted - price * room_step) / room
            length = min(longest(room, room_step), longest(price, price_step))
            if not corrector:
                reached = float((room + length * room_step) @ (price + length * price_step)) / len(
                    room
                )
                wanted = wanted + (reached / mean) ** 3 * mean - room_step * price_step
        if not length > 1e-6:
            break
        u, multipliers = u + length * step, multipliers + length * shift
        room, price = room + length * room_step, price + length * price_step
    return multipliers
