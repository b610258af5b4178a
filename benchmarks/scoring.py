"""Judging a solver's claim against a known optimum."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from .problem import Array, Problem
from .solvers import SOLVERS, alarm

#: How far above the optimum, relative to max(1, |optimum|), an answer is solved, and is rough.
ACCURATE, TOLERABLE = 1e-6, 1e-4
SOLVED, ROUGH, FALSE_SUCCESS = "solved", "rough", "FALSE SUCCESS"
GAVE_UP, TIMED_OUT = "gave up", "timed out"


@dataclass(frozen=True)
class Score:
    verdict: str
    seconds: float
    evaluations: int
    #: The answer, if success was claimed.
    x: Array | None = None


def verdict(p: Problem, x: Array, optimum: float, feasible: float, unit: float = 1.0) -> str:
    excess = p.value(x) - optimum if p.violation(x) <= feasible else np.inf
    excess /= max(unit, abs(optimum))
    return SOLVED if excess <= ACCURATE else ROUGH if excess <= TOLERABLE else FALSE_SUCCESS


def score(
    solver: str, p: Problem, optimum: float, limit: float, feasible: float, unit: float = 1.0
) -> Score:
    """Run a solver at its default tolerances. If it raises, the verdict names the exception.

    `feasible` is the largest violation allowed. `unit` is the 1 in max(1, |optimum|), for an
    objective that has been multiplied.
    """
    calls, start = 0, time.perf_counter()

    def watched(x: Array) -> Any:
        nonlocal calls
        if time.perf_counter() - start > limit:
            raise TimeoutError
        calls += 1
        return p.objective(x)

    try:
        with alarm(2 * limit):
            x, claimed = SOLVERS[solver](p, watched)
    except Exception as error:
        ending = TIMED_OUT if isinstance(error, TimeoutError) else type(error).__name__
        return Score(ending, time.perf_counter() - start, calls)
    seconds = time.perf_counter() - start
    if not claimed:
        return Score(GAVE_UP, seconds, calls)
    return Score(verdict(p, x, optimum, feasible, unit), seconds, calls, x)
