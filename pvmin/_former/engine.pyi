from collections.abc import Callable

from pvmin._core.problem.constraints import Constraints
from pvmin._core.problem.functions import Functions
from pvmin._problem import Array, Outcome, Problem, Settings

class Engine:
    x: Array
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        functions: Functions,
        constraints: Constraints,
        x0: Array,
    ) -> None: ...
    def solve(self, driver: Callable[[Engine], None] | None) -> Outcome: ...
