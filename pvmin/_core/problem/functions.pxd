from pvmin._core.limits cimport Limits
from pvmin._core.linalg.vectors cimport idx


cdef class Gradient:
    cdef double* g
    # What holds those numbers.
    cdef object array


cdef class Functions:
    cdef object fun, jac, partial, mapper
    cdef tuple args
    cdef Limits limits
    cdef idx n, nfev, njev, npartial, nit, nstages, restarts
    cdef bint is_paired, has_jac, is_differenced, is_closing

    cdef int spend(self, idx calls) except -1
    cdef double value(self, const double* x, Gradient gradient) except? -1
    cdef list values(self, list points)
    cdef int gradient(self, const double* x, Gradient out) except -1
    cdef int partials(self, const double* x, idx count, const idx* indices, double* out) except -1
    cdef void count_gradient(self) noexcept
    cdef void close(self) noexcept


cdef object call(object function, idx n, const double* x, tuple args)
cdef object numbers(object answer)
cdef double read_value(object answer) except? -1
cdef int read_vector(str name, object answer, idx size, double* out) except -1
cdef object vector(str name, object answer, idx size)
cdef str describe(object answer)
