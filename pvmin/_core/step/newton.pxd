from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.qp.active_set cimport ActiveSet
from pvmin._core.qp.subproblem cimport Step, Subproblem


cdef class Newton:
    cdef Workspace space
    cdef idx n
    # The Hessian is their sum; see `Products`.
    cdef list terms
    cdef ActiveSet active
    # Each variable's place in the working set, counted from 1; or 0.
    cdef idx* place

    cdef void use(self, list terms) noexcept
    cdef int times(self, Step step, const double* d, double* out) except -1
    cdef bint is_affordable(self, Subproblem subproblem) except -1
    cdef Rows restrict_rows(self, Subproblem subproblem)
    cdef bint factor(self, Subproblem subproblem) except -1
    cdef bint solve(self, Subproblem subproblem, Step step) except -1
