from pvmin._core.linalg.normal cimport NormalEquations
from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._core.qp.projection cimport Projection


cdef class Coupled(Projection):
    cdef NormalEquations equations
    # After the variables come the slacks and the elastic variables: `total` entries in all.
    cdef idx total
    # For each of those, the place of its row. Its entry there is -1.
    cdef idx* home
    cdef double* point
    cdef double* price
    cdef double* masked
    cdef idx* kinked
    cdef flag* factored
    cdef double factored_damping
    cdef idx factorizations
    # The length of the first guess at the step, beside which a residual is judged.
    cdef double pull
    # For each row, in the factor's order.
    cdef double* goal
    cdef double* rounding
    cdef double* full
    cdef double* residual
    cdef double* change
    cdef double* dual
    cdef double* diagonal

    cdef void times(self, const double* v, double* out) noexcept
    cdef void transposed(self, const double* multiplier, double* out) noexcept
    cdef bint factor(self, const double* weight, double damping, bint is_interior) except -1
    cdef bint factor_face(self, double damping) except -1
    cdef double duality_gap(self) noexcept
    cdef double newton(self, bint is_finishing) except -1
    cdef double search(self, double slope) except? -1


cdef bint follow_central_path(Coupled rows) except -1
