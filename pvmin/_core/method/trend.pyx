"""What a run's history shows: that its steps get nowhere, or that f falls without end."""

from libc.math cimport INFINITY, fabs, log

from pvmin._core.linalg.vectors cimport copy, idx, larger
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.qp.subproblem cimport Step

# Steps within the noise that are no longer chance. Cheap steps of a limited memory, which exact slopes guide, get more.
cdef const idx PATIENCE = 4, LONG_PATIENCE = 40
# Cuts need so many steps to gain anything, and so many more for each variable.
cdef const idx CUT_PATIENCE = 50, CUT_PATIENCE_PER_VARIABLE = 10
# A convergent run halves its predicted reduction within this many steps, and so many more for each variable.
cdef const idx LONGEST_WAIT = 2000, WAIT_PER_VARIABLE = 30
# The trapezoid rule misses by this share across a kink, and far less without; so many times the noise is no accident.
cdef const double ODD = 0.1, ODD_NOISE = 1e4
# A step that was cut to this length calls for a look at once.
cdef const double COLLAPSED = 1e-12
cdef const idx FIRST_ODD_PATIENCE = 4

# A milestone is passed whenever x has grown by this factor; the first is that far out.
cdef const double MILESTONE = 100, FAR = 1e4
# f has not levelled off if it still falls by this share of what it did, for each factor by which x grows.
cdef const double UNDIMINISHED = 0.5
# The growth of x over which such a fall counts as endless: if the run could go on, and if it cannot.
cdef const double ENDLESS = 1e50, ENDLESS_IF_STOPPED = 1e8
# Beyond this, squares overflow.
cdef const double TOO_FAR = 1e150, TOO_LOW = -1e300


cdef class Stagnation:
    def __init__(self, idx n, bint is_patient):
        self.patience, self.longest_wait = (
            LONG_PATIENCE if is_patient else PATIENCE,
            LONGEST_WAIT + WAIT_PER_VARIABLE * n,
        )
        self.lowest, self.recent, self.odd_patience = INFINITY, INFINITY, FIRST_ODD_PATIENCE

    cdef void wait_for_cuts(self, idx n) noexcept:
        self.patience = CUT_PATIENCE + CUT_PATIENCE_PER_VARIABLE * n

    cdef void note(self, bint has_fallen, double reduction) noexcept:
        """Within the noise, a step counts only if the predicted reduction has reached a new low."""
        if has_fallen or reduction < self.recent / 2:
            self.idle, self.recent = 0, reduction
        else:
            self.idle += 1
        if reduction < self.lowest / 2:
            self.waited, self.lowest = 0, reduction
        else:
            self.waited += 1

    cdef bint is_idle(self) noexcept:
        return self.idle >= self.patience

    cdef bint is_endless(self) noexcept:
        return self.waited > self.longest_wait

    cdef void forgive(self) noexcept:
        """A remedy has been applied."""
        self.idle = 0

    cdef bint suspects_kink(
        self, double miss, double curvature, double progress, double noise, bint is_odd, double length
    ) noexcept:
        """On a smooth function the trapezoid rule becomes exact as the steps shrink. Each alarm doubles the
        patience."""
        self.odd += is_odd or miss > ODD * fabs(curvature) + ODD_NOISE * noise and fabs(curvature) < ODD * progress
        if self.odd < self.odd_patience and not (length < COLLAPSED and miss > ODD_NOISE * noise):
            return False
        self.odd, self.odd_patience = 0, 2 * self.odd_patience
        return True


cdef class Journey:
    def __init__(self, idx n, double reach, double value):
        self.n, self.space = n, Workspace()
        self.first_reach = self.reach = self.reaches[0] = self.reaches[1] = reach
        self.first_value = self.value = self.values[0] = self.values[1] = value

    cdef int note(self, Step step, const double* before, const double* x, double f) except -1:
        """x has moved, within the step's variables if there is one."""
        cdef idx k
        self.reach, self.value = 0, f
        for k in range(self.n if step is None else step.count):
            self.reach = larger(self.reach, fabs(x[k if step is None else step.variable[k]]))
        if self.reach > MILESTONE * self.reaches[1]:
            self.reaches[0], self.values[0] = self.reaches[1], self.values[1]
            self.reaches[1], self.values[1] = self.reach, f
        if self.waypoint == NULL and self.reach > FAR * self.first_reach:
            self.waypoint = self.space.empty(self.n)
            copy(self.n, before, self.waypoint)
        return 0

    cdef bint falls_without_end(self, bint is_stopped) noexcept:
        """Whether f, now below anything that its start suggested, has kept its pace all the way out."""
        if not (self.value < -fabs(self.first_value) and (
            self.reach > (ENDLESS_IF_STOPPED if is_stopped else ENDLESS) * self.first_reach or self.value < TOO_LOW
        )):
            return False
        return self.value < TOO_LOW or self.reaches[0] == self.first_reach or (
            (self.values[0] - self.value) / log(self.reach / self.reaches[0])
            >= UNDIMINISHED * (self.first_value - self.values[0]) / log(self.reaches[0] / self.first_reach)
        )

    cdef double least_pace(self) noexcept:
        """What f, if it has not levelled off, still loses as x grows by a factor of e."""
        return UNDIMINISHED * (self.first_value - self.value) / log(self.reach / self.first_reach)

    cdef bint is_too_far(self) noexcept:
        return self.reach > TOO_FAR
