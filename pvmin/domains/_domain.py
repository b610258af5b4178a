"""The oracle protocol, and the checks of the shipped sets' arguments."""

from __future__ import annotations

import operator
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray


class Domain(Protocol):
    """A bounded convex set, known by its vertices.

    Any object with this one method can be passed as ``domain=``.
    """

    def vertex(self, c: NDArray[np.float64], /) -> Any:
        """Return a point of the set that minimizes ``c @ z``.

        Parameters
        ----------
        c : ndarray
            A gradient of the objective, exactly as `jac` returned it.

        Returns
        -------
        array_like or sparse array
            The point, with as many entries as `c`.
        """


def count_of(name: str, value: int) -> int:
    try:
        count = operator.index(value)
    except TypeError:
        count = 0
    if count < 1:
        raise ValueError(f"{name} is {value!r}; expected a positive integer.")
    return count


def amount_of(name: str, value: float) -> float:
    if not 0 < value < np.inf:
        raise ValueError(f"{name} is {value!r}; expected a positive, finite number.")
    return float(value)
