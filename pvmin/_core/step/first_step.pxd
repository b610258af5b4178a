from pvmin._core.problem.evaluator cimport Evaluator, Point
from pvmin._core.qp.subproblem cimport Step, Subproblem
from pvmin._core.step.solver cimport StepSolver


cdef int sizes_to_follow_rows(Evaluator evaluator, Point at, double* needed) except -1
cdef int guess_level(StepSolver solver, Subproblem subproblem, Step step, double least) except -1
