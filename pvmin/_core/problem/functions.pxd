from pvmin._core.limits cimport Limits
from pvmin._core.linalg.vectors cimport idx


cdef class Gradient:
    cdef double* g
    # What holds those numbers.
    cdef object array
    # For least squares: the residuals and their Jacobian here, or None.
    cdef object residuals, residual_jacobian


cdef class Functions:
    cdef object fun, jac, partial, mapper
    cdef tuple args
    cdef Limits limits
    cdef idx n, nfev, njev, npartial
    cdef bint is_paired, has_jac, is_differenced, is_least_squares, is_closing
    # For least squares: the residuals and the Jacobian that were returned last, or None.
    cdef object residuals, jacobian
    # What the workers have answered ahead of time, by the bytes of x; or None.
    cdef dict foreseen

    cdef int spend(self, idx calls) except -1
    cdef double value(self, const double* x, Gradient gradient) except? -1
    cdef double read(self, object answer, Gradient gradient) except? -1
    cdef object read_gradient(self, object answer, Gradient out)
    cdef list foresee(self, list points)
    cdef void drop_foreseen(self) noexcept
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
