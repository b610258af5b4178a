"""One problem and its settings in, one outcome out."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ._core.limits import Limits
from ._core.method.loop import Loop
from ._core.problem.constraints import Constraints
from ._core.problem.functions import Functions
from ._core.problem.part import Misread
from ._problem import OUTCOME_SO_FAR, Compressed, Halt, Outcome, Problem, Settings, Status, System

#: `hess_inv` is a dense matrix, and takes a gradient for each variable.
LARGEST_COVARIANCE = 2000


def solve(
    problem: Problem, settings: Settings, driver: Callable[[Loop], None] | None = None
) -> Outcome:
    """Run the loop; again if a constraint proves to be misread."""
    if settings.return_hess_inv and (len(problem.x0) > LARGEST_COVARIANCE or problem.oracle):
        raise ValueError(
            f"return_hess_inv takes at most {LARGEST_COVARIANCE} variables, and a set that is "
            "given as constraints. Leave it out, or fit again on the variables in use."
        )
    limits, x, excused = Limits(settings), problem.x0, 0.0
    functions, constraints = Functions(problem, settings, limits), Constraints(problem, limits)
    # The loop whose rows the constraints now describe, and the outcome of those before it.
    running = earlier = None
    try:
        constraints.read()
        loop = None
        while True:
            running = loop = Loop(problem, settings, functions, constraints, x, loop)
            try:
                outcome = loop.solve(driver)
            except Misread as misread:
                x, earlier, running = loop.x, loop.so_far() or earlier, None
                constraints.reread(misread.part, misread.x)
                continue
            running = None
            if not outcome.message and (moved := constraints.excuse_near_misses()):
                excused = moved
            elif outcome.message or constraints.are_confirmed(outcome.x):
                outcome.maxcv = max(outcome.maxcv, excused)
                return constraints.tally(outcome)
    except Halt as halt:
        return constraints.tally(_unread(problem, *halt.args))
    except BaseException as error:
        if so_far := (running and running.so_far()) or earlier:
            vars(error)[OUTCOME_SO_FAR] = constraints.tally(so_far)
        raise


def _unread(problem: Problem, status: Status, message: str) -> Outcome:
    """The time ran out while the constraints were being probed."""
    none, index = np.zeros(0), np.zeros(0, dtype=np.intp)
    rows = Compressed(np.zeros(1, dtype=np.intp), index, none)
    system = System(rows, none, none, problem.lower, problem.upper)
    x, unknown = np.clip(problem.x0, problem.lower, problem.upper), np.full(len(problem.x0), np.nan)
    values = [np.full(max(len(c.low), len(c.high)), np.nan) for c in problem.constraints]
    message = message.partition(": ")[0] + " before a feasible point was found: raise maxtime."
    return Outcome(status, message, x, system, index, values, values, unknown, unknown.copy(),
                   maxcv=np.nan)  # fmt: skip
