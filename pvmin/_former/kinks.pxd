from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._former.evidence cimport Evidence
from pvmin._former.state cimport State


cdef class Kinks:
    cdef Workspace space
    cdef State state
    cdef Evidence evidence
    # The steps that no parabola explains, and how many of them call for a test.
    cdef idx odd_steps, patience
    # Whether the last test met noise or a jump instead.
    cdef bint is_noisy
    cdef double noise
    # For f and each nonlinear row.
    cdef flag* is_kinked

    cdef bint suspects(self, double length) noexcept
    cdef bint explains_stall(self, bint is_idle) except -1
    cdef bint has_sign(self) noexcept
    cdef bint lies_at_x(self) except -1
    cdef bint jac_jumps(self, double rise) except -1
    cdef bint slope_differs(self, double rise) except -1
    cdef bint confirms(self, const double* step, double length) except -1
