"""A diagonal estimate of the curvature, which learns each variable's unit."""

from __future__ import annotations

import math

import numpy as np

from .._core.arrays import Array, Columns, clip, largest

#: The share of the evidence that is kept from one step to the next.
MEMORY = 0.8
#: One step changes an entry by at most this factor.
STRIDE = 30.0
#: The first step moves some variable by this share of its size, and no later one pulls a variable
#: farther than LONGEST times it: projections from far away are slow and inexact.
FIRST, LONGEST = 0.5, 300.0
#: The level may fall to this share of the last step's curvature. BFGS repairs a model that is
#: too soft in one step, and one that is too stiff only in many.
SOFTEST = 0.1


def _lengths(s: Array, y: Array, diagonal: Array) -> tuple[float, float]:
    """From their squares: the step's squared length in a metric, and the change's in its inverse."""
    return float(s.dot(diagonal)), float(y.dot(np.reciprocal(diagonal)))


class Metric:
    """A diagonal D fitted to recent steps s and changes of gradient y, so that D s is near y.

    The fit minimizes the sum of ``s @ D @ s + y @ inv(D) @ y``, which no change of units alters.
    It strays from ``1 / scale**2`` by at most the factor `drift`.
    """

    def __init__(self, scale: Array, drift: float) -> None:
        self.scale = scale
        self._guess = self._shape = 1 / scale**2
        self._fit = self._guess.copy()
        self._moves, self._changes = np.zeros(len(scale)), np.zeros(len(scale))
        self._softest, self._stiffest = self._guess / drift, self._guess * drift
        #: By how much, as a logarithm, the fit has explained recent steps better than the guess.
        self._lead = 0.0
        #: The diagonal is this multiple of the guess or the fit; 0 until the first step.
        self.level = 0.0
        #: The level that `limit` last allowed; one near it needs no new look.
        self._checked = math.inf

    def diagonal(self, columns: Columns) -> Array:
        return self.level * self._shape[columns]

    def limit(self, columns: Columns, x: Array, pull: Array) -> None:
        """Raise the level until no variable's `pull` moves it too far."""
        if self.level > self._checked / 2:
            return
        sizes = np.maximum(np.abs(x[columns]), self.scale[columns])
        unit = largest(np.abs(pull) / (sizes * self._shape[columns]))
        self.level = max(self.level, unit / LONGEST) if self.level else unit / FIRST or 1.0
        self._checked = self.level

    def restore(self, columns: Columns, diagonal: Array) -> None:
        """Begin with an earlier run's diagonal in those columns."""
        self.level = float(np.median(diagonal / self._guess[columns]))
        self._fit[columns] = diagonal / self.level
        self._shape = self._fit

    def learn(self, columns: Columns, s: Array, y: Array, surprise: float) -> None:
        """Take in a step with ``s @ y == 1``, along which f curved `surprise` times the model."""
        s, y, guess, fit = s * s, y * y, self._guess[columns], self._fit[columns]
        by_guess, by_fit = _lengths(s, y, guess), _lengths(s, y, fit)
        doubt = by_fit[0] * by_fit[1]
        if not (doubt > 0 and 0 < by_guess[0] * by_guess[1] / doubt < math.inf):
            return
        before = by_fit if self._shape is self._fit else by_guess
        self._lead = MEMORY * self._lead + math.log(by_guess[0] * by_guess[1] / doubt)
        fit = self._refit(columns, s, y, fit, by_fit[0] / by_fit[1])
        self._shape, after = self._guess, by_guess
        # On a problem that is already well scaled, the fit's noise would only disturb.
        if self._lead > 0:
            self._shape, after = self._fit, _lengths(s, y, fit)
        level = self.level * surprise * math.sqrt(before[0] / after[0] * (after[1] / before[1]))
        self.level = min(after[1], max(SOFTEST / after[0], level))

    def _refit(self, columns: Columns, s: Array, y: Array, fit: Array, balance: float) -> Array:
        moves = self._moves[columns] = MEMORY * self._moves[columns] + s
        changes = self._changes[columns] = MEMORY * self._changes[columns] + y
        ratio = np.sqrt(changes / moves * balance) / fit
        ratio[moves == 0] = 1
        ratio = clip(ratio, 1 / STRIDE, STRIDE)
        # The face's mean stays put, so that it remains a fair guess for the variables to come.
        ratio *= math.exp(-np.add.reduce(np.log(ratio)) / len(s))
        fit = clip(fit * ratio, self._softest[columns], self._stiffest[columns])
        self._fit[columns] = fit
        return fit
