"""Multipliers of a projection by following the central path, where Newton steps alone crawl."""

from __future__ import annotations

import numpy as np

from .._core.arrays import Array, Matrix, clip
from ._normal import factor

#: The path is followed for at most this many steps, and until its gap has fallen to this share.
STEPS, ACCURACY = 60, 1e-14
#: The share of the way to the boundary that a step may go.
NEARLY = 0.995


def central_multipliers(
    matrix: Matrix, z: Array, weights: Array, lower: Array, upper: Array, target: Array | float
) -> Array:
    """Mehrotra's predictor and corrector for the projection that `Rows.project` describes."""
    start = clip(z, lower, upper)
    used = ((weights > 0) & (lower < upper)).nonzero()[0]
    target = target - matrix @ start
    root = np.sqrt(weights[used])
    matrix, transpose = matrix[:, used], matrix[:, used].T
    pull, low, high = ((a - start)[used] / root for a in (z, lower, upper))
    # Each finite bound is a row: sense * u[owner] - edge = room >= 0.
    below, above = np.isfinite(low).nonzero()[0], np.isfinite(high).nonzero()[0]
    owner, edge = np.append(below, above), np.append(low[below], -high[above])
    sense = np.append(np.ones(len(below)), -np.ones(len(above)))
    n, multipliers = len(used), np.zeros(matrix.shape[0])
    if not len(owner):
        return multipliers
    u = root * (transpose @ factor(matrix, root * root)(target))
    size = max(np.abs(u).max(), np.abs(pull).max())
    u[:] = 0
    room = np.maximum(-edge, size)
    price = size * size / room
    first = size * size

    def longest(values: Array, changes: Array) -> float:
        return 1 / max(1.0, float((-changes / values).max()) / NEARLY)

    for _ in range(STEPS):
        mean = float(room @ price) / len(room)
        if not mean > ACCURACY * first:
            break
        dual = pull - u + root * (transpose @ multipliers) + np.bincount(owner, sense * price, n)
        miss, off = target - matrix @ (root * u), sense * u[owner] - edge - room
        ease = 1 / (1 + np.bincount(owner, price / room, n))
        solve = factor(matrix, root * root * ease)
        wanted = -room * price
        for corrector in (False, True):
            push = ease * (dual + np.bincount(owner, sense * (wanted - price * off) / room, n))
            shift = solve(miss - matrix @ (root * push))
            step = push + ease * root * (transpose @ shift)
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
