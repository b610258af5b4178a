"""The user's second derivatives: the method takes its steps on their quadratic model, not on f."""

from libc.math cimport fabs

from pvmin._core.objective.answers cimport read_vector
from pvmin._core.stages cimport Stages
from pvmin._core.state cimport Point, State
from pvmin._core.vectors cimport are_finite, axpy, clip, copy, idx, scale, smaller
from pvmin._core.workspace cimport to_array, to_indices
from pvmin._nonlinear.linearization cimport Linearization

include "../tuning.pxi"


cdef class Hessian:
    def __init__(self, Stages stages, Linearization linearization, products):
        self.state, self.stages, self.linearization = stages.state, stages, linearization
        self.products, self.ahead = products, self.state.new_point()
        self.change = self.state.space.reals(self.state.n)

    cdef bint is_trusted(self) noexcept:
        return self.misses < PATIENCE

    cdef void compare(self, double length) noexcept:
        cdef double ratio = self.state.secant.curvature / (length * length * self.state.bend)
        if self.is_trusted():
            self.misses = max(0, self.misses + (-1 if POOR_LENGTH < ratio < 1 / POOR_LENGTH else 1))

    cdef int refine(self) except -1:
        """Replace the correction's step, which is the first one, by the sum of many."""
        cdef State state = self.state
        cdef Point here = state.here, ahead = self.ahead
        cdef idx j, k, n = state.n, count = 0
        cdef double gained = 0, gain, slope = 0, bend = 0
        times = self.products.at(to_array(n, here.x), to_array(state.p, state.multiplier + state.m))
        copy(n, here.x, ahead.x)
        copy(n, here.g, ahead.g)
        copy(state.p, here.c, ahead.c)
        ahead.f, ahead.jacobian, state.here = here.f, here.jacobian, ahead
        try:
            for _ in range(MODEL_STEPS):
                gain = self.descend(times, gained)
                gained += gain
                if gain <= FORCING * gained:
                    break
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

    cdef double descend(self, object times, double gained) except -1:
        """Take the correction's step on the model, and find the next. Return what it gained."""
        cdef State state = self.state
        cdef Point ahead = self.ahead
        cdef idx i, j, k
        cdef double bend = 0, length = 1, slope = self.stages.correction.slope
        cdef bint must_go = state.p and gained == 0
        state.limits.check()
        answer = times(to_array(state.n, state.step), to_indices(state.open_count, state.open))
        read_vector("hessp", answer, state.n, self.change)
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
        state.secant.load(state.open_count, state.open, state.step, self.change)
        self.stages.correction.learn(state.secant, length * length * self.stages.correction.bend)
        self.linearization.renew(ahead)
        if self.stages.needs_admission():
            self.stages.admit()
        self.stages.correction.minimize(ahead, state.step)
        return fabs(length * slope + length * length * bend / 2)
