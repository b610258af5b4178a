from collections.abc import Iterable
from typing import Any

from pvmin._problem import Array, Matrix

class Face:
    directions: Array
    sizes: Array
    diagonal: Array
    noise: float
    of_slope: float
    signal: float
    has_gradients: bool
    residuals: Array | None
    jacobian: Matrix
    def announce(self, steps: Iterable[Array]) -> None: ...
    def room(self, direction: Array) -> float: ...
    def value_change(self, step: Array) -> float: ...
    def sample(self, step: Array) -> tuple[float, Any]: ...
