"""A diagonal estimate of the curvature, which learns each variable's unit."""

from libc.math cimport INFINITY, exp, log, sqrt

from pvmin._core.correction.secant cimport Secant
from pvmin._core.rows.polyhedron cimport Polyhedron
from pvmin._core.vectors cimport clip, copy, fill, idx, larger, smaller
from pvmin._core.workspace cimport Workspace

include "../tuning.pxi"


cdef class Metric:
    def __init__(self, Polyhedron region):
        cdef idx j, n = region.n
        space = self.space = Workspace()
        self.n, self.guess, self.fit = n, space.reals(n), space.reals(n)
        self.moves, self.changes, self.ratios = space.reals(n), space.reals(n), space.reals(n)
        for j in range(n):
            self.guess[j] = self.fit[j] = 1 / (region.unit[j] * region.unit[j])
        self.shape, self.spread = self.guess, 1e40

    cdef bint is_separable(self) noexcept:
        """Whether f looks like a sum of convex terms in one variable each."""
        return self.agreed >= REPEATS

    cdef void learn(self, Secant secant, const double* along, double modelled) noexcept:
        """Take in a step. `along` is y less its share along the rows, and `modelled` is what the
        whole model expected of ``s @ y``.

        A diagonal D is judged by ``(s @ D @ s) * (y @ y / D) / (s @ y)**2``, which is 1 at best.
        """
        cdef idx j, k, agreeing = 0, count = secant.count
        cdef const idx* moving = secant.variable
        cdef const double* s = secant.s
        cdef const double* y = secant.y
        cdef double curvature = 0, s2, y2, ratio, balance, memory, lowest = 0, highest = 0
        cdef double guess_s = 0, guess_y = 0, fit_s = 0, fit_y = 0, new_s = 0, new_y = 0
        if self.agreed >= 0:
            for k in range(count):
                j = moving[k]
                s2 = s[k] * y[k]
                lowest, highest = smaller(lowest, s2), larger(highest, s2)
                agreeing += s2 > 0
                if s[k] == 0 and y[k] != 0:
                    lowest = -INFINITY
            self.agreed = self.agreed + agreeing if -lowest <= 1e-6 * highest else -1
        y = y if self.agreed >= 0 else along
        for k in range(count):
            j = moving[k]
            s2, y2 = s[k] * s[k], y[k] * y[k] * (s[k] != 0)
            ratio = y2 / (self.guess[j] * self.fit[j])
            curvature += s[k] * y[k]
            guess_s += s2 * self.guess[j]
            guess_y += ratio * self.fit[j]
            fit_s += s2 * self.fit[j]
            fit_y += ratio * self.guess[j]
        ratio = (guess_s / fit_s) * (guess_y / fit_y)
        if not (curvature > 0 and 0 < ratio < INFINITY):
            return
        self.lead = MEMORY * self.lead + log(ratio)
        balance, memory = sqrt(fit_s) / sqrt(fit_y), 1 - MEMORY if self.agreed >= 0 else MEMORY
        cdef double stiffest = 1e40 if self.is_separable() else self.spread, share = 1 / curvature
        cdef double product = 1, logarithm = 0
        cdef idx curved = 0
        for k in range(count):
            j = moving[k]
            if s[k] == 0:
                continue
            self.moves[j] = memory * self.moves[j] + s[k] * s[k] * share
            self.changes[j] = memory * self.changes[j] + y[k] * y[k] * share
            ratio = sqrt(self.changes[j] * balance / (self.moves[j] + TINY) * balance) / self.fit[j]
            ratio = self.ratios[k] = clip(ratio, 1 / STRIDE, STRIDE)
            if self.changes[j] > 0:
                product *= ratio
                curved += 1
                if curved % 128 == 0:
                    logarithm, product = logarithm + log(product), 1
        # The face's mean stays put, so that it remains a fair guess for the variables to come.
        balance = exp(-(logarithm + log(product)) / larger(curved, 1))
        for k in range(count):
            j = moving[k]
            if s[k] == 0:
                continue
            ratio = self.fit[j] * self.ratios[k] * balance
            # A variable with no curvature keeps some, or its steps would have no length.
            if self.changes[j] == 0:
                ratio = larger(ratio, smaller(FLAT * self.guess[j], self.fit[j]))
            ratio = self.fit[j] = clip(ratio, self.guess[j] / self.spread, self.guess[j] * stiffest)
            new_s += s[k] * s[k] * share * ratio
            new_y += y[k] * y[k] * share / ratio
        if self.shape == self.guess:
            fit_s, fit_y = guess_s, guess_y
        # On a problem that is already well scaled, the fit's noise would only disturb.
        self.shape = self.fit if self.lead > 0 else self.guess
        if self.shape == self.guess:
            new_s, new_y = guess_s * share, guess_y * share
        # BFGS repairs a model that is too soft in one step, and one that is too stiff only in many.
        ratio = self.level * curvature / modelled * sqrt(fit_s / new_s) * sqrt(new_y / fit_y)
        ratio = smaller(new_y, larger(SOFTEST / new_s, ratio))
        if 0 < ratio < INFINITY:
            self.level = ratio

    cdef void restart(self, double level) noexcept:
        copy(self.n, self.guess, self.fit)
        fill(self.n, 0, self.moves)
        fill(self.n, 0, self.changes)
        self.shape, self.level, self.lead, self.agreed = self.guess, level, 0, -1

    cdef void set(self, idx j, double curvature) noexcept:
        """Adopt a measured curvature for one variable."""
        if self.shape == self.guess:
            copy(self.n, self.guess, self.fit)
            self.shape, self.lead = self.fit, 1
        if 0 < curvature / self.level < INFINITY:
            self.fit[j] = curvature / self.level
            self.moves[j] = self.changes[j] = 0
