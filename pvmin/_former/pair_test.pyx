"""The pair test on a whole gradient: one pass, which opens the support and the best pairs."""

from libc.math cimport INFINITY, NAN, fabs, sqrt

from pvmin._core.linalg.selection cimport quantile
from pvmin._core.linalg.vectors cimport ahead, copy, fill, idx, larger, prefetch, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._former.model cimport Correction
from pvmin._former.state cimport State
from pvmin._former.working_set cimport NOTHING, POINT

include "../_core/tuning.pxi"


cdef class PairTest:
    """A pair that falls with slope r promises a gain of ``r**2 / (2 * level)``."""

    def __init__(self, State state, double nu):
        space = self.space = Workspace()
        self.state, self.delta, self.nu = state, INFINITY, nu
        self.inward = space.empty(state.n)
        fill(state.n, NAN, self.inward)
        state.open_all()
        self.movable = state.open_count

    cdef idx renew(self) noexcept:
        """Clear the step of the variables at a bound, and return the size of the support."""
        cdef State state = self.state
        cdef idx j, k, support = 0, mask = state.region.mask
        cdef double x, lower, upper
        cdef bint is_packed = state.working.holds == POINT
        self.has_swapped = False
        for k in range(state.open_count):
            j = ahead(state.open_count, state.open, k)
            prefetch(self.inward + j)
            prefetch(state.metric.shape + j)
            prefetch(state.step + j)
            j = state.open[k]
            x = state.working.x[k] if is_packed else state.here.x[j]
            lower, upper = state.region.lower[j & mask], state.region.upper[j & mask]
            if smaller(x - lower, upper - x) > 0:
                self.inward[j] = 0
                support += 1
            else:
                self.inward[j] = (1 if x <= lower else -1) / sqrt(state.metric.shape[j])
                self.has_swapped |= fabs(state.step[j]) == upper - lower
                state.step[j] = 0
        return support

    cdef double select(self, const double* reduced, double steepest, double* slope) noexcept:
        """Open the support, and the pairs that rise no more steeply. Leave their slopes along `inward`,
        and return the steepest fall."""
        cdef idx j, count = 0
        cdef idx* opened = self.state.open
        cdef double* inward = self.inward
        cdef double own, fall = 0
        # No branch depends on the data here, where each would be mispredicted.
        for j in range(self.state.n):
            own = inward[j] * reduced[j]
            slope[count], opened[count] = own, j
            count += own <= steepest
        for j in range(count):
            fall = smaller(fall, slope[j])
        self.state.open_count, self.state.working.holds = count, NOTHING
        return -fall

    cdef int admit(self, Correction correction) except -1:
        cdef State state = self.state
        cdef idx k, count, support = 0
        state.is_mid_stage = state.gain > self.delta and CLEAR * self.dropped < state.open_count
        if state.is_mid_stage:
            return 0
        self.dropped = 0
        if self.renew() == self.movable:
            return 0
        cdef double promised = 0
        cdef Workspace scratch = Workspace()
        cdef double* reduced = scratch.empty(state.n)
        cdef double* slope = scratch.empty(state.n)
        correction.price(state.here.g, reduced)
        cdef double fall = self.select(reduced, 0, slope)
        cdef double steepest = -sqrt(MOST if correction.is_crowded else LOOK_AHEAD) * fall
        # Under overlapping rows a slope is an estimate, and a pair may need others to give way. And
        # while variables swap bounds wholesale, the rows' prices are only a guess.
        if not state.region.is_disjoint or state.p or self.has_swapped and state.m:
            steepest = larger(fall, sqrt(2 * state.metric.level * state.gain))
            self.select(reduced, steepest, slope)
        count = state.open_count
        for k in range(count):
            support += slope[k] == 0
            promised += slope[k] * (slope[k] - fabs(slope[k])) / 2
        # While the pairs that come in matter, each step is a stage.
        self.delta = self.nu ** 2 * state.gain if promised < 2 * state.metric.level * LITTLE * state.gain else INFINITY
        if support == count:
            return 0
        for k in range(count):
            slope[k] = slope[k] if slope[k] != 0 else -INFINITY
        if not self.has_swapped and count > 2 * support + MANY:
            copy(count, slope, reduced)
            steepest = smaller(steepest, quantile(count, reduced, NULL, 2 * support + MANY + 1))
        state.open_count = 0
        for k in range(count):
            state.open[state.open_count] = state.open[k]
            state.open_count += slope[k] <= steepest
        state.functions.nstages += state.open_count > support
        return 0

    cdef int admit_weakly_held(self, Correction correction, double margin) except -1:
        """Open every variable but those whose pair would lose more than the margin."""
        cdef Workspace scratch = Workspace()
        cdef double* reduced = scratch.empty(self.state.n)
        self.renew()
        correction.price(self.state.here.g, reduced)
        self.select(reduced, sqrt(2 * self.state.metric.level * margin), reduced)
        return 0

    cdef bint passes_outside(self) except -1:
        """Whether a pair outside the working set passes, at the correction's own prices."""
        cdef State state = self.state
        cdef idx j, k
        cdef bint passes = False
        cdef Workspace scratch = Workspace()
        cdef double* reduced = scratch.empty(state.n)
        state.rows.subtract(state.here.g, state.rows.multiplier, reduced)
        for k in range(state.open_count):
            reduced[state.open[k]] = 0
        for j in range(state.n):
            passes |= self.inward[j] * reduced[j] < 0
        return passes
