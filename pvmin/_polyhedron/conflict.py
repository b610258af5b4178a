"""Which constraints of an empty set contradict each other."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.linalg.formats import largest_by, row_of, sparse
from .._problem import Array, Constraint, Index, Matrix, Outcome, System
from .tall import lowest_above

#: Conflicts of up to this many rows are thinned, at one LP a row, in case other bounds help.
THINNED = 30
#: Relative to the terms that they are made of, smaller sums are rounding or the LP's tolerance.
ROUNDING, NEGLIGIBLE = 1e-13, 1e-9
#: A message names at most this many rows, and as many bounds.
NAMED = 8


class Conflict(NamedTuple):
    rows: Index
    bounds: Index
    #: With the rest of the conflict met, its last row misses by this much at least, in its units.
    miss: float


def explain_empty(outcome: Outcome, constraints: Sequence[Constraint], deadline: float) -> str:
    with np.errstate(all="ignore"):
        conflict = find_conflict(outcome.system, deadline)
    if conflict is None and time.perf_counter() >= deadline:
        return (
            "No feasible point was found, and the time ran out in the search for the constraints "
            "at fault. Raise maxtime to have them named."
        )
    if conflict is None:
        return (
            "No feasible point was found, though no contradiction could be proved. The "
            "constraints may be nearly incompatible or badly scaled: loosen them slightly, "
            "or give a feasible x0."
        )
    counts = [len(values) for values in outcome.values]
    ends = np.cumsum(counts)

    def name(row: int) -> str:
        index = int(ends.searchsorted(outcome.linear[row], side="right"))
        within = outcome.linear[row] - ends[index] + counts[index]
        return constraints[index].name + (f" row {within}" if counts[index] > 1 else "")

    rows, bounds, miss = conflict
    names = _listed([name(row) for row in rows[:NAMED]], len(rows))
    if len(bounds):
        names += " with " + _listed([f"bounds[{i}]" for i in bounds[:NAMED]], len(bounds))
    with np.errstate(all="ignore"):
        needed = _loosening(outcome.system, conflict, deadline)
    verdict = f"The constraints are infeasible. No point meets {names}"
    if needed is None:
        return (
            f"{verdict}: among these alone, {name(rows[-1])} misses by {miss:.3g} or more. Loosen "
            "or remove one of them; the other constraints may hold a further conflict."
        )
    return (
        f"{verdict}: with all the other constraints met, at best {name(rows[-1])} misses by "
        f"{needed:.3g}. Loosen it by that much, or loosen the others."
    )


def _loosening(system: System, conflict: Conflict, deadline: float) -> float | None:
    """How far the conflict's last row must give for the set to have a point, if that will do."""
    if len(system.low) == 1:
        return conflict.miss
    matrix, last = sparse(system.rows, len(system.lower)), conflict.rows[-1]
    whole = _among(system, matrix, np.arange(len(system.low)), deadline, last)
    return whole.miss if whole is not None and whole.rows[-1] == last else None


def _listed(names: list[str], count: int) -> str:
    return ", ".join(names) + (f" and {count - len(names)} more" if count > len(names) else "")


def find_conflict(system: System, deadline: float) -> Conflict | None:
    """Rows and bounds that no point meets, each of them needed; None if none are found."""
    matrix = sparse(system.rows, len(system.lower))
    conflict = _one_row(system, matrix)
    if conflict is None:
        conflict = _among(system, matrix, np.arange(len(system.low)), deadline)
    if conflict is not None and 2 < len(conflict.rows) <= THINNED and len(conflict.bounds):
        for row in conflict.rows[::-1]:
            if row in conflict.rows:
                rest = conflict.rows[conflict.rows != row]
                conflict = _among(system, matrix, rest, deadline) or conflict
    return conflict


def _one_row(system: System, matrix: Matrix) -> Conflict | None:
    """The shortest row that contradicts the bounds all by itself."""
    (starts, column, value), count = system.rows, len(system.low)
    row, ends = row_of(starts), (value * system.lower[column], value * system.upper[column])
    signs = np.zeros(count)
    for sign, side, terms in (
        (1, system.low, np.maximum(*ends)),
        (-1, system.high, np.minimum(*ends)),
    ):
        miss = sign * (side - np.bincount(row, terms, count))
        signs[miss > ROUNDING * np.bincount(row, np.abs(terms), count)] = sign
    if not signs.any():
        return None
    chosen = np.where(signs != 0, np.diff(starts), np.inf).argmin(axis=0, keepdims=True)
    return _proved(system, matrix, chosen, signs[chosen])


def _among(
    system: System, matrix: Matrix, rows: Index, deadline: float, alone: int | None = None
) -> Conflict | None:
    """Minimize the worst miss of those rows, or that of one `alone`, which then comes last.

    A basic solution of the dual is a vertex of Farkas's alternative system, and so its support is
    an irreducible conflict (Gleeson and Ryan, 1990).
    """
    below, above = rows[np.isfinite(system.low[rows])], rows[np.isfinite(system.high[rows])]
    chosen, signs = np.append(below, above), np.append(np.ones(len(below)), -np.ones(len(above)))
    if not len(chosen):
        return None
    scaled, n = matrix[chosen], matrix.shape[1]
    row = row_of(scaled.indptr)
    size = largest_by(row, scaled.data, len(chosen))
    scaled.data *= (signs / size)[row]
    stretch = largest_by(scaled.indices, scaled.data, n)
    scaled.data /= stretch[scaled.indices]
    sides = np.append(system.low[below], -system.high[above]) / size
    lower, upper = system.lower * stretch, system.upper * stretch
    unit = _typical(sides) or _typical(np.append(lower, upper)) or 1.0
    gives = np.ones(len(chosen)) if alone is None else 1.0 * (chosen == alone)
    elastic = sp.csr_array(sp.hstack([scaled, sp.csr_array(gives[:, None])], format="csr"))
    bounds = np.append(lower / unit, 0.0), np.append(upper / unit, np.inf)
    found = lowest_above(elastic, sides / unit, np.append(np.zeros(n), 1.0), *bounds, deadline)
    if found is None:
        return None
    used = (found.duals > ROUNDING * found.duals.max()).nonzero()[0]
    used = used[np.lexsort((chosen[used], gives[used]))]
    return _proved(system, matrix, chosen[used], (found.duals * signs / size)[used])


def _typical(values: Array) -> float:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.median(sizes)) if len(sizes) else 0.0


def _proved(system: System, matrix: Matrix, rows: Index, factors: Array) -> Conflict | None:
    """The conflict, if that sum of rows cannot reach the sum of their sides within the bounds."""
    if not len(rows):
        return None
    part = matrix[rows]
    total = factors @ part
    bounds = (np.abs(total) > NEGLIGIBLE * (np.abs(factors) @ abs(part))).nonzero()[0]
    wanted = factors * np.where(factors > 0, system.low[rows], system.high[rows])
    best = (total * np.where(total > 0, system.upper, system.lower))[bounds]
    miss = wanted.sum() - best.sum()
    if not miss > ROUNDING * np.abs(best).sum() + ROUNDING * np.abs(wanted).sum():
        return None
    return Conflict(rows, bounds, float(miss / abs(factors[-1])))
