"""Recovering the matrix of a constraint that is given as a function."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.arrays import EPS, Array, clip, scatter
from ..domains._system import Entries

#: Probing calls the function once for each variable, so its time is quadratic.
MOST_VARIABLES = 50_000
#: A probe this far out, a power of two, drowns the constant term and divides out exactly.
FAR = 2.0**100
#: A function is linear when it matches its matrix to this many roundings of its terms.
ROUNDINGS = 1e4


class Probed:
    """A function that must be ``A @ x + constant``, at least within the bounds."""

    def __init__(
        self,
        name: str,
        fun: Callable[[Array], Any],
        jac: Callable[[Array], Any] | None,
        x0: Array,
        lower: Array,
        upper: Array,
    ) -> None:
        self._name, self._fun, self._precision = name, fun, EPS
        self._shape: tuple[int, ...] | None = None
        start = clip(x0, lower, upper)
        size = np.where(start != 0, np.abs(start), np.abs(start).max() or 1.0)
        low, high = np.maximum(lower, start - 2 * size), np.minimum(upper, start + 2 * size)
        shares = scatter(2 * len(start)).reshape(2, -1)
        samples = [start, *(low + shares * (high - low))]
        values = [self._call(x) for x in samples]
        if not all(np.isfinite(value).all() for value in values):
            raise ValueError(
                f"{name} returned nan or inf; expected a linear function with finite values. For a "
                "nonlinear constraint, use method='SLSQP' or 'trust-constr'."
            )
        steps = np.where(high - start >= start - low, high - start, low - start)
        for candidate in self._candidates(jac, start, values[0], steps, upper):
            self.entries, self.constant = candidate
            if all(map(self._matches, samples, values)):
                return
        raise self._refusal("near x0")

    def check(self, x: Array) -> None:
        """Raise unless the function still follows its matrix at x."""
        if not self._matches(x, self._call(x)):
            raise self._refusal("at the answer")

    def _refusal(self, where: str) -> ValueError:
        return ValueError(
            f"{self._name} is not linear ({where}), and pvmin handles only linear constraints. "
            "Use method='SLSQP' or 'trust-constr', or rewrite it in linear form."
        )

    def _call(self, x: Array) -> Array:
        answer = self._fun(x.copy())
        try:
            raw = np.asarray(answer)
            value = raw.astype(float).ravel()
        except (TypeError, ValueError):
            raise ValueError(
                f"{self._name} returned {answer!r:.60}; expected real numbers."
            ) from None
        if raw.dtype == np.float32:
            self._precision = 1e-9
        if self._shape is None:
            self._shape = value.shape
        if value.shape != self._shape:
            raise ValueError(
                f"{self._name} returned {len(value)} values; earlier it returned {self._shape[0]}."
            )
        return value

    def _matches(self, x: Array, value: Array) -> bool:
        miss = np.abs(self.entries.times(x) + self.constant - value)
        terms = self.entries.magnitude(x) + np.abs(self.constant) + self._hidden
        return bool(
            (miss <= ROUNDINGS * self._precision * terms).all() and np.isfinite(terms).all()
        )

    def _candidates(
        self,
        jac: Callable[[Array], Any] | None,
        start: Array,
        value: Array,
        steps: Array,
        upper: Array,
    ) -> Iterator[tuple[Entries, Array]]:
        """Matrices to try, the most exact first."""
        n, zero = len(start), np.zeros(len(start))
        self._hidden = np.zeros(len(value))
        if jac is not None:
            given = jac(start.copy())
            matrix = given if sp.issparse(given) else np.atleast_2d(np.asarray(given, dtype=float))
            if matrix.shape == (len(value), n):
                entries = Entries.of(matrix)
                if (constant := self._outside(lambda: self._call(zero))) is not None:
                    yield entries, constant
                yield entries, value - entries.times(start)
        if n > MOST_VARIABLES:
            raise ValueError(
                f"{self._name} would have to be probed in {n} variables, above the limit of "
                f"{MOST_VARIABLES}. Give its exact jac, or pass a LinearConstraint."
            )
        if (constant := self._outside(lambda: self._call(zero))) is not None:
            far = np.where(upper > 0, FAR, -FAR)
            if (found := self._outside(lambda: self._probe(zero, constant, far))) is not None:
                yield found, constant
        # Some functions are linear only within the bounds, and some cancel large terms inside.
        entries = self._probe(start, value, steps)
        self._hidden = np.abs(value) + entries.magnitude(steps) + entries.magnitude(start)
        yield entries, value - entries.times(start)

    @staticmethod
    def _outside(probe: Callable[[], Any]) -> Any:
        """Probe beyond the bounds, where the function has made no promise to work."""
        try:
            return probe()
        except Exception:
            return None

    def _probe(self, base: Array, value: Array, steps: Array) -> Entries:
        rows, columns, slopes = (
            [np.zeros(0, dtype=np.intp)],
            [np.zeros(0, dtype=np.intp)],
            [np.zeros(0)],
        )
        x = base.copy()
        for j in steps.nonzero()[0]:
            x[j] += steps[j]
            change = self._call(x) - value
            moved = change.nonzero()[0]
            rows.append(moved)
            columns.append(np.full(len(moved), j))
            slopes.append(change[moved] / (x[j] - base[j]))
            x[j] = base[j]
        row = np.concatenate(rows)
        order = row.argsort(kind="stable")
        shape = (len(value), len(base))
        return Entries(
            row[order], np.concatenate(columns)[order], np.concatenate(slopes)[order], shape
        )
