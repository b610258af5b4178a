"""Products of sets."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._core.linalg.formats import identity, side_by_side
from .._core.problem.oracle import read_vertex
from .._polyhedron.described import DescribedSet, Description, is_described
from .._problem import Array, System
from ._domain import Domain, count_of


class Product(DescribedSet):
    """Several sets side by side, each over its own run of variables.

    Parameters
    ----------
    *sets : Domain
        Shipped sets, or objects with a ``vertex`` method.
    sizes : sequence of int, optional
        The number of variables of each. Needed unless every set has a ``size`` attribute.
    """

    def __init__(self, *sets: Domain, sizes: Sequence[int] | None = None) -> None:
        if not sets or not all(callable(getattr(part, "vertex", None)) for part in sets):
            raise ValueError(
                "Product takes one or more sets with a vertex method, as in Product(a, b)."
            )
        if sizes is None:
            if not all(hasattr(part, "size") for part in sets):
                raise ValueError("sizes is needed: some set of the Product has no size attribute.")
            sizes = [getattr(part, "size") for part in sets]  # noqa: B009 - not in the protocol
        if len(sizes) != len(sets):
            raise ValueError(
                f"sizes has {len(sizes)} entries; expected {len(sets)}, one for each set."
            )
        if any(
            isinstance(p, DescribedSet) and p.size != k for p, k in zip(sets, sizes, strict=True)
        ):
            raise ValueError(
                f"sizes is {list(sizes)}, which contradicts the size of one of the sets."
            )
        ends = np.cumsum([count_of("sizes", size) for size in sizes])
        self._parts = [
            (part, slice(end - size, end))
            for part, size, end in zip(sets, sizes, ends, strict=True)
        ]
        self.size = int(ends[-1])

    def vertex(self, c: ArrayLike, /) -> Array:
        """Return a vertex that minimizes ``c @ z``."""
        cost = self._cost(c)
        return np.concatenate([read_vertex(part, cost[run]) for part, run in self._parts])

    def _is_described(self) -> bool:
        return super()._is_described() and len(self._described()) == len(self._parts)

    def _described(self) -> list[tuple[DescribedSet, slice]]:
        return [(part, run) for part, run in self._parts if is_described(part)]

    def _describe(self) -> Description:
        parts = [part._describe() for part, _ in self._described()]
        rows, *sides = zip(*(part.system for part in parts), strict=True)
        widths = [len(part.system.lower) for part in parts]
        system = System(side_by_side(rows, widths), *map(np.concatenate, sides))
        if all(part.matrix is None for part in parts):
            return Description(system)
        maps = [identity(len(p.system.lower)) if p.matrix is None else p.matrix for p in parts]
        return Description(system, sp.csc_array(sp.block_diag([sp.coo_array(m) for m in maps])))

    def _coordinates(self, x: Array) -> Array:
        return np.concatenate([part._coordinates(x[run]) for part, run in self._described()])

    def _admit(self, x: Array) -> Array:
        runs = ((part, x[run]) for part, run in self._parts)
        return np.concatenate([p._admit(v) if isinstance(p, DescribedSet) else v for p, v in runs])
