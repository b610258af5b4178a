from pvmin._core.problem.part cimport Part


cdef int probe(Part part, const double* x, const double* lower, const double* upper) except -1
cdef int revise(Part part, const double* x, const double* lower, const double* upper) except -1
cdef bint holds_at_extremes(Part part, const double* x, const double* lower,
                            const double* upper) except -1
