"""Choosing how a set is held."""

from __future__ import annotations

from collections.abc import Callable

from .._core.arrays import Array
from .._core.guard import Guard
from ._domain import DescribedSet, Domain
from ._oracle_space import OracleSpace
from ._polyhedral_space import PolyhedralSpace
from ._product import Product
from ._space import Space


def _is_shipped(domain: Domain) -> bool:
    """A subclass that has its own `vertex` is another set than its description says."""
    if not isinstance(domain, DescribedSet):
        return False
    owner = next(kind for kind in type(domain).__mro__ if "vertex" in vars(kind))
    return "_describe" in vars(owner) and (
        not isinstance(domain, Product) or all(_is_shipped(part) for part, _ in domain._leaves())
    )


def space_of(domain: Domain, x0: Array, time_left: Callable[[], float], guard: Guard) -> Space:
    """The polyhedral route if the set is made of shipped ones, else the oracle's."""
    if isinstance(domain, DescribedSet):
        if domain.size != len(x0):
            raise ValueError(f"domain has {domain.size} variables; expected {len(x0)}, as in x0.")
        if _is_shipped(domain):
            return PolyhedralSpace(domain._describe(), x0, time_left, domain)
    if isinstance(domain, Product):
        x0 = x0.copy()
        for part, run in domain._leaves():
            if _is_shipped(part):
                space = space_of(part, x0[run], time_left, guard)
                x0[run] = space.embedding.outward(next(space.starts()))
    return OracleSpace(domain, x0, guard)
