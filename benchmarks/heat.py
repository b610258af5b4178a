"""One heat of the race: every solver on one problem. `race` states the rules."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .problem import FEASIBLE, Array, Problem
from .report import ratio
from .solvers import SOLVERS, alarm, applies
from .timing import SHORT

#: The finish line lies this share of the whole fall in f above the lowest f that anyone found.
ACCURACY = 1e-6
#: A run is repeated for `SHORT` seconds, up to this many times in all, and the best counts.
MOST_RUNS = 9


class Mark(NamedTuple):
    seconds: float
    evaluations: int
    value: float


@dataclass
class Run:
    #: The points that may cross the line: each of a peer's that was feasible and lower than all
    #: before it, but only pvmin's confirmed answer.
    candidates: list[Mark] = field(default_factory=list)
    timed_out: bool = False

    def crossing(self, line: float) -> Mark | None:
        return next((mark for mark in self.candidates if mark.value <= line), None)


@dataclass(frozen=True)
class Finish:
    """Seconds and evaluations are None if the solver never crossed the line."""

    seconds: float | None
    evaluations: int | None
    timed_out: bool


@dataclass(frozen=True)
class Heat:
    workload: str
    scale: float
    variables: int
    limit: float
    finishes: dict[str, Finish]

    def rival_times(self) -> dict[str, float]:
        """Those of the peers that finished without being handed the Hessian."""
        rivals = (name for name in self.finishes if name not in ("pvmin", "piqp"))
        return {name: seconds for name in rivals if (seconds := self.finishes[name].seconds)}

    def fastest_rival(self) -> str | None:
        times = self.rival_times()
        return min(times, key=times.__getitem__, default=None)

    def speedup(self) -> float | None:
        """Over the fastest gradient-only peer; if none finished, over the time limit."""
        ours = self.finishes.get("pvmin")
        if not (ours and ours.seconds and self.finishes.keys() - {"pvmin", "piqp"}):
            return None
        return min(self.rival_times().values(), default=self.limit) / ours.seconds

    def speedup_text(self) -> str:
        speedup = self.speedup()
        return "-" if speedup is None else ("" if self.rival_times() else "> ") + ratio(speedup)


def run_once(solver: str, p: Problem, limit: float, line: float | None = None) -> Run:
    """Given the `line`, a peer is disturbed by no check above it, and is stopped once past it."""
    ours = solver == "pvmin"
    unit = 1.0 if ours else np.abs(p.fg(p.x0)[1]).max()
    run, calls, objective, start = Run(), 0, p.objective, time.perf_counter()

    def watched(x: Array) -> Any:
        nonlocal calls, start
        calls += 1
        answer = objective(x)
        now = time.perf_counter()
        if now - start > limit:
            raise TimeoutError
        f = answer if p.value_only else answer[0]
        lower = np.isfinite(f) and (not run.candidates or f < run.candidates[-1].value)
        if not ours and lower and (line is None or f <= line) and p.violation(x) <= FEASIBLE:
            run.candidates.append(Mark(now - start, calls, float(f)))
            if line is not None:
                raise TimeoutError
        scaled = f / unit if p.value_only else (f / unit, answer[1] / unit)
        start += time.perf_counter() - now  # nobody is charged for being watched
        return scaled

    try:
        with alarm(2 * limit):
            x, success = SOLVERS[solver](p, watched, True)
    except TimeoutError:
        run.timed_out = True
    except (ValueError, np.linalg.LinAlgError):
        if ours:
            raise
    else:
        seconds = time.perf_counter() - start
        if ours and success and p.is_answer(x):
            run.candidates = [Mark(seconds, calls, p.value(x))]
    return run


def run_heat(p: Problem, scale: float, solvers: Sequence[str], limit: float) -> Heat:
    """A first round fixes the line. Those who crossed it soon then take turns to run again."""
    runs = {solver: run_once(solver, p, limit) for solver in solvers if applies(solver, p)}
    best = min((mark.value for run in runs.values() for mark in run.candidates), default=np.nan)
    line = best + ACCURACY * (p.value(p.x0) - best)
    marks = {solver: mark for solver, run in runs.items() if (mark := run.crossing(line))}
    for done in range(1, MOST_RUNS):
        for solver, mark in marks.items():
            if done * mark.seconds < SHORT:
                marks[solver] = min(mark, run_once(solver, p, limit, line).crossing(line) or mark)
    finishes = {solver: Finish(None, None, run.timed_out) for solver, run in runs.items()}
    finishes |= {solver: Finish(m.seconds, m.evaluations, False) for solver, m in marks.items()}
    return Heat(p.name, scale, len(p.x0), limit, finishes)
