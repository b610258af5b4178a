"""Reading a folder of quadratic programs in the Maros-Meszaros set's MATLAB form."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from .bands import diagonal
from .problem import Array, Problem, quadratic

#: The files write infinity as 1e20.
INFINITE = 1e19
OPTIMA_FORM = 'a JSON object of optimal values by name, such as {"HS118": 664.82045}'


class DataError(Exception):
    """The folder cannot be used; the message names the file and the cure."""


@dataclass(frozen=True)
class Program:
    """Minimize ``x @ P @ x / 2 + q @ x + r`` with ``low <= A @ x <= high``.

    The last n rows of A are the identity, and hold the bounds.
    """

    name: str
    P: Any
    q: Array
    r: float
    A: Any
    low: Array
    high: Array

    def problem(self, multiplier: float = 1.0, shuffle: int | None = None) -> Problem:
        """Started from zero. `shuffle` seeds a new order of the rows and of the variables."""
        n = len(self.q)
        m = len(self.low) - n
        rows, columns = np.arange(m), np.arange(n)
        if shuffle is not None:
            rng = np.random.default_rng(shuffle)
            rows, columns = rng.permutation(m), rng.permutation(n)
        P, q = multiplier * self.P[columns][:, columns], multiplier * self.q[columns]
        fg, A = quadratic(P, q, multiplier * self.r), self.A[rows][:, columns]
        sides = self.low[rows], self.high[rows], self.low[m + columns], self.high[m + columns]
        return Problem(self.name, fg, np.zeros(n), A, *sides, quadratic=(P, q))


def read_folder(
    folder: Path, names: list[str], optima_file: Path | None = None
) -> list[tuple[Program, float]]:
    """The named programs, or all that have a known optimum, each with that optimum."""
    if not folder.is_dir():
        raise DataError(f"{folder} is not a folder; name the one that holds the .mat files.")
    if not any(folder.glob("*.mat")):
        raise DataError(f"{folder} holds no .mat file; name the folder that holds them directly.")
    optima_file = optima_file or folder / "optima.json"
    optima = read_optima(optima_file)
    names = [name.removesuffix(".mat") for name in names] or list(optima)
    for name in names:
        if name not in optima:
            raise DataError(f"{optima_file} has no optimum for {name!r}; add it, or leave it out.")
    return [(read_program(folder / f"{name}.mat"), optima[name]) for name in names]


def read_optima(path: Path) -> dict[str, float]:
    try:
        # From bytes, json itself detects UTF-16 and a byte-order mark.
        optima = json.loads(path.read_bytes(), parse_int=float)
    except OSError as error:
        raise DataError(f"{path}: {error.strerror}; expected {OPTIMA_FORM}.") from None
    except ValueError as error:
        raise DataError(f"{path} is not JSON ({error}); expected {OPTIMA_FORM}.") from None
    if not isinstance(optima, dict) or not optima:
        raise DataError(f"{path} holds {optima!r:.40}; expected {OPTIMA_FORM}.")
    for name, value in optima.items():
        if not (isinstance(value, float) and math.isfinite(value)):
            raise DataError(f"{path} gives {value!r:.40} for {name!r}; expected a finite number.")
    return optima


def read_program(path: Path) -> Program:
    if not path.is_file():
        raise DataError(f"{path} is missing; add it, or name the problems to run.")
    try:
        mat = scipy.io.loadmat(path)
    except Exception as error:  # a damaged file raises any of half a dozen kinds
        raise DataError(f"{path} is not a MATLAB file up to version 7.2 ({error}).") from None
    if missing := [key for key in "PqrAlu" if key not in mat]:
        raise DataError(f"{path} lacks {', '.join(missing)}; expected P, q, r, A, l and u.")
    try:
        P, A = (sp.csr_array(mat[key], dtype=float) for key in "PA")
        q, r, low, high = (np.asarray(mat[key], float).ravel() for key in "qrlu")
    except (TypeError, ValueError):
        raise DataError(f"{path}: expected numeric matrices P and A, dense q, r, l, u.") from None
    if fault := _fault(P, q, r, A, low, high):
        raise DataError(f"{path}: {fault}.")
    low, high = np.where(low <= -INFINITE, -np.inf, low), np.where(high >= INFINITE, np.inf, high)
    return Program(path.stem, P, q, float(r[0]), A, low, high)


def _fault(P: Any, q: Array, r: Array, A: Any, low: Array, high: Array) -> str | None:
    """What would make the arrays mean another problem than the one whose optimum is given."""
    n, rows = len(q), len(low)
    shapes = (P.shape, r.shape, A.shape, high.shape)
    expected = ((n, n), (1,), (rows, n), (rows,))
    if shapes != expected:
        return f"P, r, A and u have the shapes {shapes}; q and l call for {expected}"
    if not np.isfinite(np.r_[P.data, q, r, A.data]).all() or np.isnan(np.r_[low, high]).any():
        return "it holds nan, or inf outside l and u"
    if not 0 < n <= rows or abs(A[rows - n :] - diagonal(np.ones(n))).max() > 0:
        return f"the last {n} rows of A must be the identity, for the bounds"
    if abs(P - P.T).max() > 1e-12 * abs(P).max():
        return "P is not symmetric; store both of its triangles"
    return None
