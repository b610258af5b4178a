"""A polyhedron in standard form: ``A v = target`` within bounds, where v is x and its slacks."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .._core.linalg.formats import largest_by, row_of, sparse
from .._core.linalg.matrix import compress
from .._core.problem.start import nearest_point
from .._problem import Array, Matrix, System

EPS = float(np.finfo(float).eps)
#: Relative to the size of a row's terms: a miss up to CLEAN is left alone, and a point that
#: cannot be brought within FEASIBLE is dropped.
CLEAN, FEASIBLE = 1e-13, 1e-11
#: Rounds of propagation from row to row. More would help only long chains.
ROUNDS = 4
#: A range this many times beyond the variable's size says nothing about its unit.
REMOTE = 1e3


class StandardForm:
    """Rows of one variable become bounds. `x`, a point of the set, suggests the units."""

    def __init__(self, system: System, x: Array) -> None:
        self.size = n = len(x)
        self._rows, low, high, lower, upper = _without_trivial_rows(system)
        #: Which rows have a slack.
        self.is_loose = low < high
        self._loose = loose = self.is_loose.nonzero()[0]
        slacks = sp.csr_array(
            (-np.ones(len(loose)), (loose, np.arange(len(loose)))), shape=(len(low), len(loose))
        )
        self.matrix = sp.csr_array(sp.hstack([self._rows, slacks], format="csr"))
        self.target = np.where(low < high, 0.0, low)
        self.lower, self.upper = np.append(lower, low[loose]), np.append(upper, high[loose])
        #: The row of each entry of the matrix.
        self.row = row_of(self.matrix.indptr)
        #: Whether no variable is in two rows.
        self.is_disjoint = bool(np.bincount(self.matrix.indices).max(initial=0) <= 1)
        #: Bounds that the rows imply. They measure reach; only `lower` and `upper` make faces.
        self.floor, self.ceiling = self._implied_bounds()
        width, guess = (self.ceiling - self.floor)[:n], np.maximum(1, np.abs(x))
        scale = np.where((width > FEASIBLE * np.abs(x)) & (width < REMOTE * guess), width, guess)
        terms = self._rows.data * scale[self._rows.indices]
        #: The size of each row's largest term, and of each coordinate.
        self.row_scale = largest_by(row_of(self._rows.indptr), terms, len(low))
        self.scale = np.append(scale, self.row_scale[loose])

    def scaled_matrix(self) -> Matrix:
        matrix = self.matrix.copy()
        matrix.data *= self.scale[matrix.indices] / self.row_scale[self.row]
        return matrix

    def with_slacks(self, x: Array) -> Array:
        """x and its slacks, exactly at each side that they meet to rounding."""
        rounding = CLEAN * np.append(np.abs(x), (abs(self._rows) @ np.abs(x))[self._loose])
        v = np.append(x, (self._rows @ x)[self._loose])
        v = np.where(v - rounding <= self.lower, self.lower, v)
        return np.where(v + rounding >= self.upper, self.upper, v)

    def reach(self, v: Array) -> tuple[Array, Array]:
        """How far down and up each coordinate can go, as steps.

        On a side where no bound is known, x may go by ``max(1, abs(x))``.
        """
        down, up = np.minimum(self.floor - v, 0), np.maximum(self.ceiling - v, 0)
        n, box = self.size, np.maximum(1, np.abs(v))
        far = np.maximum(*(np.where(np.isinf(s), box, np.abs(s))[:n] for s in (down, up)))
        box[n:] = (abs(self._rows) @ far)[self._loose]
        return np.where(np.isinf(down), -box, down), np.where(np.isinf(up), box, up)

    def arrive(self, v: Array, step: Array) -> Array | None:
        """v moved by `step`, exactly at each bound that it reaches; None if it leaves the rows."""
        beyond, end = v + (1 + CLEAN) * step, v + step
        end = np.where(beyond <= self.lower, self.lower, end)
        return self.mend(np.where(beyond >= self.upper, self.upper, end))

    def mend(self, v: Array) -> Array | None:
        """Remove a small miss of the rows by moving what is not at a bound; None if it stays."""
        if self._miss(v) <= CLEAN:
            return v
        held = (v == self.lower) | (v == self.upper)
        sides = np.where(held, v, self.lower), np.where(held, v, self.upper)
        mended = nearest_point(System(compress(self.matrix), self.target, self.target, *sides), v)
        best = v if mended is None else min(mended, v, key=self._miss)
        return best if self._miss(best) <= FEASIBLE else None

    def _miss(self, v: Array) -> float:
        terms = abs(self.matrix) @ np.abs(v) + 1e-2 * self.row_scale
        return float((np.abs(self.matrix @ v - self.target) / terms).max(initial=0))

    def _implied_bounds(self) -> tuple[Array, Array]:
        floor, ceiling = self.lower.copy(), self.upper.copy()
        value, column = self.matrix.data, self.matrix.indices
        for _ in range(1 if self.is_disjoint else ROUNDS):
            ends = value * floor[column], value * ceiling[column]
            top = self._leftover(self.target, np.minimum(*ends)) / value
            bottom = -self._leftover(-self.target, -np.maximum(*ends)) / value
            np.minimum.at(ceiling, column, np.where(value > 0, top, bottom))
            np.maximum.at(floor, column, np.where(value > 0, bottom, top))
        return floor, ceiling

    def _leftover(self, side: Array, least: Array) -> Array:
        """The most that each term can be when the others in its row are at their least."""
        row, count, endless = self.row, len(side), np.isinf(least)
        finite = np.where(endless, 0.0, least)
        spare = side - np.bincount(row, finite, count)
        spare += 4 * EPS * np.bincount(row, np.abs(finite), count)
        others_endless = np.bincount(row, endless, count)[row] > endless
        return np.where(others_endless, np.inf, spare[row] + finite)


def _without_trivial_rows(system: System) -> tuple[Matrix, Array, Array, Array, Array]:
    rows, low, high = system.rows, system.low, system.high
    lower, upper, counts = system.lower.copy(), system.upper.copy(), np.diff(rows.starts)
    single = counts == 1
    entry = rows.starts[:-1][single]
    ends = low[single] / rows.value[entry], high[single] / rows.value[entry]
    np.maximum.at(lower, rows.column[entry], np.minimum(*ends))
    np.minimum.at(upper, rows.column[entry], np.maximum(*ends))
    kept = ((counts > 1) & (np.isfinite(low) | np.isfinite(high))).nonzero()[0]
    # The set has a point, so bounds that have crossed did so by rounding.
    lower = np.maximum(np.minimum(lower, upper), system.lower)
    return sparse(rows, len(lower))[kept], low[kept], high[kept], lower, np.maximum(lower, upper)
