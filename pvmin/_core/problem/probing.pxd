from pvmin._core.linalg.vectors cimport idx
from pvmin._core.problem.part cimport Part


cdef class Room:
    cdef object x, sides
    cdef double* lower
    cdef double* upper
    cdef double narrowest

    cdef int keep_within(self, Part part) except -1
    cdef void narrow(self, idx count, const idx* column, const double* value, double low, double high) noexcept


cdef int probe(Part part, const double* x, const double* lower, const double* upper) except -1
cdef int revise(Part part, const double* x, const double* lower, const double* upper) except -1
cdef bint holds_at_extremes(Part part, const double* x, const double* lower,
                            const double* upper) except -1
