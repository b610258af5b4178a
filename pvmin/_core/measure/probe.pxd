from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.measure.ray cimport Ray
from pvmin._core.problem.evaluator cimport Point
from pvmin._core.qp.subproblem cimport Step, Subproblem
from pvmin._core.step.solver cimport StepSolver


cdef class Probe:
    cdef Workspace space
    cdef Ray ray
    cdef idx n, draws
    # Its own gradient, the step for that, and the step's direction over all the variables.
    cdef double* cost
    cdef Step step
    cdef double* direction
    # A finding: a point at which the Lagrangian is lower, and by how much; or 0.
    cdef double* lower
    cdef double fall

    cdef void draw_push(self, StepSolver solver, Subproblem subproblem, double rise, double* push) except *
    cdef bint aim_at_cost(self, StepSolver solver, Subproblem subproblem) except -1
    cdef bint aim_at_random(self, StepSolver solver, Subproblem subproblem, double rise) except -1
    cdef bint aim_at_every_digit(self, StepSolver solver) except -1
    cdef int follow(self, double t, double tilt, double least) except -1
    cdef bint falls_onward(self, Point at, const double* earlier, double least) except -1
    cdef bint is_level(self, Point at, const double* earlier, double pace) except -1
    cdef double distant_change(self, StepSolver model, Point at, Subproblem subproblem) except -1
