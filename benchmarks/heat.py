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
    #: Each feasible point that was lower than all before it.
    path: list[Mark] = field(default_factory=list)
    #: The points that may cross the line: a peer's whole path, but only pvmin's confirmed answer.
    candidates: list[Mark] = field(default_factory=list)
    timed_out: bool = False


@dataclass(frozen=True)
class Finish:
    """Seconds and evaluations are None if the solver never crossed the line."""

    seconds: float | None
    evaluations: int | None
    timed_out: bool
    #: Pairs of seconds, and the share of the fall in f that was still to come.
    errors: list[tuple[float, float]]


@dataclass(frozen=True)
class Heat:
    workload: str
    scale: float
    variables: int
    limit: float
    finishes: dict[str, Finish]

    def rival_times(self) -> list[float]:
        """Those of the peers that finished without being handed the Hessian."""
        rivals = (f for name, f in self.finishes.items() if name not in ("pvmin", "piqp"))
        return [finish.seconds for finish in rivals if finish.seconds]

    def speedup(self) -> float | None:
        """Over the fastest gradient-only peer; if none finished, over the time limit."""
        ours = self.finishes.get("pvmin")
        if not (ours and ours.seconds and self.finishes.keys() - {"pvmin", "piqp"}):
            return None
        return min(self.rival_times(), default=self.limit) / ours.seconds

    def speedup_text(self) -> str:
        speedup = self.speedup()
        return "-" if speedup is None else ("" if self.rival_times() else "> ") + ratio(speedup)


def run_once(solver: str, p: Problem, limit: float) -> Run:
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
        lower = np.isfinite(f) and (not run.path or f < run.path[-1].value)
        # pvmin's path is only drawn, so it needs no check; its answer gets one below.
        if lower and (ours or p.violation(x) <= FEASIBLE):
            run.path.append(Mark(now - start, calls, float(f)))
        scaled = f / unit if p.value_only else (f / unit, answer[1] / unit)
        start += time.perf_counter() - now  # nobody is charged for being watched
        return scaled

    if not ours:
        run.candidates = run.path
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


def _runs(solver: str, p: Problem, limit: float) -> list[Run]:
    start = time.perf_counter()
    first = run_once(solver, p, limit)
    more = min(MOST_RUNS - 1, int(SHORT / (time.perf_counter() - start)))
    return [first, *(run_once(solver, p, limit) for _ in range(more))]


def _finish(runs: list[Run], best: float, fall: float) -> Finish:
    def crossing(run: Run) -> Mark:
        past = (mark for mark in run.candidates if mark.value <= best + ACCURACY * fall)
        return next(past, Mark(np.inf, 0, np.nan))

    run = min(runs, key=lambda run: crossing(run).seconds)
    errors = [(mark.seconds, (mark.value - best) / fall) for mark in run.path] if fall > 0 else []
    seconds, evaluations, _ = crossing(run)
    if seconds == np.inf:
        return Finish(None, None, run.timed_out, errors)
    return Finish(seconds, evaluations, False, errors)


def run_heat(p: Problem, scale: float, solvers: Sequence[str], limit: float) -> Heat:
    runs = {solver: _runs(solver, p, limit) for solver in solvers if applies(solver, p)}
    values = [mark.value for group in runs.values() for run in group for mark in run.candidates]
    best = min(values, default=np.nan)
    fall = p.value(p.x0) - best
    finishes = {solver: _finish(group, best, fall) for solver, group in runs.items()}
    return Heat(p.name, scale, len(p.x0), limit, finishes)
