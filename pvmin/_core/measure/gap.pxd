from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport idx
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.qp.subproblem cimport Subproblem
from pvmin._core.step.pricing cimport Pricing


cdef class Gap:
    cdef Polyhedron polyhedron
    # Whether the last figure rests on where an open side was put.
    cdef bint is_local
    # These last for one measurement.
    cdef Rows rows
    cdef double* reduced
    # How far variable j can go down, at 2 * j, and then up. The sign of a slope picks one without a branch.
    cdef double* room
    cdef double* keys
    cdef double* weights

    cdef double measure(self, Subproblem subproblem, const double* multiplier, const double* reach,
                        const double* error) except? -1
    cdef double measure_known(self, Subproblem subproblem, const double* multiplier, Pricing pricing) except? -1
    cdef double reprice_short(self, idx i) noexcept
    cdef double reprice(self, idx i, double multiplier) noexcept
