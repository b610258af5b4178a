"""The user's second derivatives: the method takes its steps on their quadratic model, not on f."""

from libc.math cimport fabs

from pvmin._core.linalg.vectors cimport are_finite, axpy, clip, copy, idx, scale, smaller
from pvmin._core.linalg.workspace cimport to_array
from pvmin._former.linearization cimport Linearization
from pvmin._former.newton cimport Newton
from pvmin._former.stages cimport Stages
from pvmin._former.state cimport Point, State
from pvmin._former.working_set cimport NOTHING

include "../_core/tuning.pxi"


cdef class Hessian:
    def __init__(self, Stages stages, Linearization linearization, products):
        self.state, self.stages, self.linearization = stages.state, stages, linearization
        self.products, self.ahead = products, self.state.new_point()
        self.change, self.newton = self.state.space.reals(self.state.n), Newton(self.state)

    cdef bint is_trusted(self) noexcept:
        return self.misses < 2 * PATIENCE

    cdef int compare(self, double length) except -1:
        """After that multiple of the step. A true Hessian foretells any short one, however far it has overshot."""
        cdef State state = self.state
        cdef double ratio = state.secant.curvature / (length * length * state.bend)
        cdef bint is_foretold = POOR_LENGTH < ratio < 1 / POOR_LENGTH and length > POOR_LENGTH * POOR_LENGTH
        if not self.is_trusted():
            return 0
        self.misses = max(0, self.misses + (-1 if is_foretold else 2))
        if not self.is_trusted():
            # The correction has learnt from it, and is no better.
            state.metric.restart(state.metric.level)
            self.stages.correction.forget()
        return 0

    cdef int refine(self) except -1:
        """Replace the correction's step, which is the first one, by the sum of many."""
        cdef State state = self.state
        cdef Point here = state.here, ahead = self.ahead
        cdef idx j, k, n = state.n, count = 0
        cdef double gained = 0, gain, slope = 0, bend = 0
        self.newton.terms = self.products.at(to_array(n, here.x), to_array(state.p, state.multiplier + state.m))
        copy(n, here.x, ahead.x)
        copy(n, here.g, ahead.g)
        copy(state.p, here.c, ahead.c)
        copy(state.m, here.activity, ahead.activity)
        ahead.f, ahead.jacobian, state.here = here.f, here.jacobian, ahead
        try:
            self.find_exact_step()
            for _ in range(MODEL_STEPS):
                gain = self.descend(gained)
                gained += gain
                # Exact steps are few, and worth following until no pair is left.
                if gain <= (EPS if self.finder is self.newton else FORCING) * gained:
                    break
                self.find_step(gain)
        finally:
            state.here = here
        self.stages.clear_step()
        for k in range(state.open_count):
            self.change[state.open[k]] = -1 / TINY
        for j in range(n):
            state.step[j], state.open[count] = ahead.x[j] - here.x[j], j
            self.stages.correction.bent[j] = ahead.g[j] - here.g[j]
            slope += here.g[j] * state.step[j]
            bend += self.stages.correction.bent[j] * state.step[j]
            count += state.step[j] != 0 or self.change[j] == -1 / TINY
        state.open_count, self.stages.correction.owes_bent = count, False
        self.linearization.renew(here)
        self.stages.correction.slope, self.stages.correction.bend = slope, fabs(bend)
        if gained == 0:
            self.stages.correction.minimize(here, state.step)
        return 0

    cdef double descend(self, double gained) except -1:
        """Take the step on the model, and return what it gained."""
        cdef State state = self.state
        cdef Point ahead = self.ahead
        cdef idx i, j, k
        cdef double bend = 0, length = 1, slope = self.finder.slope
        cdef bint must_go = state.p and gained == 0
        state.limits.check()
        self.newton.times(state.step, self.change)
        for k in range(state.open_count):
            bend += state.step[state.open[k]] * self.change[state.open[k]]
        if not (bend > 0 and (slope < 0 or must_go) and are_finite(state.n, self.change)):
            return 0
        length = 1 if must_go or -slope > 2 * POOR_LENGTH * bend else smaller(1, -slope / bend)
        for k in range(state.open_count):
            j = state.open[k]
            state.step[j] *= length
            if state.step[j] == state.region.lower[j] - ahead.x[j]:
                ahead.x[j] = state.region.lower[j]
            elif state.step[j] == state.region.upper[j] - ahead.x[j]:
                ahead.x[j] = state.region.upper[j]
            else:
                ahead.x[j] = clip(ahead.x[j] + state.step[j], state.region.lower[j], state.region.upper[j])
        for i in range(state.p):
            ahead.c[i] += ahead.jacobian.times(i, state.step)
        for i in range(state.m):
            ahead.activity[i] = state.rows.measure(i, ahead.x, ahead.terms + i)
        scale(state.n, length, self.change)
        axpy(state.n, 1, self.change, ahead.g)
        if self.finder is not self.newton:
            state.secant.load(state.open_count, state.open, state.step, self.change)
            self.finder.learn(state.secant, length * length * self.finder.bend)
        return fabs(length * slope + length * length * bend / 2)

    cdef int find_step(self, double gain) except -1:
        """The next one, after a step that gained that much."""
        cdef State state = self.state
        self.linearization.renew(self.ahead)
        state.working.holds, state.gain = NOTHING, 0 if self.finder is self.newton else gain
        if self.stages.needs_admission():
            self.stages.admit(self.finder)
        return self.find_exact_step() or self.finder.minimize(self.ahead, state.step)

    cdef bint find_exact_step(self) except -1:
        """Say whether there is one. If not, the correction is the finder."""
        self.finder = self.stages.correction
        if self.newton.is_affordable():
            self.newton.minimize(self.ahead, self.state.step)
            self.finder = self.finder if self.newton.has_failed else self.newton
        return self.finder is self.newton
