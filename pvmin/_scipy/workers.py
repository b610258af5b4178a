"""The `workers` option."""

from __future__ import annotations

import multiprocessing
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def open_workers(workers: Any) -> Iterator[Any]:
    """A map-like callable, or None for plain calls. A pool made here is closed on the way out."""
    if callable(workers):
        yield workers
    elif workers in (None, 1):
        yield None
    else:
        with multiprocessing.Pool(None if workers == -1 else int(workers)) as pool:
            yield pool.map
