from collections.abc import Iterable
from typing import Literal

from pvmin._problem import Array, Compressed, Index, System

class Normal:
    def __init__(self, compressed: Compressed, n: int, is_dense: bool) -> None: ...
    def factor(self, variables: Index, weight: Array, diagonal: Array) -> bool: ...
    def solve(self, v: Array) -> Array: ...
    def layout(self) -> tuple[int, int]: ...

def update_root(root: Array, steps: Array, changes: Array) -> tuple[Array, Array, Array]: ...
def project(
    system: System,
    weight: Array,
    target: Array,
    method: Literal["disjoint", "coupled", "central path"],
) -> tuple[bool, Array, Array]: ...
def solve_active_set(
    system: System, basis: Array, costs: Iterable[Array], penalties: Array | None = None
) -> list[tuple[bool, Array, Array]]: ...
def solve_subproblem(
    system: System,
    g: Array,
    diagonal: Array,
    secants: Iterable[tuple[Array, Array]],
    is_dense: bool,
) -> tuple[bool, Array, Array, float]: ...
