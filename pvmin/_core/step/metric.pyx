"""A diagonal estimate of the curvature, which learns each variable's unit."""

from libc.math cimport INFINITY, exp, log, sqrt

from pvmin._core.linalg.precision cimport TINY
from pvmin._core.linalg.vectors cimport ahead, clip, copy, dot, fill, idx, is_finite, larger, prefetch, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.step.secant cimport Secant

# How the evidence fades with each step; and while f looks separable, when the newest step tells nearly all.
cdef const double MEMORY = 0.8
cdef double SEPARABLE_MEMORY = 1 - MEMORY
# So many derivatives that moved with their own variable make a rule.
cdef const idx SEPARABLE_CHANGES = 30
# One that moves against it by less than this share of the largest product may be rounding.
cdef const double DISAGREEMENT = 1e-6
# Up to this lead, the fit explains a step less than twice as well as the guess.
cdef const double NARROW_LEAD = 3
# A fit costs as much as a projection. So many calm steps put one more step between fits, up to every third.
cdef const idx CALM_STEPS = 8, LONGEST_REST = 3
# Up to this many variables, it is too cheap to be worth skipping.
cdef const idx ALWAYS_FITTED = 32
# The most that one step may change an entry of the diagonal.
cdef const double STRIDE = 30
# How far an entry may stray from its guess in all. Products of a few such factors stay finite.
cdef const double WIDEST_SPREAD = 1e40
# The product of so many ratios, each within a stride, cannot overflow.
cdef const idx RATIOS_PER_LOGARITHM = 128
# The diagonal is never softer than this share of the last step's curvature.
cdef const double SOFTEST = 0.3
# The share of its guess that a linear variable keeps.
cdef const double FLAT = 1e-4


cdef class Metric:
    def __init__(self, Polyhedron polyhedron):
        cdef idx j, n = polyhedron.n
        space = self.space = Workspace()
        self.n, self.guess, self.fit = n, space.empty(n), space.empty(n)
        self.mask, self.history = polyhedron.mask, <History*>space.take(n * sizeof(History))
        for j in range(n):
            self.guess[j] = self.fit[j] = 1 / (polyhedron.unit[j] * polyhedron.unit[j])
        self.shape, self.spread = self.guess, WIDEST_SPREAD

    cdef bint is_separable(self) noexcept:
        """Whether f looks like a sum of convex terms in one variable each."""
        return self.agreed >= SEPARABLE_CHANGES

    cdef bint agrees(self, Secant secant) noexcept:
        """Whether each derivative has moved with its own variable, in this step and all before."""
        cdef idx k, agreeing = 0
        cdef double product, lowest = 0, highest = 0
        if self.agreed < 0:
            return False
        for k in range(secant.count):
            product = secant.s[k] * secant.y[k]
            lowest, highest = smaller(lowest, product), larger(highest, product)
            agreeing += product > 0
            if (secant.s[k] == 0) & (secant.y[k] != 0):
                lowest = -INFINITY
        self.agreed = self.agreed + agreeing if -lowest <= DISAGREEMENT * highest else -1
        return self.agreed >= 0

    cdef int learn(self, Secant secant, const double* y, double curvature, double modelled) except -1:
        """Take in a step and that change of gradient. `modelled` is what the whole model expected of
        their product, the curvature."""
        cdef idx k, count = secant.count
        cdef const double* s = secant.s
        cdef double own, along_s = 0, along_y = 0
        self.misfit = INFINITY
        if not curvature > 0:
            return 0
        self.calm = self.calm + 1 if self.lead <= NARROW_LEAD and self.agreed < 0 else 0
        self.rest = self.rest - 1 if self.calm else 0
        if self.rest <= 0:
            self.rest = min(self.calm // CALM_STEPS, LONGEST_REST) if count > ALWAYS_FITTED else 0
            return self.refit(secant, y, curvature, modelled)
        for k in range(count):
            prefetch(self.shape + ahead(count, secant.variable, k))
            own = self.shape[secant.variable[k]]
            along_s += s[k] * s[k] * own
            along_y += (y[k] * y[k] if s[k] != 0 else 0) / own
        self.set_level(self.level * curvature / modelled, along_s / curvature, along_y / curvature)
        return 0

    cdef int refit(self, Secant secant, const double* y, double curvature, double modelled) except -1:
        """A diagonal D is judged by ``(s @ D @ s) * (y @ y / D) / (s @ y)**2``, which is 1 at best."""
        cdef idx j, k, curved = 0, count = secant.count
        cdef const double* s = secant.s
        cdef Workspace scratch = Workspace()
        cdef double* fit = self.fit
        cdef double* ratios = scratch.empty(count)
        cdef History* own
        cdef double share = 1 / curvature, ease = 1 / self.level
        cdef double guess, s2, y2, ratio, balance, memory = SEPARABLE_MEMORY if self.agreed >= 0 else MEMORY
        cdef double guess_s = 0, guess_y = 0, fit_s = 0, fit_y = 0, new_s = 0, new_y = 0
        if not is_finite((dot(count, s, s) + dot(count, y, y)) * share):
            return 0
        for k in range(count):
            j, ratios[k] = ahead(count, secant.variable, k), 0
            prefetch(fit + j)
            prefetch(self.history + j)
            if s[k] == 0:
                continue
            j, s2, y2 = secant.variable[k], s[k] * s[k], y[k] * y[k]
            guess = self.guess[j & self.mask]
            ratio = 1 / (guess * fit[j])
            guess_s += s2 * guess
            guess_y += y2 * ratio * fit[j]
            fit_s += s2 * fit[j]
            fit_y += y2 * ratio * guess
            own, ratio = self.history + j, ratio * guess
            own.moves, own.changes = memory * own.moves + s2 * share, memory * own.changes + y2 * share
            ratios[k] = own.changes * ease / (own.moves + TINY) * ease * ratio * ratio
        ratio = (guess_s / fit_s) * (guess_y / fit_y)
        if not 0 < ratio < INFINITY:
            return 0
        self.lead = MEMORY * self.lead + log(ratio)
        balance = self.level * sqrt(fit_s) / sqrt(fit_y)
        cdef double stiffest = WIDEST_SPREAD if self.is_separable() else self.spread, softest = 1 / self.spread
        cdef double product = 1, other = 1, logarithm = 0
        # A ratio of 0 marks a variable that has shown no curvature.
        for k in range(count):
            ratios[k] = clip(sqrt(ratios[k]) * balance, 1 / STRIDE if ratios[k] != 0 else 0, STRIDE)
        for k in range(count):
            if ratios[k] > 0:
                product, other = other, product * ratios[k]
                curved += 1
                if curved % RATIOS_PER_LOGARITHM == 0:
                    logarithm, product, other = logarithm + log(product * other), 1, 1
        # The face's mean stays put, so that it remains a fair guess for the variables to come.
        balance = exp(-(logarithm + log(product * other)) / larger(curved, 1))
        for k in range(count):
            prefetch(fit + ahead(count, secant.variable, k))
            if s[k] == 0:
                continue
            j = secant.variable[k]
            guess, ratio = self.guess[j & self.mask], fit[j] * ratios[k] * balance
            # A variable with no curvature keeps some, or its steps would have no length.
            if ratios[k] == 0:
                ratio = larger(fit[j] * balance / STRIDE, smaller(FLAT * guess, fit[j]))
            ratio = fit[j] = clip(ratio, guess * softest, guess * stiffest)
            new_s += s[k] * share * s[k] * ratio
            new_y += y[k] * share * y[k] / ratio
        if self.shape == self.guess:
            fit_s, fit_y = guess_s, guess_y
        # On a problem that is already well scaled, the fit's noise would only disturb.
        self.shape = self.fit if self.lead > 0 else self.guess
        if self.shape == self.guess:
            new_s, new_y = guess_s * share, guess_y * share
        self.set_level(self.level * curvature / modelled * sqrt(fit_s / new_s) * sqrt(new_y / fit_y), new_s, new_y)
        return 0

    cdef void set_level(self, double wanted, double along_s, double along_y) noexcept:
        """BFGS repairs a model that is too soft in one step, and one that is too stiff only in many."""
        self.misfit = along_s * along_y
        wanted = smaller(along_y, larger(SOFTEST / along_s, wanted))
        if 0 < wanted < INFINITY:
            self.level = wanted

    cdef void restart(self, double level) noexcept:
        copy(self.n, self.guess, self.fit)
        fill(2 * self.n, 0, <double*>self.history)
        self.shape, self.level, self.lead, self.agreed = self.guess, level, 0, -1

    cdef void set(self, idx j, double curvature) noexcept:
        """Adopt a measured curvature for one variable."""
        if self.shape == self.guess:
            copy(self.n, self.guess, self.fit)
            self.shape, self.lead = self.fit, 1
        if 0 < curvature / self.level < INFINITY:
            self.fit[j] = curvature / self.level
            self.history[j].moves = self.history[j].changes = 0

    cdef void set_to(self, double level) noexcept:
        self.level = level if 0 < level < INFINITY else self.level

    cdef void rule_out_separable(self) noexcept:
        self.agreed = -1

    cdef void confine(self, double spread) noexcept:
        self.spread = spread

    cdef void restart_at(self, Polyhedron polyhedron, const double* x, double level) noexcept:
        """Where x has ended up tells more of a unit than the start did. Beside a bound it may just be near that."""
        cdef idx j
        self.restart(level)
        for j in range(self.n):
            if x[j] != 0 and polyhedron.lower[j] == -INFINITY and polyhedron.upper[j] == INFINITY:
                self.set(j, level / (x[j] * x[j]))
