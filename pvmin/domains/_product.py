"""Products of sets."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._core.arrays import Array
from ._domain import DescribedSet, Description, Domain, count_of
from ._oracle import read_vertex
from ._system import Entries, System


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

    def _leaves(self, start: int = 0) -> list[tuple[Domain, slice]]:
        """The sets that are not products, each with its run of variables."""
        leaves: list[tuple[Domain, slice]] = []
        for part, run in self._parts:
            whole = [(part, slice(start + run.start, start + run.stop))]
            leaves += part._leaves(start + run.start) if isinstance(part, Product) else whole
        return leaves

    def _described(self) -> list[tuple[DescribedSet, slice]]:
        return [(part, run) for part, run in self._leaves() if isinstance(part, DescribedSet)]

    def _describe(self) -> Description:
        parts = [part._describe() for part, _ in self._described()]
        systems = [part.system for part in parts]
        starts = np.cumsum([0] + [len(system.lower) for system in systems])
        shifted = [
            Entries(s.entries.row, s.entries.column + start, s.entries.value, s.entries.shape)
            for s, start in zip(systems, starts, strict=False)
        ]
        sides = (
            np.concatenate([getattr(s, side) for s in systems])
            for side in ("low", "high", "lower", "upper")
        )
        system = System(Entries.stack(shifted, int(starts[-1])), *sides)
        if all(part.matrix is None for part in parts):
            return Description(system)
        maps = [sp.identity(len(p.system.lower)) if p.matrix is None else p.matrix for p in parts]
        return Description(system, sp.csc_array(sp.block_diag(maps)))

    def _coordinates(self, x: Array) -> Array:
        return np.concatenate([part._coordinates(x[run]) for part, run in self._described()])
