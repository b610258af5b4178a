"""The gap over the whole of a bounded set, where the engine's covers only a box around x."""

from __future__ import annotations

import math
import time

import numpy as np

from .._problem import Outcome, Settings, Status


def is_linear(outcome: Outcome) -> bool:
    return len(outcome.linear) == sum(map(len, outcome.values))


def complete_gap(outcome: Outcome, settings: Settings, deadline: float) -> int:
    """Revise the outcome, and return how many vertices that took.

    The paper's methods are judged by the exact gap, so theirs is always computed.
    """
    if (outcome.gap_is_whole and settings.accelerate) or not math.isfinite(outcome.gap):
        return 0
    from .extremes import Extremes
    from .recession import is_bounded
    from .standard import StandardForm

    def is_late() -> bool:
        return time.perf_counter() >= deadline

    if not is_linear(outcome) or not (
        outcome.gap_is_whole or (not is_late() and is_bounded(outcome.system, deadline))
    ):
        if outcome.status != Status.CONVERGED and not outcome.gap_is_whole:
            outcome.gap = math.inf
        elif is_linear(outcome) and is_late():
            _time_ran_out(outcome, settings)
        return 0
    with np.errstate(all="ignore"):
        extremes = Extremes(StandardForm(outcome.system, outcome.x), True, deadline)
        gap = extremes.gap(outcome.jac, outcome.x)
    outcome.gap = min(gap, outcome.gap) if outcome.gap_is_whole else gap
    outcome.gap_is_whole = True
    wanted = settings.gap_tol
    if outcome.status == Status.CONVERGED and wanted is not None and outcome.gap > wanted:
        outcome.status = Status.NO_DESCENT
        outcome.message = (
            f"gap_tol={wanted:g} was met near x, but the gap over the whole set is {gap:.3g}. "
            "Only the constraints together bound the variables: state those bounds too."
        )
        if is_late():
            _time_ran_out(outcome, settings)
    return extremes.calls if settings.accelerate else 0


def _time_ran_out(outcome: Outcome, settings: Settings) -> None:
    """The gap over the whole set is not known. Only a success by `gap_tol` needs it."""
    outcome.gap = math.inf
    if settings.gap_tol is not None:
        outcome.status = Status.LIMIT
        outcome.message = (
            f"Time limit reached (maxtime={settings.maxtime:g}): gap_tol={settings.gap_tol:g} was "
            "met near x, but the gap over the whole set is not known yet. Raise maxtime."
        )
