"""The Lagrangian's Hessian in a form that can be factored.

It is the sum of the matrices that the user gives, the measured Hessians of other short rows, and
limited-memory BFGS for whatever remains.
"""

from __future__ import annotations

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from ..._problem import Array, Compressed, Constraint, Mask, Problem
from ..linalg.matrix import compress
from .products import read_term
from .row_hessians import RowHessians

#: A longer row would cost too many calls of jac, one for each of its variables.
_LONGEST_ROW = 60
#: A dense Hessian with more entries takes longer to factor than many quasi-Newton steps.
_MOST_DENSE = 2e6
#: The rows' Hessians are measured again once they miss this share of a step's change of gradient.
_STALE = 0.1
#: A change of gradient below this share of its terms is rounding.
_HIDDEN_CHANGE = 2e-13
#: Each secant costs two solves for each factorization.
_MEMORY = 6
#: In the fit of the diagonal, each step counts for this share of the next one.
_FADING = 0.5
#: A diagonal that misses less than this share of the change of gradient needs no secant.
_EXPLAINED = 1e-3
#: How far an entry may exceed the mean. A variable that has hardly moved shows its neighbours'.
_SPREAD = 1e4
#: Below this share of its terms, the product of s and y is what cancellation leaves.
_CANCELLED = 1e-8


class _Derivatives(NamedTuple):
    x: Array
    g: Array
    jacobian: Any


class SparseModel:
    """`terms` are sparse, and only their lower triangles count. `remainder` is added to them.

    `curved` holds each nonlinear constraint, with a mask of its rows that are not linear.
    """

    def __init__(
        self,
        problem: Problem,
        curved: list[tuple[Constraint, Any]],
        measured: RowHessians | None,
        is_movable: Mask,
    ) -> None:
        self._problem, self._measured, self._is_movable = problem, measured, is_movable
        self._curved = [(constraint, np.array(rows)) for constraint, rows in curved]
        self._last: _Derivatives | None = None
        self.terms: list[Compressed] = []
        self.remainder = Remainder(len(is_movable))
        #: Whether the user has given every term.
        self.is_whole = False

    def move_to(
        self, x: Array, g: Array, jacobian: Compressed | None, multipliers: Array, size: Array
    ) -> None:
        """Learn from the step that has led to x. At the same x again, nothing changes."""
        if self._last is not None and np.array_equal(x, self._last.x):
            return
        here = _Derivatives(x, g, jacobian)
        last, self._last = self._last or here, here
        has_own, is_missing = self._ask(x, multipliers)
        self.is_whole = has_own and not is_missing.any()
        if jacobian is not None and self._measured is not None:
            is_short = is_missing & (np.diff(jacobian.starts) <= _LONGEST_ROW)
            if is_short.any():
                weights = -multipliers * is_short
                change = self._change(last, here, 0, weights)
                miss = self._measured.times(weights, x - last.x) * (change != 0) - change
                if last is here or _length(size * miss) > _STALE * _length(size * change):
                    self._measured.measure(x, jacobian, is_short, size)
                self.terms.append(self._measured.triangle(weights))
                is_missing = is_missing & ~is_short
        if not has_own or is_missing.any():
            change = self._change(last, here, not has_own, -multipliers * is_missing)
            self.remainder.learn(x - last.x, change, size)

    def correct(self, step: Array, miss: Array) -> None:
        """The true Hessian's product with the step is that much more than the model's."""
        if not self.is_whole:
            self.remainder.add(step, (self.remainder.times(step) + miss) * self._is_movable)

    def _ask(self, x: Array, multipliers: Array) -> tuple[bool, Mask]:
        """Take the user's matrices. Say whether f has one, and which rows have none."""
        problem, self.terms = self._problem, []
        hess = problem.hess
        has_own = hess is not None and self._take("hess", hess(x.copy(), *problem.args))
        is_missing, first = np.ones(len(multipliers), bool), 0
        for constraint, rows in self._curved:
            own = slice(first, first + int(rows.sum()))
            first = own.stop
            if constraint.hess is not None:
                weights = np.zeros(len(rows))
                weights[rows] = -multipliers[own]
                matrix = constraint.hess(x.copy(), weights)
                is_missing[own] = not self._take(f"The hess of {constraint.name}", matrix)
        return has_own, is_missing

    def _take(self, name: str, matrix: Any) -> bool:
        """Say whether it can be factored, as an operator cannot."""
        term = read_term(name, matrix, len(self._is_movable))
        is_huge = isinstance(term, np.ndarray) and np.count_nonzero(term) > _MOST_DENSE
        if callable(term) or is_huge:
            return False
        self.terms.append(term if isinstance(term, Compressed) else compress(term))
        return True

    def _change(
        self, last: _Derivatives, here: _Derivatives, share: float, weights: Array
    ) -> Array:
        """Of the gradient of that share of f plus the weighted rows; 0 within rounding."""
        change, terms = share * (here.g - last.g), share * np.abs(here.g)
        if weights.any():
            for sign, rows in (1, here.jacobian), (-1, last.jacobian):
                weighted = weights.repeat(np.diff(rows.starts)) * rows.value
                change += sign * np.bincount(rows.column, weighted, len(change))
                terms += np.bincount(rows.column, np.abs(weighted), len(change))
        return np.where(self._is_movable & (np.abs(change) > _HIDDEN_CHANGE * terms), change, 0)


class Remainder:
    """BFGS unrolled: ``diag(diagonal) + border.T @ diag(signs) @ border``.

    The diagonal is fitted to recent steps. So it is exact for a separable quadratic, and 0 in
    every variable whose slope has never changed.
    """

    def __init__(self, n: int) -> None:
        self._moves, self._changes = np.zeros(n), np.zeros(n)
        self._secants: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
        self.diagonal, self.border, self.signs = np.zeros(n), np.zeros((0, n)), np.zeros(0)

    def learn(self, s: Array, y: Array, size: Array) -> None:
        if not _curves_upwards(s, y):
            return
        length = _length(s / size)
        self._moves = _FADING * self._moves + (s / length) ** 2
        self._changes = _FADING * self._changes + (y / length) ** 2
        mean = np.sqrt(self._changes @ size**2 / (self._moves @ ((self._changes > 0) / size**2)))
        moves = np.maximum(self._moves, self._changes * (size**2 / (_SPREAD * mean)) ** 2)
        self.diagonal = np.sqrt(self._changes / np.where(moves > 0, moves, 1))
        if _length(size * (self.diagonal * s - y)) > _EXPLAINED * _length(size * y):
            self._secants.append((s, y))
        else:
            self._secants.clear()
        self._unroll()

    def add(self, s: Array, y: Array) -> None:
        """Take in a secant, and leave the diagonal alone."""
        if _curves_upwards(s, y):
            self._secants.append((s, y))
            self._unroll()

    def times(self, v: Array) -> Array:
        product: Array = self.diagonal * v + (self.signs * (self.border @ v)) @ self.border
        return product

    def _unroll(self) -> None:
        self.border = np.zeros((2 * len(self._secants), len(self.diagonal)))
        self.signs = np.tile([1.0, -1.0], len(self._secants))
        for i, (s, y) in enumerate(self._secants):
            product = self.times(s)
            if _curves_upwards(s, product):
                self.border[2 * i : 2 * i + 2] = y / np.sqrt(s @ y), product / np.sqrt(s @ product)


def _curves_upwards(s: Array, y: Array) -> bool:
    return bool(s @ y > _CANCELLED * (np.abs(s) @ np.abs(y)))


def _length(v: Array) -> float:
    return float(np.sqrt(v @ v))
