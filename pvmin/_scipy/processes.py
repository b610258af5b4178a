"""A pool of fresh interpreters that reports the loss of one."""

from __future__ import annotations

from multiprocessing.context import SpawnContext, SpawnProcess
from typing import Any


class Processes(SpawnContext):
    """Spawned, since a forked process inherits the locks that other threads hold.

    A pool replaces a worker that dies, and then waits for ever for its answer. So this context
    remembers each process that its pool makes.
    """

    def __init__(self, count: int | None) -> None:
        self._made: list[SpawnProcess] = []
        self.pool = self.Pool(count)

    def Process(self, *args: Any, **keywords: Any) -> SpawnProcess:  # type: ignore[override]
        self._made.append(process := SpawnProcess(*args, **keywords))
        return process

    def check(self) -> None:
        """Raise if a worker has died."""
        for process in self._made:
            if (code := process.exitcode) is not None:
                raise RuntimeError(
                    f"A process of workers ended with exit code {code}: it could not load fun, or "
                    "fun crashed it. Each starts afresh and imports fun, so define fun at the top "
                    "level of a file, not in a notebook, and put a script's own work under "
                    "`if __name__ == '__main__':`. Or pass a pool's map as workers."
                )
