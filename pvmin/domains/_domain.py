"""The oracle protocol, and what a shipped set adds to it."""

from __future__ import annotations

import operator
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._core.arrays import Array, Matrix
from ._system import System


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


@dataclass(frozen=True)
class Description:
    """A set as constraints on coordinates u, where x is ``matrix @ u``, or u itself."""

    system: System
    matrix: Matrix | None = None


class DescribedSet(ABC):
    """A shipped set. It also knows its constraints, which the fast path works on."""

    #: The number of variables.
    size: int

    @abstractmethod
    def vertex(self, c: ArrayLike, /) -> Array:
        """Return a vertex that minimizes ``c @ z``."""

    @abstractmethod
    def _describe(self) -> Description: ...

    def _coordinates(self, x: Array) -> Array:
        """The coordinates of x, or of a point near it; they need not be feasible."""
        return x

    def _cost(self, c: ArrayLike) -> Array:
        cost = np.asarray(c, dtype=float)
        if cost.shape != (self.size,):
            raise ValueError(
                f"c has shape {cost.shape}; expected ({self.size},), the size of the set."
            )
        return cost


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
