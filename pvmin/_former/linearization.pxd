from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._former.model cimport Correction
from pvmin._former.state cimport Point, State


cdef class Linearization:
    cdef Workspace space
    cdef State state
    # How much each nonlinear row changes when every variable moves by its size.
    cdef double* scale
    # Its first scale, or its largest distance from a side if that is more.
    cdef double* spread
    # A violated row's penalty is this multiple of what f could gain by the same move.
    cdef double strictness, first_scale
    # The weighted violation at the iterate, and the part of it that the step leaves.
    cdef double violation, remaining
    cdef bint is_feasible
    # Whether the step takes a fair share off the violations, whatever their weights.
    cdef bint is_closing_in

    cdef int renew(self, Point at) except -1
    cdef double least_scale(self) noexcept
    cdef void aim_inside(self, double spare) noexcept
    cdef void weigh(self, Correction correction) noexcept
    cdef double left_by_step(self, idx row) noexcept
    cdef double excess(self, Point point) noexcept
    cdef bint strands(self, Point trial) noexcept
    cdef double distance(self, Point point, idx i) noexcept
    cdef bint correct(self, Correction correction, Point trial, double length, double* out) except -1
    cdef str conflict(self)
