"""Timing a job."""

from __future__ import annotations

import time
import timeit
from collections.abc import Callable, Sequence
from typing import TypeVar

T = TypeVar("T")

#: Runs shorter than this many seconds are noisy, so the best of `REPEATS` counts.
SHORT, REPEATS = 1.0, 3


def best_time(job: Callable[[], T]) -> tuple[float, T]:
    """The job's time in seconds, and its result."""
    times = []
    while True:
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
        if times[0] >= SHORT or len(times) == REPEATS:
            return min(times), result


def best_times(jobs: Sequence[Callable[[], object]], rounds: int = 9) -> list[float]:
    """The time of each short job. They take turns, so that a busy spell slows them alike."""
    times = [[timeit.timeit(job, number=1) for job in jobs] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]
