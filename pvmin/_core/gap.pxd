from pvmin._core.state cimport State
from pvmin._core.vectors cimport idx
from pvmin._core.workspace cimport Workspace


cdef class Gap:
    cdef Workspace space
    cdef State state
    cdef double* reduced
    cdef double* down
    cdef double* up
    cdef double* keys
    cdef double* weights
    # How far the tangent plane rises within the set along its steepest edge.
    cdef double rise

    cdef double measure(self, const double* g, bint is_whole, bint is_reported) except? -1
    cdef double reprice(self, idx i, double multiplier) noexcept
