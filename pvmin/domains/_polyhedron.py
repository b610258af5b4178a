"""A polyhedron in standard form: ``A v = target`` within bounds, where v is x and its slacks."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._core.arrays import (
    EVERY,
    TINY,
    Array,
    Columns,
    Index,
    Matrix,
    clip,
    compact,
    largest,
    plus,
)
from .._core.protocols import Units
from ._blocks import Blocks
from ._coupled import Coupled
from ._extent import POINT, implied_bounds, typical_sizes
from ._system import CLEAN, Entries, System

#: What is left of a variable after a step is noise if it is below this share of the step.
NOISE = 1e-13
#: A row whose terms all vanish is measured as if each variable had this share of its unit.
LEAST_SIZE = 1e-2
#: A slack's unit is this multiple of its row's, so that it barely shows in the metric.
SLACK_UNIT = 3.0
#: Under overlapping rows, a metric that enlarges a unit more than this makes projections ill
#: conditioned; the matrix has told much about the units anyway.
COUPLED_DOUBT = 30.0


class Polyhedron:
    """Rows, bounds and units. Disjoint rows are detected and get closed forms, never an LP."""

    def __init__(self, system: System, x0: Array, guess_units: bool = True) -> None:
        given, n = system.entries, len(x0)
        self.system, self.size = system, n
        #: The rows that have a slack, in the slacks' order.
        self.loose: Index = (system.low < system.high).nonzero()[0]
        self.lower, self.upper = system.lower, system.upper
        self.target, self.entries = system.low, given
        #: Bounds that the rows imply. They measure reach; only `lower` and `upper` make faces.
        self.floor, self.ceiling = implied_bounds(
            given, system.low, system.high, self.lower, self.upper
        )
        self.scale: Array = np.ones(n)
        if guess_units:
            self.scale = typical_sizes(
                system, self.floor, self.ceiling, clip(x0, self.lower, self.upper)
            )
        if len(self.loose):
            self._add_slacks()
        vectors = self.lower, self.upper, self.floor, self.ceiling, self.scale
        self.lower, self.upper, self.floor, self.ceiling, self.scale = map(compact, vectors)
        self.rows = (
            Blocks.of(self.entries) if given.is_disjoint else Coupled.of(self.entries, self.scale)
        )
        if not given.shape[0]:
            self.target = np.zeros(1)
        self._least_terms = LEAST_SIZE * self.rows.magnitude(np.minimum(self.scale, 1.0)) + TINY
        #: Whether no variable can move farther than its unit.
        self.is_narrow = largest(self.ceiling - self.floor - self.scale) <= 0
        self.has_upper = -largest(-self.upper) < np.inf

    def _add_slacks(self) -> None:
        system, given, loose, n = self.system, self.entries, self.loose, self.size
        ends, slacks = given.starts[1:][loose], n + np.arange(len(loose))
        self.entries = Entries(
            np.insert(given.row, ends, loose),
            np.insert(given.column, ends, slacks),
            np.insert(given.value, ends, -1.0),
            (given.shape[0], n + len(loose)),
        )
        low, high = system.low[loose], system.high[loose]
        least, most = (given.by_row(t)[loose] for t in given.term_ranges(self.floor, self.ceiling))
        self.target = np.where(system.low < system.high, 0.0, system.low)
        self.lower, self.upper = np.append(self.lower, low), np.append(self.upper, high)
        self.floor = np.append(self.floor, np.maximum(low, least))
        self.ceiling = np.append(self.ceiling, np.minimum(high, most))
        self.scale = np.append(self.scale, self._slack_units(self.scale))

    def units(self) -> Units:
        if isinstance(self.rows, Blocks):
            return Units(self.scale)
        own, plain = self.scale[: self.size], np.ones(self.size)
        if not np.count_nonzero(own != own[0]):
            return Units(self.scale, COUPLED_DOUBT)
        return Units(self.scale, COUPLED_DOUBT, np.append(plain, self._slack_units(plain)))

    def offset_widths(self) -> Array | None:
        """Each coordinate's range, if some range lies farther from 0 than it is long."""
        width, distance = self.ceiling - self.floor, np.maximum(self.floor, -self.ceiling)
        if not largest(distance - width) > 0:
            return None
        # A range that has closed up says nothing of how large the variable's terms are.
        return np.where(width > POINT * distance, width, np.inf)

    def _slack_units(self, sizes: Array) -> Array:
        given, count = self.system.entries, len(self.loose)
        norms = np.sqrt(given.by_row((given.value * sizes[given.column]) ** 2))[self.loose]
        units: Array = SLACK_UNIT * max(1.0, count / self.size) ** 0.5 * norms
        return units

    def with_slacks(self, x: Array) -> Array:
        """x and its slacks, all moved into their bounds."""
        x = clip(x, self.system.lower, self.system.upper)
        if not len(self.loose):
            return x
        entries, low, high = self.system.entries, self.system.low, self.system.high
        values, rounding = entries.times(x), CLEAN / 2 * entries.magnitude(x)
        values = np.where(
            values - rounding <= low, low, np.where(values + rounding >= high, high, values)
        )
        return np.append(x, values[self.loose])

    def terms(self, v: Array) -> Array:
        """The size of each row's terms, against which a miss is measured."""
        return self.rows.magnitude(v) + self._least_terms

    def miss(self, v: Array) -> float:
        """The worst row's relative miss."""
        return self.rows.miss(v, self.target, self._least_terms)

    def arrive(self, v: Array, step: Array, columns: Columns = EVERY) -> Array:
        """A copy of v moved by `step`, exactly at each bound that the step reaches."""
        part = v[columns]
        end, beyond = part + step, plus(part, 1 + NOISE, step)
        lower = self.lower[columns]
        np.putmask(end, beyond <= lower, lower)
        if self.has_upper:
            upper = self.upper[columns]
            np.putmask(end, beyond >= upper, upper)
        if isinstance(columns, slice):
            return end
        moved = v.copy()
        moved[columns] = end
        return moved

    @cached_property
    def has_envelope(self) -> bool:
        """Whether propagation has found a finite range for every variable."""
        return self.is_narrow or largest(self.ceiling - self.floor) < np.inf

    def reach(self, v: Array) -> tuple[Array, Array]:
        """How far down and up each coordinate can go, as steps.

        On a side where no bound is known, x may go by ``max(1, abs(x))``.
        """
        down, up = np.minimum(self.floor - v, 0), np.maximum(self.ceiling - v, 0)
        if not self.has_envelope:
            box = np.maximum(1, np.abs(v))
            box[self.size :] = 0
            down, up = np.where(np.isinf(down), -box, down), np.where(np.isinf(up), box, up)
            slacks = self.entries.magnitude(np.maximum(-down, up) * (box > 0))[self.loose]
            down[self.size :] = np.maximum(np.minimum(self.floor - v, 0)[self.size :], -slacks)
            up[self.size :] = np.minimum(np.maximum(self.ceiling - v, 0)[self.size :], slacks)
        return down, up

    @cached_property
    def row_scale(self) -> Array:
        terms = np.abs(self.entries.value) * self.scale[self.entries.column]
        return self.entries.by_row(terms, np.maximum)

    @cached_property
    def scaled_matrix(self) -> Matrix:
        """A with each variable in its own unit and each row's largest entry 1."""
        entries = self.entries
        value = entries.value * self.scale[entries.column] / self.row_scale[entries.row]
        return sp.csr_array((value, entries.column, entries.starts), shape=entries.shape)
