cimport cython

from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.qp.subproblem cimport Step


@cython.final
cdef class Stagnation:
    # Steps in a row that achieved nothing, and how many are too many.
    cdef idx idle, patience
    # The lowest predicted reduction, the steps since it last halved, and how many are too many.
    cdef double lowest, recent
    cdef idx waited, longest_wait
    # Steps that the trapezoid rule has missed, and how many call for a look.
    cdef idx odd, odd_patience

    cdef void wait_for_cuts(self, idx n) noexcept
    cdef void note(self, bint has_fallen, double reduction) noexcept
    cdef bint is_idle(self) noexcept
    cdef bint is_endless(self) noexcept
    cdef void forgive(self) noexcept
    cdef bint suspects_kink(
        self, double miss, double curvature, double progress, double noise, bint is_odd, double length
    ) noexcept


@cython.final
cdef class Journey:
    cdef Workspace space
    cdef idx n
    # The largest entry of x: at the start, now, and at the last two milestones; and f at each.
    cdef double first_reach, reach
    cdef double reaches[2]
    cdef double first_value, value
    cdef double values[2]
    # An iterate from when x had first gone far, or NULL. Unlike x0, it lies on the floor of a valley.
    cdef double* waypoint

    cdef int note(self, Step step, const double* before, const double* x, double f) except -1
    cdef bint falls_without_end(self, bint is_stopped) noexcept
    cdef double least_pace(self) noexcept
    cdef bint is_too_far(self) noexcept
