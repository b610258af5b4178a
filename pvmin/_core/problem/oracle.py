"""Calling a user's oracle, and checking what it returns."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._problem import Array

#: An oracle is wrong when a known point beats its answer by this share of the terms' size.
ORACLE_SLACK = 1e-7


def read_vertex(domain: Any, cost: Array) -> Array:
    answer = domain.vertex(cost.copy())
    try:
        z = np.array(answer.toarray() if sp.issparse(answer) else answer, dtype=float)
    except (TypeError, ValueError):
        z = np.zeros(0)
    if z.size != len(cost) or z.squeeze().ndim > 1:
        raise ValueError(
            f"domain.vertex returned {type(answer).__name__} of shape {z.shape}; "
            f"expected a vector of {len(cost)} numbers, like its argument."
        )
    if not np.isfinite(z).all():
        raise ValueError("domain.vertex returned nan or inf; expected a point of a bounded set.")
    return z.ravel()


class Oracle:
    """A set's `vertex` method, checked and counted."""

    def __init__(self, domain: Any) -> None:
        self._domain = domain
        self.calls = 0

    def __call__(self, gradient: Array) -> Array:
        self.calls += 1
        return read_vertex(self._domain, gradient)


def check_vertex(z: Array, gradient: Array, x: Array, least: float) -> float:
    """The gap at x, given the oracle's answer and the least score of a known point."""
    shortfall = float(gradient @ z) - least
    if shortfall > ORACLE_SLACK * (np.abs(gradient) @ (np.abs(z) + np.abs(x))):
        raise ValueError(
            "domain.vertex(c) did not minimize c @ z: x0 or a vertex that it returned earlier "
            f"is lower by {shortfall:.3g}. Check its sign, and that x0 lies in the set."
        )
    return max(0.0, float(gradient @ (x - z)) + max(shortfall, 0.0))
