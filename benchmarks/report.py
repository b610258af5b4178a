"""What the benchmarks print: progress on standard error, Markdown on standard output."""

from __future__ import annotations

import os
import platform
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib import metadata

import numpy as np

import pvmin

#: In place of a figure, where the answer behind it did not pass its check.
FAILED = "not confirmed"


def progress(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table that also reads well in a terminal, with a blank line after it."""
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    lines = [[row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in cells]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def rounded(value: float) -> str:
    """Three significant digits, and no exponent from 1,000 up."""
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def duration(seconds: float) -> str:
    return f"{rounded(seconds)} s" if seconds >= 0.9995 else f"{rounded(1000 * seconds)} ms"


def ratio(value: float) -> str:
    return f"{value:,.0f}x" if value >= 9.95 else f"{value:#.2g}x"


def geometric_mean(values: Sequence[float]) -> float:
    return float(np.exp(np.mean(np.log(values)))) if values else np.nan


def versions() -> dict[str, str]:
    """What a reader needs in order to repeat a measurement."""
    found = {"pvmin": pvmin.__version__, "Python": platform.python_version()}
    for package in ("numpy", "scipy", "nlopt", "unopy", "ipyopt", "piqp"):
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    found["machine"] = f"{platform.system()} {platform.machine()} with {os.cpu_count()} cores"
    found["OPENBLAS_NUM_THREADS"] = os.environ.get("OPENBLAS_NUM_THREADS", "unset")
    return found


def versions_line() -> str:
    return "Measured with " + ", ".join(f"{k} {v}" for k, v in versions().items()) + "."
