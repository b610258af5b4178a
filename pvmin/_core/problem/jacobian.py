"""The Jacobian of one constraint by differences of its own, for which `fun` is not called."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._problem import Array, Compressed, Index, Mask
from ..linalg.formats import row_of

EPS = float(np.finfo(float).eps)
#: In sizes of x, the step that balances the rounding and the bias of a central difference.
STEP = EPS ** (1 / 3)
#: A small entry of x0 is taken for its variable's size, down to this.
LEAST_SIZE = 1e-8
#: A step is too long for an entry whose second difference is above this share of its first.
BENT = 1e-4
#: It is too short for a column that changes no row by this share of its terms: 7 digits are left.
FAINT = 1e-9
#: Up to this share of a row's terms, a second difference may be noise, as that of float32 is.
NOISY = 1e-6
#: Such a step is changed by this factor, up to so many times; but it moves x by so many roundings.
FACTOR, RETRIES, LEAST_ULPS = 100, 4, 1e4
#: A difference may be off by so many roundings of its row's terms.
ROUNDINGS = 4
#: Variables outside a row's pattern may change it by this share of what those inside do.
STRAY = 1e-2


class Groups(NamedTuple):
    """A pattern, and a colour for each column such that no row has a colour twice."""

    pattern: Compressed
    colour: Index

    def rows(self) -> Index:
        """The row of each entry."""
        return row_of(self.pattern.starts)

    def each(self) -> Iterator[tuple[Index, Index]]:
        """The columns of each colour that has entries, and those entries."""
        for columns, entries in zip(
            self._split(self.colour), self._split(self.colour[self.pattern.column]), strict=True
        ):
            if len(entries):
                yield columns, entries

    def _split(self, colours: Index) -> list[Index]:
        ends = np.bincount(colours, minlength=self.colour.max() + 1).cumsum()
        return np.split(np.argsort(colours, kind="stable"), ends[:-1])


class Samples(NamedTuple):
    """Two moves for each variable, and after them the value of each entry's row."""

    moves: Array
    values: Array


class OwnDifferences:
    """Second-order differences within the bounds. The run takes them for an exact Jacobian.

    Unless the user sets the steps, each is corrected by what it shows of bias and rounding, after
    Curtis and Reid (1974). `values_at` gives nan where the function refuses a point.
    """

    def __init__(
        self,
        name: str,
        values_at: Callable[[Array], Array],
        groups: Groups,
        relative_step: Array | None,
        x0: Array,
        bounds: tuple[Array, Array],
    ) -> None:
        self._name, self._values_at, self._relative_step = name, values_at, relative_step
        self._row, self._column = groups.rows(), groups.pattern.column
        self._groups = list(groups.each())
        self._height, (self._lower, self._upper) = len(groups.pattern.starts) - 1, bounds
        start = np.where(x0 == 0, 1, np.abs(x0).clip(LEAST_SIZE, 1))
        self._size = np.minimum(start, self._upper - self._lower)
        self._count = 0

    def at(self, x: Array) -> Array:
        """The pattern's entries. The last call is at x, in case the function stores anything."""
        share = STEP if self._relative_step is None else self._relative_step
        steps = share * np.maximum(np.abs(x), self._size)
        samples = self._sample(x, steps)
        base = self._values_at(x)
        slopes, bends = self._fit(samples, base)
        terms = np.abs(base) + self._by_row(np.abs(slopes * x[self._column]))
        has_moved = self._relative_step is None and self._correct(
            x, base, steps, slopes, bends, terms[self._row]
        )
        self._count += 1
        # A slope that is left out may be 0 at first, so the check recurs, ever more rarely.
        if self._count.bit_count() == 1 and len(self._column) < len(base) * len(x):
            self._check_pattern(x, base, samples.moves[0], slopes, terms)
            has_moved = True
        if has_moved:
            self._values_at(x)
        return slopes

    def _by_row(self, entries: Array) -> Array:
        total: Array = np.bincount(self._row, entries, self._height).astype(float)
        return total

    def _in_columns(self, entries: Mask) -> Mask:
        """Which columns hold any of those entries."""
        return np.bincount(self._column[entries], minlength=len(self._size)) > 0

    def _sample(self, x: Array, steps: Array) -> Samples:
        """To both sides if there is room, or else twice to the roomier one. A step may be 0."""
        up, down = self._upper - x, x - self._lower
        inwards = np.where(up >= down, np.minimum(steps, up / 2), -np.minimum(steps, down / 2))
        moves = np.where(np.minimum(up, down) >= steps, [steps, -steps], [inwards, 2 * inwards])
        points = np.clip(x + moves, self._lower, self._upper)
        values = np.zeros((2, len(self._column)))
        for columns, entries in self._groups:
            if moves[0, columns].any():
                for side in range(2):
                    point = x.copy()
                    point[columns] = points[side, columns]
                    values[side, entries] = self._values_at(point)[self._row[entries]]
        return Samples(points - x, values)

    def _fit(self, samples: Samples, base: Array) -> tuple[Array, Array]:
        """Each entry's slope by a parabola, and its second difference.

        If only one sample is finite, that gives the slope, and the second difference is infinite.
        """
        near, far = moves = samples.moves[:, self._column]
        with np.errstate(all="ignore"):
            first, second = (samples.values - base[self._row]) / moves
            slopes = (first * far - second * near) / (far - near)
            is_whole = np.isfinite(slopes)
            bends = np.where(is_whole, np.abs((first - second) * near), np.inf)
        slopes = np.where(is_whole, slopes, np.where(np.isfinite(first), first, second))
        return np.where(far == 0, 0, slopes), np.where(far == 0, 0, bends)

    def _correct(
        self, x: Array, base: Array, steps: Array, slopes: Array, bends: Array, terms: Array
    ) -> bool:
        """Replace the slopes whose steps were too long or too short. Say whether there were any."""
        column = self._column
        is_long = is_short = np.ones(len(slopes), dtype=bool)
        for retry in range(RETRIES):
            changes, rounding = np.abs(slopes) * steps[column], ROUNDINGS * EPS * terms
            is_long = is_long & ~(bends <= np.maximum(BENT * changes, FAINT * terms))
            is_long &= (steps > FACTOR * LEAST_ULPS * EPS * np.abs(x))[column]
            is_felt = self._in_columns(is_long | (changes + bends >= FAINT * terms))
            is_short = is_short & ((steps > 0) & ~is_felt)[column]
            if not (is_long | is_short).any():
                return retry > 0
            with np.errstate(all="ignore"):
                errors = np.where(
                    bends <= NOISY * terms, (bends + rounding) / steps[column], np.inf
                )
            steps = steps * (
                self._in_columns(is_long) / FACTOR + self._in_columns(is_short) * FACTOR
            )
            new_slopes, new_bends = self._fit(self._sample(x, steps), base)
            # The new slope must bear out the old one, lest noise or a far bend pass for it.
            agrees = ~(np.abs(new_slopes - slopes) > errors) & np.isfinite(new_slopes)
            is_long &= (agrees & (new_slopes != 0)) | ~np.isfinite(slopes)
            is_short &= agrees
            is_new = is_long | is_short
            slopes[is_new], bends[is_new] = new_slopes[is_new], new_bends[is_new]
        return True

    def _check_pattern(
        self, x: Array, base: Array, moves: Array, slopes: Array, terms: Array
    ) -> None:
        """Find the row that a random move belies most, and move only what is not in its pattern."""
        point = x + moves * np.random.default_rng(self._count).uniform(0.2, 1, len(x))
        changes = slopes * (point - x)[self._column]
        with np.errstate(all="ignore"):
            allowed = STRAY * self._by_row(np.abs(changes)) + FAINT * terms
            excess = np.abs(self._values_at(point) - base - self._by_row(changes)) / allowed
        row = int(np.nan_to_num(excess).argmax())
        if not excess[row] > 1:
            return
        own = self._column[self._row == row]
        point[own] = x[own]
        change, noise = (abs(self._values_at(at)[row] - base[row]) for at in (point, x))
        if change > allowed[row] + noise / STRAY:
            raise ValueError(
                f"Row {row} of {self._name} depends on a variable that its "
                "finite_diff_jac_sparsity leaves out. Mark every entry that can be other than 0."
            )
