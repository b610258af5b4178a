"""Calling a user's oracle, and checking what it returns."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .._core.arrays import Array
from .._core.guard import Guard
from ._domain import Domain


def read_vertex(domain: Domain, cost: Array) -> Array:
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


class UserOracle:
    """Counts the calls. It is only ever handed a true gradient."""

    def __init__(self, domain: Domain, guard: Guard) -> None:
        self._domain, self._guard = domain, guard
        self.calls = 0

    def lowest(self, gradient: Array, x: Array) -> Array:
        self.calls += 1
        z: Array = self._guard(read_vertex, self._domain, gradient)
        return z

    def check(self, shortfall: float, slack: float) -> None:
        if shortfall > slack:
            raise ValueError(
                f"domain.vertex(c) did not minimize c @ z: x0 or a vertex that it returned earlier "
                f"is lower by {shortfall:.3g}. Check its sign, and that x0 lies in the set."
            )
