from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.limits cimport Limits
from pvmin._core.problem.evaluator cimport Evaluator, Point
from pvmin._core.problem.magnitudes cimport Diagonal
from pvmin._core.qp.subproblem cimport Step, Subproblem
from pvmin._core.step.metric cimport Metric
from pvmin._core.step.secant cimport Secant
from pvmin._core.step.secants cimport Secants


cdef class StepSolver:
    cdef Workspace space
    cdef Evaluator evaluator
    cdef Limits limits
    cdef idx n
    cdef Metric metric
    cdef Secants secants
    # Whether its faces did not settle, as when many near-equal variables come in at once.
    cdef bint is_crowded
    # Whether the model is built on the residuals' Jacobian.
    cdef bint needs_residuals
    # Whether the model is the user's whole Hessian, and its factor has shown it to be definite on the face.
    cdef bint is_definite

    cdef int move_to(self, Point iterate) except -1
    cdef int solve(self, Subproblem subproblem, Step step) except -1
    cdef int update(self, Secant secant, Step step, double length) except -1
    cdef const double* bend(self, Subproblem subproblem, Step step, Point iterate, Point trial,
                            double length) except? NULL
    cdef bint is_trusted(self) noexcept
    cdef int reset(self) except -1
    cdef int absorb(self, Secant secant) except -1
    cdef int rescale(self, double level) except -1
    cdef StepSolver diagonal_twin(self)
    cdef Diagonal diagonal(self) except *
    cdef int multiply(self, Step step) except -1
    cdef int price(self, Subproblem subproblem, Step step, double* reduced) except -1
    cdef double reach(self, double sign) except -1
    cdef int reduce(self, Secant secant) except -1
    cdef bint repays(self, Secant secant) noexcept
    cdef bint damp(self, Secant secant, Step step, double modelled) except -1


cdef inline double entry(Diagonal diagonal, idx j) noexcept:
    return diagonal.level * diagonal.shape[j]
