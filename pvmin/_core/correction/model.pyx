"""The correction: a quasi-Newton model, minimized over the face that the pair test has opened."""

from libc.math cimport INFINITY, fabs

from pvmin._core.gap cimport Gap
from pvmin._core.state cimport Point, State
from pvmin._core.vectors cimport copy, fill, idx, is_finite
from pvmin._core.workspace cimport Workspace

include "../tuning.pxi"


cdef class Correction:
    """What the dense model, the limited-memory one and the one over a hull have in common."""

    def __init__(self, State state):
        self.state, self.gap, self.space = state, Gap(state), Workspace()
        self.bent, self.along = self.space.reals(state.n), self.space.reals(state.n)
        self.known_gap = -1

    cdef int minimize(self, Point at, double* step) except -1:
        """Find the step over the working set and the rows, and leave the rows' multipliers."""
        raise NotImplementedError

    cdef int price(self, const double* g, double* reduced) except -1:
        """A new gradient, less the rows at the prices that suit it on the last face."""
        copy(self.state.n, g, reduced)
        self.state.rows.subtract(self.state.rows.multiplier, reduced)
        return 0

    cdef int reduce(self, const double* y) except -1:
        """Leave in `along`, within the working set, y less its share along the last face's rows."""
        copy(self.state.n, y, self.along)
        return 0

    cdef void find_bent(self) noexcept:
        pass

    cdef double curvature(self, idx j) noexcept:
        return self.diagonal[j] if self.diagonal else self.state.metric.level * self.state.metric.shape[j]

    cdef int learn(self, const double* s, double* y, double modelled) except -1:
        """Take in a multiple s of the last step, along which the model expected that of ``s @ y``.

        Where f does not curve upwards, y is damped as by Powell (1978), and overwritten.
        """
        cdef State state = self.state
        cdef idx j, k
        cdef double curvature = 0, on_face = 0, expected = 0, share, size = 0
        cdef double* along = self.along
        self.reduce(y)
        for k in range(state.open_count):
            j = state.open[k]
            curvature, on_face, size = curvature + s[j] * y[j], on_face + s[j] * along[j], size + fabs(s[j] * y[j])
        if not (is_finite(size) and 0 < modelled < INFINITY):
            return 0
        if state.functions.is_differenced and not self.is_dense:
            fill(state.n, 0, y)
            for k in range(state.open_count):
                y[state.open[k]] = along[state.open[k]]
            curvature = on_face
        if curvature <= (DAMPED * modelled if state.p else 1e-10 * size):
            if self.owes_bent:
                self.find_bent()
            for k in range(state.open_count):
                expected += s[state.open[k]] * self.bent[state.open[k]]
            if expected == 0:
                return 0
            share = (1 - DAMPED) * modelled / (modelled - curvature)
            share = share if state.p and curvature > 0 else 0
            expected = (DAMPED * modelled - share * curvature) / expected
            fill(state.n if share == 0 else 0, 0, y)
            for k in range(state.open_count):
                j = state.open[k]
                y[j] = share * y[j] + expected * self.bent[j]
            self.reduce(y)
            state.metric.agreed = -1 if curvature < 0 else state.metric.agreed
            curvature, on_face = DAMPED * modelled, 0
            for k in range(state.open_count):
                on_face += s[state.open[k]] * along[state.open[k]]
        # A step that mostly crossed the rows says nothing of the face.
        state.metric.learn(state.open_count, state.open, s, y, along if on_face > DAMPED * curvature else y, modelled)
        return self.absorb(s, y)

    cdef int absorb(self, const double* s, const double* y) except -1:
        return self.state.secants.add(self.state.open_count, self.state.open, s, y)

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
        return state.region.room(state.here.x, state.here.activity, state.step, 1, FEASIBLE)

    cdef double measure_gap(self, bint is_whole, bint is_reported) except? -1:
        if self.known_gap >= 0:
            return self.known_gap
        return self.gap.measure(self.state.here.g, is_whole, is_reported)
