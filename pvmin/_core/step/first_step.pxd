from pvmin._core.qp.subproblem cimport Step, Subproblem
from pvmin._core.step.solver cimport StepSolver


cdef int guess_level(StepSolver solver, Subproblem subproblem, Step step, double least) except -1
