from pvmin._core.linalg.vectors cimport idx
from pvmin._former.state cimport State


cdef class Gap:
    cdef State state
    # These last for one measurement.
    cdef double* reduced
    # How far variable j can go down, at 2 * j, and then up. The sign of a slope picks one without a branch.
    cdef double* room
    cdef double* keys
    cdef double* weights
    # How far the tangent plane rises within the set along its steepest edge.
    cdef double rise

    cdef double measure(self, const double* g, bint is_whole, bint is_reported) except? -1
    cdef double reprice_short(self, idx i) noexcept
    cdef double reprice(self, idx i, double multiplier) noexcept
