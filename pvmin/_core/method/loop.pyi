from collections.abc import Callable

from pvmin._core.problem.constraints import Constraints
from pvmin._core.problem.functions import Functions
from pvmin._problem import Array, Outcome, Problem, Settings

class Loop:
    #: A copy of the iterate.
    x: Array
    #: The calls of fun so far, by their purpose.
    calls: dict[str, int]
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        functions: Functions,
        constraints: Constraints,
        x0: Array,
        earlier: Loop | None = ...,
    ) -> None: ...
    def so_far(self) -> Outcome | None: ...
    def solve(self, driver: Callable[[Loop], None] | None) -> Outcome: ...
