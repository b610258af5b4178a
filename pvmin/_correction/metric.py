"""A diagonal estimate of the curvature, which learns each variable's unit."""

from __future__ import annotations

import math

import numpy as np

from .._core.arrays import Array, Columns, clip, compact, dot, largest
from .._core.protocols import Rows, Units

#: The share of the evidence that is kept from one step to the next; less near a pole, where
#: the curvature changes several-fold with each step; and little if f is separable, since one
#: step then shows every entry.
MEMORY, POLE_MEMORY, SEPARABLE_MEMORY = 0.8, 0.5, 0.1
#: One step changes an entry by at most this factor.
STRIDE = 30.0
#: An entry may always grow to STIFF times its guess; near a pole, or if f is separable, STIFFEST.
STIFFEST, STIFF = 1e40, 1e8
#: A variable with no curvature keeps this share of its guess, or its steps would have no length.
FLAT = 1e-4
#: The user's own units replace the guess if they explain each of the first so many steps better.
TRIAL_STEPS = 2
#: The first step moves some variable by this share of its size, and no later one pulls a variable
#: farther than LONGEST times it: projections from far away are slow and inexact.
FIRST, LONGEST = 0.05, 300.0
#: The level may fall to this share of the last step's curvature. BFGS repairs a model that is
#: too soft in one step, and one that is too stiff only in many.
SOFTEST = 0.3
#: f counts as separable once this many derivatives have all risen and fallen with their own
#: variables, but for the share ROUNDING. One exception settles the matter.
EVIDENCE, ROUNDING = 30, 1e-6
#: Near a pole, the curvature counts as diagonal if the fit has this lead and misfit. A likelihood
#: of mixtures has poles too, but is far from diagonal.
LEAD, MISFIT = 1.0, 1.5


def _lengths(s: Array, y: Array, diagonal: Array) -> tuple[float, float]:
    """From squared entries: the step's squared length, and the change's in the inverse."""
    return dot(s, diagonal), dot(y, np.reciprocal(diagonal))


class Metric:
    """A diagonal D fitted to recent steps s and changes of gradient y, so that D s is near y.

    The fit minimizes the sum of ``s @ D @ s + y @ inv(D) @ y``, which no change of units alters.
    """

    def __init__(self, units: Units) -> None:
        self.scale, self._units = units.scale, units
        self._adopt(units.scale)
        self._memory = MEMORY
        #: The evidence that f is separable, or -1; and how often the shape has been changed.
        self._agreed = self.fits = 0
        self._stiffest, self._trials, self._plain_wins = max(units.doubt**2, STIFF), 0, 0
        self._moves, self._changes = np.zeros((2, len(self.scale)))
        #: As logarithms, by how much the fit has explained recent steps better than the guess, and
        #: by how much the better of them has fallen short.
        self._lead = self._misfit = 0.0
        #: The diagonal is this multiple of the guess or the fit; 0 until the first step.
        self.level = 0.0
        #: The level that `limit` last allowed; one near it needs no new look.
        self._checked = math.inf

    def _adopt(self, scale: Array) -> None:
        self._guess = self._shape = compact(1 / scale**2)
        self._fit = self._guess.copy()
        self._softest = compact(self._guess / self._units.doubt**2)

    def expect_poles(self) -> None:
        """Curvature may grow without limit towards the boundary."""
        self._stiffest, self._memory = STIFFEST, POLE_MEMORY

    @property
    def is_shifting(self) -> bool:
        """Whether the curvature is nearly diagonal, so that old steps can only mislead."""
        near_pole = self._memory == POLE_MEMORY and self._lead > LEAD and self._misfit < MISFIT
        return near_pole or self._agreed >= EVIDENCE

    def stays_separable(self, columns: Columns, s: Array, y: Array) -> bool:
        """Whether f may still be a sum of convex terms in one variable each."""
        if self._agreed >= 0:
            terms = s * y[columns]
            alone = np.count_nonzero(y) <= np.count_nonzero(terms)
            agree = alone and largest(-terms) <= ROUNDING * largest(terms)
            self._agreed = self._agreed + int(np.count_nonzero(terms)) if agree else -1
            self._stiffest = STIFFEST if self._agreed >= EVIDENCE else self._stiffest
        return self._agreed >= 0

    def restart(self, wholly: bool) -> None:
        """Choose the level anew at the next step; `wholly`, give up the fit as well."""
        self.level = 0.0
        if wholly:
            self._shape, self._fit, self._lead = self._guess, self._guess.copy(), 0.0
            self._moves[:] = self._changes[:] = 0

    def reconsider(self, columns: Columns, s: Array, along_face: Array, y: Array) -> None:
        """Go over to the user's own units if they explain better the steps that the guess chose.

        Rows may suggest units that the curvature does not share, as in discretized dynamics.
        """
        plain = self._units.plain
        self._trials += 1
        if plain is None or self._trials > TRIAL_STEPS:
            return
        before = _lengths(s * s, along_face * along_face, self._guess[columns])
        after = _lengths(s * s, y[columns] ** 2, 1 / plain[columns] ** 2)
        self._plain_wins += 0 < after[0] * after[1] < before[0] * before[1]
        if self._plain_wins == TRIAL_STEPS:
            self._adopt(plain)
            self.fits += 1
            self.level = dot(s, along_face) / after[0]

    def diagonal(self, columns: Columns) -> Array:
        return self.level * self._shape[columns]

    def limit(self, columns: Columns, x: Array, pull: Array, rows: Rows | None = None) -> None:
        """Raise the level until no variable's `pull` moves it too far along the `rows`."""
        if self.level > self._checked / 2:
            return
        shape = self._shape[columns]
        reach = shape * np.maximum(np.abs(x[columns]), self.scale[columns])
        unit = largest(np.abs(pull) / reach)
        if rows and 0 < self.level < unit / LONGEST:
            # The rows spread a stiff variable's slope over the soft ones, which it cannot move.
            unit = min(unit, largest(np.abs(rows.tangent(1 / shape).reduce(pull)) / reach))
        self.level = max(self.level, unit / LONGEST) if self.level else unit / FIRST or 1.0
        self._checked = self.level

    def restore(self, columns: Columns, diagonal: Array) -> None:
        """Begin with an earlier run's diagonal in those columns."""
        self.level = float(np.median(diagonal / self._guess[columns]))
        self._fit[columns] = diagonal / self.level
        self._shape = self._fit

    def attribute(self, s: Array, along_face: Array, y: Array, columns: Columns) -> Array:
        """The change of gradient that each variable answers for.

        Near a pole, a tiny variable hardly moves, and would be blamed for the change of prices.
        """
        if self._agreed >= 0:
            return y[columns]
        if self._memory != POLE_MEMORY:
            return along_face
        own = np.abs(y[columns])
        return np.where((own > 0) | (s == 0), np.minimum(np.abs(along_face), 2 * own), along_face)

    def learn(self, columns: Columns, s: Array, y: Array, surprise: float) -> None:
        """Take in a step with ``s @ y == 1``, along which f curved `surprise` times the model."""
        s, y, guess, fit = s * s, y * y, self._guess[columns], self._fit[columns]
        by_guess, by_fit = _lengths(s, y, guess), _lengths(s, y, fit)
        doubt = by_fit[0] * by_fit[1]
        if not (doubt > 0 and 0 < by_guess[0] * by_guess[1] / doubt < math.inf):
            return
        before = by_fit if self._shape is self._fit else by_guess
        self._lead = MEMORY * self._lead + math.log(by_guess[0] * by_guess[1] / doubt)
        fit = self._refit(columns, s, y, fit, guess, by_fit[0] / doubt**0.5)
        self.fits += 1
        self._shape, after = self._guess, by_guess
        # On a problem that is already well scaled, the fit's noise would only disturb.
        if self._lead > 0:
            self._shape, after = self._fit, _lengths(s, y, fit)
        self._misfit = MEMORY * self._misfit + math.log(after[0] * after[1])
        level = self.level * surprise * math.sqrt(before[0] / after[0] * (after[1] / before[1]))
        self.level = min(after[1], max(SOFTEST / after[0], level))

    def _refit(
        self, columns: Columns, s: Array, y: Array, fit: Array, guess: Array, balance: float
    ) -> Array:
        memory = SEPARABLE_MEMORY if self._agreed >= 0 else self._memory
        moves = self._moves[columns] = memory * self._moves[columns] + s
        changes = self._changes[columns] = memory * self._changes[columns] + y
        # In this order, nothing underflows before f itself does.
        ratio = np.sqrt(changes * balance / moves * balance) / fit
        ratio[moves == 0] = 1
        ratio = clip(ratio, 1 / STRIDE, STRIDE)
        # The face's mean stays put, so that it remains a fair guess for the variables to come.
        # Slacks and linear terms have no curvature, and would drive all the rest to the ceiling.
        curved = ratio[changes > 0]
        ratio *= math.exp(-np.add.reduce(np.log(curved)) / len(curved))
        fit = clip(fit * ratio, self._softest[columns], self._stiffest * guess)
        if len(curved) < len(fit):
            np.maximum(fit, FLAT * guess, out=fit, where=changes == 0)
        self._fit[columns] = fit
        return fit
