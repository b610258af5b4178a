"""What a shipped set adds to the oracle protocol: it also knows its constraints."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from .._core.linalg.matrix import compress
from .._core.problem.start import nearest_point
from .._problem import Array, Matrix, System


class Description(NamedTuple):
    """A set as constraints on coordinates u, where x is ``matrix @ u``, or u itself."""

    system: System
    matrix: Matrix = None


class DescribedSet(ABC):
    """A shipped set. The engine works on its constraints, which is faster than on its vertices."""

    #: The number of variables.
    size: int

    @abstractmethod
    def vertex(self, c: ArrayLike, /) -> Array:
        """Return a vertex that minimizes ``c @ z``."""

    @abstractmethod
    def _describe(self) -> Description: ...

    def _is_described(self) -> bool:
        """A subclass that has its own `vertex` is another set than its description says."""
        owner = next(kind for kind in type(self).__mro__ if "vertex" in vars(kind))
        return "_describe" in vars(owner)

    def _coordinates(self, x: Array) -> Array:
        """The coordinates of x, or of a point near it; they need not be feasible."""
        return x

    def _admit(self, x: Array) -> Array:
        """A point of the set near x. Without a description, x itself is trusted."""
        if not self._is_described():
            return x
        system, matrix = self._describe()
        u = nearest_point(system, np.array(self._coordinates(x)))
        if u is None:
            return self.vertex(-x)
        return u if matrix is None else np.asarray(matrix @ u)

    def _cost(self, c: ArrayLike) -> Array:
        cost = np.asarray(c, dtype=float)
        if cost.shape != (self.size,):
            raise ValueError(
                f"c has shape {cost.shape}; expected ({self.size},), the size of the set."
            )
        return cost


def is_described(domain: object) -> TypeGuard[DescribedSet]:
    return isinstance(domain, DescribedSet) and domain._is_described()


def simplex_system(size: int, total: float = 1.0) -> System:
    sides = np.array([total])
    return System(compress(np.ones((1, size))), sides, sides, np.zeros(size), np.full(size, np.inf))
