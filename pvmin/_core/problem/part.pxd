from pvmin._core.limits cimport Limits
from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._core.linalg.workspace cimport Workspace

cdef extern from *:
    # A linear function may stray by this many times its rounding.
    const double LINEARITY "64.0"


cdef class Part:
    cdef Workspace space
    cdef Limits limits
    cdef readonly object constraint
    cdef object fun, jac
    # With a pattern or steps of its own: its `Groups` of columns; and its `OwnDifferences`, which stand in for jac.
    cdef object groups, differences
    cdef tuple args
    cdef str name
    # Its number of rows, how many of them are not linear, and the first one's place among all
    # the nonlinear rows.
    cdef readonly idx size, curved
    cdef idx n, first
    cdef double* low
    cdef double* high
    cdef double* value
    # The linear rows are ``matrix @ x + constant``, to within `noise`.
    cdef flag* is_linear
    cdef Rows matrix
    cdef double* constant
    cdef double* noise
    # How many rows never changed while probed, as one that reads what fun has stored.
    cdef idx unmoved
    cdef int revisions
    cdef idx nfev, njev
    # The size of its values so far, and the size at which they may pass a side that is left out.
    cdef double reached, horizon

    cdef int evaluate(self, const double* x, double* out) except -1
    cdef int try_at(self, const double* x, double* out) except -1
    cdef int difference_alone(self, object x0, object lower, object upper) except -1
    cdef bint has_jacobian(self) noexcept
    cdef int differentiate(self, const double* x, Rows out) except -1
    cdef bint follows(self, idx i, const double* x, double value, double more) noexcept
    cdef int verify(self, const double* x) except -1
    cdef void leave_out(self, double side) noexcept
    cdef int watch_sides(self, const double* x) except -1
