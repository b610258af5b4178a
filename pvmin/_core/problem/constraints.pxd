from pvmin._core.limits cimport Limits
from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._core.linalg.workspace cimport Workspace


cdef class Constraints:
    cdef Workspace space
    cdef Limits limits
    cdef object problem
    cdef readonly object system, linear
    # For each constraint, its `Part`, or None for a matrix; and the parts by their kind.
    cdef readonly list parts
    cdef list straight, curved
    # The nonlinear rows: `count` of them, of which `differenced` have no jac.
    cdef readonly idx count
    cdef idx n, differenced, total
    cdef double* low
    cdef double* high
    cdef flag* keep_feasible
    # Each one's number among all the rows, and the numbers of those without jac.
    cdef idx* number
    cdef idx* without_jac
    cdef bint reads_state, keeps_any
    cdef Rows block
    # How large x has grown, and how large it may grow before it can pass a side that is left out.
    cdef double reached, horizon

    cdef int assemble(self) except -1
    cdef int verify(self, const double* x) except -1
    cdef int evaluate(self, const double* x, double* out, bint everything) except -1
    cdef int differentiate(self, const double* x, const double* slopes, Rows out) except -1
    cdef bint keeps(self, const double* values) noexcept
    cdef bint stop_keeping_broken(self, const double* values) noexcept
