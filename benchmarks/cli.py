"""Command-line arguments that several benchmarks share."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable, Collection
from pathlib import Path

from .solvers import PACKAGES, SOLVERS, is_installed


def parser_for(module: str, description: str | None) -> argparse.ArgumentParser:
    return argparse.ArgumentParser(
        prog=f"python -m benchmarks.{module}",
        description=description,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )


def positive(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")
    return value


def positives(text: str) -> list[float]:
    return [positive(part) for part in text.split(",")]


def names_from(known: Collection[str]) -> Callable[[str], list[str]]:
    """An argument type: some of the known names, with commas between them."""

    def names(text: str) -> list[str]:
        chosen = list(dict.fromkeys(part.strip() for part in text.split(",")))
        for name in chosen:
            if name not in known:
                raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(known)}")
        return chosen

    return names


def solver_names(text: str) -> list[str]:
    chosen = names_from(SOLVERS)(text.lower().replace("-", "_"))
    for name in chosen:
        if not is_installed(name):
            raise argparse.ArgumentTypeError(f"{name} needs `pip install {PACKAGES[name]}`")
    return chosen


def add_workload_arguments(parser: argparse.ArgumentParser, default: Collection[str]) -> None:
    parser.add_argument(
        "--workloads",
        type=names_from(default),
        default=list(default),
        help=f"with commas between them; default: all of {', '.join(default)}",
    )
    parser.add_argument("--seed", type=seed, default=0, help="changes the data; default 0")


def seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, at least 0")
    return int(text)


def output_folder(text: str) -> Path:
    """Made now, so that a bad path fails before the measuring and not after it."""
    try:
        Path(text).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise argparse.ArgumentTypeError(f"cannot make {text}: {error.strerror}") from None
    return Path(text)


def add_output_argument(parser: argparse.ArgumentParser) -> None:
    default = str(Path(__file__).with_name("out"))
    parser.add_argument(
        "--out", type=output_folder, default=default, help="default: benchmarks/out"
    )
