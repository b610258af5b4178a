from pvmin._core.limits cimport Limits
from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._core.linalg.workspace cimport Workspace


cdef class Projection:
    cdef Workspace space
    cdef Limits limits
    cdef Rows rows
    # The open variables, in the order of the arrays below.
    cdef idx count, m, room
    cdef idx* variable
    cdef double* weight
    cdef double* lower
    cdef double* upper
    cdef double* target
    cdef double* step
    cdef flag* free
    # For each row: the multiplier that `target` already allows for, the projection's own, and the
    # step's product with the row.
    cdef double* base
    cdef double* shift
    cdef double* moved
    # The cost of the step that the elastic rows add.
    cdef double elastic_cost
    # By how much the cost of the step may exceed the least, by duality.
    cdef double shortfall

    cdef void follow(self, Rows rows) noexcept
    cdef int reserve(self, idx count) except -1
    cdef int load(self, idx count, idx* variables) except -1
    cdef bint holds(self, idx count, const idx* variables) noexcept
    cdef int weigh(self) except -1
    cdef bint project(self) except -1
    cdef int fit(self, const double* v, double* multiplier) except -1
    cdef void subtract(self, const double* v, const double* multiplier, double* out) noexcept
    cdef int subtract_normal_part(self, idx k, const double* vectors, double* gram) except -1


cdef double balance(idx n, const double* z, const double* weight, const double* a,
                    const double* lower, const double* upper, double goal, double t,
                    double least, double most) noexcept nogil
