"""The `workers` option."""

from __future__ import annotations

import functools
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from .._problem import Array, Function, Halt, Settings, Status

if TYPE_CHECKING:
    from .processes import Processes

#: Seconds between looks at the workers, so that the loss of one is soon reported.
LONGEST_WAIT = 0.2


@contextmanager
def open_workers(settings: Settings) -> Iterator[None]:
    """Set `settings.mapper`. A pool made here is stopped on the way out, busy or not."""
    workers = settings.workers
    if callable(workers):
        settings.mapper = functools.partial(_by_map, settings)
    if callable(workers) or workers == 1:
        yield
        return
    # Here, since it would take a quarter of the time of importing pvmin.
    from .processes import Processes

    processes = Processes(None if workers == -1 else int(workers))
    with processes.pool:
        settings.mapper = functools.partial(_by_processes, settings, processes)
        yield


def _by_map(settings: Settings, function: Function, points: list[Array]) -> list[Any]:
    answers, values = iter(settings.workers(function, points)), []
    # A loop over the answers would take a `StopIteration` from fun for their end.
    for _ in points:
        _time_left(settings)
        answer = next(answers)
        # Dask's `Client.map` hands back futures.
        values.append(answer.result() if hasattr(answer, "result") else answer)
    return values


def _by_processes(
    settings: Settings, processes: Processes, function: Function, points: list[Array]
) -> list[Any]:
    batch = processes.pool.map_async(function, points)
    while not batch.ready():
        processes.check()
        batch.wait(min(_time_left(settings), LONGEST_WAIT))
    return batch.get()


def _time_left(settings: Settings) -> float:
    """The seconds left, if there are any."""
    if (left := settings.started + settings.maxtime - time.perf_counter()) > 0:
        return left
    raise Halt(
        Status.LIMIT,
        f"Time limit reached (maxtime={settings.maxtime:g}): raise maxtime, or continue from x.",
    )
