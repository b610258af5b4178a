"""The correction: a quasi-Newton model, minimized over the face that the pair test has opened."""

from libc.math cimport INFINITY

from pvmin._core.linalg.vectors cimport absolute_dot, copy, dot, idx, is_finite
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.step.secant cimport Secant
from pvmin._former.gap cimport Gap
from pvmin._former.state cimport Point, State

include "../_core/tuning.pxi"


cdef class Correction:
    """What the dense model, the limited-memory one and the one over a hull have in common."""

    def __init__(self, State state):
        self.state, self.gap, self.space = state, Gap(state), Workspace()
        self.bent, self.known_gap = self.space.reals(state.n), -1

    cdef int minimize(self, Point at, double* step) except -1:
        """Find the step over the working set and the rows, and leave the rows' multipliers."""
        raise NotImplementedError

    cdef int price(self, const double* g, double* reduced) except -1:
        """A new gradient, less the rows at the prices that suit it on the last face."""
        self.state.rows.subtract(g, self.state.rows.multiplier, reduced)
        return 0

    cdef int reduce(self, Secant secant) except -1:
        """Fill in `along`, by the last face's rows."""
        copy(secant.count, secant.y, secant.along)
        return 0

    cdef void find_bent(self) noexcept:
        pass

    cdef double curvature(self, idx j) noexcept:
        return self.diagonal[j] if self.diagonal else self.state.metric.level * self.state.metric.shape[j]

    cdef int learn(self, Secant secant, double modelled) except -1:
        """Take in a multiple of the last step, along which the model expected that curvature."""
        cdef State state = self.state
        cdef idx count = secant.count
        cdef double size = absolute_dot(count, secant.s, secant.y)
        if not (is_finite(size) and 0 < modelled < INFINITY):
            return 0
        if state.functions.is_differenced and not self.is_dense:
            self.reduce(secant)
            copy(count, secant.along, secant.y)
            secant.after = secant.before = NULL
            secant.curvature, secant.is_altered = dot(count, secant.s, secant.y), True
        if secant.curvature <= (DAMPED * modelled if state.p else 1e-10 * size) and not self.damp(secant, modelled):
            return 0
        cdef double* change = secant.y
        cdef double curvature = secant.curvature, along
        # Unless f looks separable, the metric learns the face. A step across the rows says nothing of it.
        if not state.metric.agrees(secant):
            self.reduce(secant)
            along = dot(count, secant.s, secant.along)
            if along > DAMPED * curvature:
                change, curvature = secant.along, along
        state.metric.learn(secant, change, curvature, modelled)
        if self.repays(secant):
            return self.absorb(secant)
        state.secants.added += 1
        return state.secants.keep(0)

    cdef bint repays(self, Secant secant) noexcept:
        """Whether a step's secant is worth more than what the diagonal has learnt from it."""
        return True

    cdef bint damp(self, Secant secant, double modelled) except -1:
        """Where f does not curve upwards, mix the model's change into y (Powell, 1978). Say if it has one."""
        cdef idx k
        cdef double expected = 0, share, curvature = secant.curvature
        if self.owes_bent:
            self.find_bent()
        for k in range(secant.count):
            expected += secant.s[k] * self.bent[secant.variable[k]]
        if expected == 0:
            return False
        share = (1 - DAMPED) * modelled / (modelled - curvature) if self.state.p and curvature > 0 else 0
        expected = (DAMPED * modelled - share * curvature) / expected
        if share == 0:
            secant.after = secant.before = NULL
        for k in range(secant.count):
            secant.y[k] = share * secant.y[k] + expected * self.bent[secant.variable[k]]
        self.state.metric.agreed = -1 if curvature < 0 else self.state.metric.agreed
        secant.curvature, secant.is_altered = dot(secant.count, secant.s, secant.y), True
        return True

    cdef int absorb(self, Secant secant) except -1:
        return self.state.secants.add(secant)

    cdef int forget(self) except -1:
        """Keep only the diagonal, so that the next step moves the passing pairs by their slopes."""
        self.state.secants.keep(0)
        return 0

    cdef int commit(self, double length) except -1:
        """That multiple of the step has been taken."""
        return 0

    cdef void invalidate(self) noexcept:
        """The metric or the iterate has been changed from outside."""

    cdef bint scan(self) except -1:
        """Look for vertices that are not yet known, and say whether that was still to do."""
        return False

    cdef bint spread(self, double* x) except -1:
        """Move x to a mean of many vertices, if the set is known by them."""
        return False

    cdef idx support(self) noexcept:
        return self.state.support()

    cdef double longest(self) noexcept:
        """The largest multiple of the step that stays in the set."""
        cdef State state = self.state
        return state.region.room(
            state.here.x, state.here.activity, state.step, state.open_count, state.open, 1, FEASIBLE
        )

    cdef double measure_gap(self, bint is_whole, bint is_reported) except? -1:
        if self.known_gap >= 0:
            return self.known_gap
        return self.gap.measure(self.state.here.g, is_whole, is_reported)
