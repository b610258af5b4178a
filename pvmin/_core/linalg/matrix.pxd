cimport cython

from pvmin._core.linalg.vectors cimport flag, idx

cdef enum:
    # What a row stands for. From 0 up, it linearizes that nonlinear constraint.
    LINEAR = -1
    OBJECTIVE_CUT = -2


@cython.final
cdef class Rows:
    cdef idx n, m, row_room, entry_room
    cdef idx* starts
    cdef idx* column
    cdef double* value
    # Whether all values are known to be the same, as in sums.
    cdef bint is_constant
    # The arrays that hold `column` and `value`, if they are borrowed.
    cdef object lender
    # The limits on each row's product with a step, and the miss that is only rounding.
    cdef double* below
    cdef double* above
    cdef double* rounding
    # The most that a multiplier may be; beyond it the row is elastic and gives way.
    cdef double* penalty
    cdef double* multiplier
    cdef idx* origin
    # Which of the first `ranked` rows are equalities that the others imply.
    cdef idx ranked
    cdef flag* is_redundant

    cdef int reserve(self, idx rows, idx entries) except -1
    cdef void borrow(self, object column, object value) noexcept
    cdef int add(self, idx count, const idx* column, const double* value, idx origin) except -1
    cdef int add_dense(self, const double* value, idx origin) except -1
    cdef int add_from(self, Rows other, idx i, idx origin) except -1
    cdef double times(self, idx i, const double* x) noexcept nogil
    cdef double measure(self, idx i, const double* x, double* terms) noexcept nogil
    cdef void measure_first(self, idx m, const double* x, double* values, double* terms) noexcept nogil
    cdef double measure_long(self, idx i, const double* x, double* terms) noexcept nogil
    cdef void accumulate(self, idx i, double factor, double* out) noexcept nogil
    cdef void subtract(self, const double* v, const double* multiplier, double* out) noexcept nogil
    cdef bint is_disjoint(self) except -1
    cdef int transpose(self, const idx* order, Rows columns) except -1
    cdef object compressed(self)


cpdef object compress(object matrix)
cpdef object compress_returned(str name, object matrix)
