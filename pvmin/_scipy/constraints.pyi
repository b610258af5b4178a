from typing import Any

from pvmin._problem import Constraint

def read_constraints(constraints: Any, size: int) -> tuple[tuple[Constraint, ...], list[bytes]]: ...
