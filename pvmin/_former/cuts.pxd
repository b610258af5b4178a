from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._former.state cimport Point, State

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
    # Where it was taken, and the function's value and gradient there, and its relative error.
    cdef double* points
    cdef double* values
    cdef double* gradients
    cdef double* inaccuracy
    # Its linearization error at the iterate, its last multiplier, and the rounds since it had one.
    cdef double* errors
    cdef double* multipliers
    cdef idx* idle
    # How far its function has been seen to curve away from it.
    cdef double* concavity
    cdef bint has_concavity
    # A retired cut bounds nothing, and only shapes the metric.
    cdef flag* is_retired
    # The usual size of the slope along each variable.
    cdef double* slopes
    # How many have been added in all.
    cdef idx added

    cdef int add(self, idx owner, Point at, double inaccuracy) except -1
    cdef void drop(self, idx k) noexcept
    cdef double error_at(self, idx k, const double* x, double value, double* slack) noexcept
    cdef double distance(self, idx k, const double* x) noexcept
    cdef void compare(self, idx k, const double* x, double value) noexcept
    cdef double value_at(self, idx k, Point at) noexcept
    cdef double downshift(self, idx k, Point at) noexcept
    cdef int pose(self) except -1
    cdef void read_multipliers(self) noexcept
