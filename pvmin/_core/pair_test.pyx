"""The pair test on a whole gradient: one pass, which opens the support and the best pairs."""

from libc.math cimport INFINITY, NAN, fabs, sqrt

from pvmin._core.correction.model cimport Correction
from pvmin._core.selection cimport quantile
from pvmin._core.state cimport State
from pvmin._core.vectors cimport copy, fill, idx, larger, smaller
from pvmin._core.working_set cimport WorkingSet
from pvmin._core.workspace cimport Workspace

include "tuning.pxi"


cdef class PairTest:
    """A pair that falls with slope r promises a gain of ``r**2 / (2 * level)``."""

    def __init__(self, State state):
        space = self.space = Workspace()
        self.state = state
        self.inward, self.reduced, self.slope = space.reals(state.n), space.reals(state.n), space.reals(state.n)
        fill(state.n, NAN, self.inward)
        state.open_all()

    cdef void follow(self, const double* s, const double* x) noexcept:
        """A step s of the working set is being taken, to x."""
        cdef State state = self.state
        cdef WorkingSet working = state.packed()
        cdef idx k
        cdef double below, above
        self.has_swapped, self.is_renewed = False, True
        for k in range(state.open_count):
            below, above = working.below[k], working.above[k]
            if s[k] != 0 and not larger(below, -above) < 0 < smaller(s[k] - below, above - s[k]):
                self.classify(state.open[k], x[state.open[k]])

    cdef void renew(self) noexcept:
        """Clear the last step. Unless it was followed, anything in the working set may have moved."""
        cdef State state = self.state
        cdef idx k
        if not self.is_renewed:
            self.has_swapped = False
            for k in range(state.open_count):
                self.classify(state.open[k], state.here.x[state.open[k]])
        for k in range(state.open_count):
            state.step[state.open[k]] = 0
        self.is_renewed = False

    cdef void classify(self, idx j, double x) noexcept:
        cdef double lower = self.state.region.lower[j], upper = self.state.region.upper[j]
        if lower < x < upper:
            self.inward[j] = 0
        elif lower < upper:
            self.inward[j] = (1 if x <= lower else -1) / sqrt(self.state.metric.shape[j])
            self.has_swapped |= fabs(self.state.step[j]) == upper - lower

    cdef double select(self, double steepest) noexcept:
        """Open the support, and the pairs that rise no more steeply. Return the steepest fall."""
        cdef idx j, count = 0
        cdef idx* opened = self.state.open
        cdef double* inward = self.inward
        cdef double* reduced = self.reduced
        cdef double* slope = self.slope
        cdef double own, fall = 0
        # No branch depends on the data here, where each would be mispredicted.
        for j in range(self.state.n):
            own = inward[j] * reduced[j]
            slope[count], opened[count] = own, j
            count += own <= steepest
        for j in range(count):
            fall = smaller(fall, slope[j])
        self.state.open_count = count
        return -fall

    cdef int admit(self, Correction correction) except -1:
        cdef State state = self.state
        cdef idx k, count, support = 0
        cdef double* slope = self.slope
        self.renew()
        cdef bint has_swapped = self.has_swapped
        correction.price(state.here.g, self.reduced)
        cdef double fall = self.select(0), steepest = -sqrt(MOST if correction.is_crowded else LOOK_AHEAD) * fall
        # Under overlapping rows a slope is an estimate, and a pair may need others to give way. And
        # while variables swap bounds wholesale, the rows' prices are only a guess.
        if not state.region.is_disjoint or state.p or has_swapped and state.m:
            steepest = larger(fall, sqrt(2 * state.metric.level * state.gain))
            self.select(steepest)
        count = state.open_count
        for k in range(count):
            support += slope[k] == 0
        if support == count:
            return 0
        for k in range(count):
            slope[k] = slope[k] if slope[k] != 0 else -INFINITY
        if not has_swapped and count > 2 * support + MANY:
            copy(count, slope, self.reduced)
            steepest = smaller(steepest, quantile(count, self.reduced, NULL, 2 * support + MANY + 1))
        state.open_count = 0
        for k in range(count):
            state.open[state.open_count] = state.open[k]
            state.open_count += slope[k] <= steepest
        state.functions.nstages += state.open_count > support
        return 0

    cdef int admit_weakly_held(self, Correction correction, double margin) except -1:
        """Open every variable but those whose pair would lose more than the margin."""
        self.state.open_all()
        self.renew()
        correction.price(self.state.here.g, self.reduced)
        self.select(sqrt(2 * self.state.metric.level * margin))
        return 0

    cdef bint passes_outside(self) noexcept:
        """Whether a pair outside the working set passes, at the correction's own prices."""
        cdef State state = self.state
        cdef idx j, k
        cdef bint passes = False
        copy(state.n, state.here.g, self.reduced)
        state.rows.subtract(state.rows.multiplier, self.reduced)
        for k in range(state.open_count):
            self.reduced[state.open[k]] = 0
        for j in range(state.n):
            passes |= self.inward[j] * self.reduced[j] < 0
        return passes
