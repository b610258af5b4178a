from pvmin._core.linalg.vectors cimport idx
from pvmin._core.problem.evaluator cimport Lagrangian
from pvmin._core.qp.subproblem cimport Step, Subproblem
from pvmin._core.step.newton cimport Newton
from pvmin._core.step.pricing cimport Pricing
from pvmin._core.step.secant cimport Secant
from pvmin._core.step.solver cimport StepSolver


cdef class Hessian(StepSolver):
    cdef object products
    cdef Lagrangian lagrangian
    # What takes the steps on the quadratic model, and their own subproblem, in which x is their sum.
    cdef StepSolver inner
    cdef Pricing pricing
    cdef Newton newton
    cdef Subproblem local
    cdef Step move
    cdef Secant secant
    cdef double* x
    cdef double* g
    cdef double* lower
    cdef double* upper
    # The last move, and the Hessian's product with it.
    cdef double* d
    cdef double* change
    # The variables that the sum of the moves ranges over.
    cdef idx* moved
    # The point and the multipliers for which the user's function was last called.
    cdef tuple asked
    # It rises when a step belies the Hessian, and falls when one bears it out.
    cdef idx doubt

    cdef int begin(self, Subproblem subproblem, Step step) except -1
    cdef double descend(self, double gained, bint is_exact) except -1
    cdef void shift_rows(self) noexcept
    cdef int sum_up(self, Subproblem subproblem, Step step) except -1
