from pvmin._core.state cimport Point, State
from pvmin._core.vectors cimport idx
from pvmin._core.workspace cimport Workspace

cdef enum:
    OBJECTIVE = -1


cdef class Cuts:
    cdef Workspace space
    cdef State state
    cdef idx count, capacity
    # For each cut: the nonlinear row that it bounds, or the objective; and whether it lies under
    # that function (1) or over it (-1).
    cdef idx* owner
    cdef double* sense
    # Where it was taken, and the function's value and gradient there.
    cdef double* points
    cdef double* values
    cdef double* gradients
    # Its linearization error at the iterate, its last multiplier, and the rounds since it had one.
    cdef double* errors
    cdef double* multipliers
    cdef idx* idle
    # For each nonlinear row, and the objective at -1: how far it has been seen to curve the wrong way.
    cdef double* concavity

    cdef int add(self, idx owner, Point at) except -1
    cdef void drop(self, idx k) noexcept
    cdef double error_at(self, idx k, Point at, double* terms) noexcept
    cdef double distance(self, idx k, Point at) noexcept
    cdef void check(self, Point at) noexcept
    cdef double downshift(self, idx k, Point at) noexcept
    cdef int pose(self) except -1
    cdef void read_multipliers(self) noexcept
