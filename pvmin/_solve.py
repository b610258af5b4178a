"""One problem and its settings in, one outcome out."""

from __future__ import annotations

import os
from collections.abc import Callable

import numpy as np

from ._core.limits import Limits
from ._core.method.loop import Loop
from ._core.problem.constraints import Constraints
from ._core.problem.functions import Functions
from ._core.problem.part import Misread
from ._former.engine import Engine
from ._problem import Compressed, Halt, Kink, Outcome, Problem, Restart, Settings, Status, System

#: `hess_inv` is a dense matrix, and takes a gradient for each variable.
LARGEST_COVARIANCE = 2000


def solve(
    problem: Problem, settings: Settings, driver: Callable[[Engine], None] | None = None
) -> Outcome:
    """Run the engine; again if it asks for that, or if a constraint proves to be misread."""
    if settings.return_hess_inv and (len(problem.x0) > LARGEST_COVARIANCE or problem.oracle):
        raise ValueError(
            f"return_hess_inv takes at most {LARGEST_COVARIANCE} variables, and a set that is "
            "given as constraints. Leave it out, or fit again on the variables in use."
        )
    limits, x, excused = Limits(settings), problem.x0, 0.0
    functions, constraints = Functions(problem, settings, limits), Constraints(problem, limits)
    try:
        constraints.read()
        engine, has_kink = None, False
        while True:
            if (constraints.count and driver is None and not os.environ.get("PVNEW")) or has_kink:
                engine = Engine(problem, settings, functions, constraints, x)
            else:
                engine = Loop(problem, settings, functions, constraints, x, engine if isinstance(engine, Loop) else None)
            try:
                outcome = engine.solve(driver)
            except Kink:
                has_kink = True
                continue
            except Misread as misread:
                constraints.reread(misread.part, misread.x)
                x = engine.x
                continue
            except Restart as restart:
                x = restart.args[0]
                settings.warm_x = settings.warm_curvature = None
                continue
            if not outcome.message and (moved := constraints.excuse_near_misses()):
                excused = moved
            elif outcome.message or constraints.are_confirmed(outcome.x):
                outcome.maxcv = max(outcome.maxcv, excused)
                return constraints.tally(outcome)
    except Halt as halt:
        return constraints.tally(_unread(problem, *halt.args))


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
