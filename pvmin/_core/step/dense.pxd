from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._core.qp.active_set cimport ActiveSet
from pvmin._core.qp.subproblem cimport Step, Subproblem
from pvmin._core.step.secant cimport Secant
from pvmin._core.step.solver cimport StepSolver


cdef class Dense(StepSolver):
    cdef ActiveSet active
    # The model is ``root.T @ root``. Both it and its inverse are upper triangular, in rows of that width.
    cdef idx width
    cdef double* root
    cdef double* inverse
    cdef double* own_diagonal
    # The first `conjugated` secants, each as s and y, and how many had been added before them.
    cdef double* conjugate
    cdef idx conjugated, oldest
    cdef double* block
    cdef double* u
    cdef double* work
    cdef double* s
    cdef double* y
    # While it is not settled, the model is rebuilt on the newest diagonal after each step.
    cdef bint is_settled, is_stale

    cdef int refresh(self) except -1
    cdef void seed(self) noexcept
    cdef void replay(self) noexcept
    cdef void conjugate_secants(self) noexcept
    cdef void update_root(self, Secant secant) noexcept
    cdef double norm(self, const double* s) noexcept
    cdef int load(self, ActiveSet active, Rows rows, idx m, idx extras) except -1
    cdef bint minimize_independent(self, Subproblem subproblem, flag* is_implied) except -1
    cdef idx most_cancelled(self, Subproblem subproblem, double* violation) noexcept
    cdef bint minimize(self, Subproblem subproblem, bint is_elastic, const flag* is_implied) except -1
    cdef void read_step(self, Subproblem subproblem, Step step) noexcept
