from pvmin._core.linalg.vectors cimport idx
from pvmin._core.measure.differences cimport Differences
from pvmin._core.measure.gap cimport Gap
from pvmin._core.measure.probe cimport Probe
from pvmin._core.problem.evaluator cimport Point
from pvmin._core.qp.subproblem cimport Step, Subproblem
from pvmin._core.step.secant cimport Secant
from pvmin._core.step.solver cimport StepSolver


# What a measurement is to reach, in units of f.
cdef struct Accuracy:
    # The most that f may still lose.
    double tolerance
    # The typical f, and the rise that each bracket aims at.
    double typical, rise


cdef class Curvature(Probe):
    # None if the user gives every derivative.
    cdef Differences differences
    cdef Gap gap
    cdef Secant secant
    # The gradient at x + p, which is g + H p; and H s for the last direction s.
    cdef double* residual
    cdef double* change
    # What the rows, the bounds and their errors leave of the residual.
    cdef double* unexplained
    # For each variable, the curvature that the directions so far show it to have at least.
    cdef double* squares
    # The findings: the reduction along p, the least sum of that and the gap at x + p, and the directions that they
    # took.
    cdef double reduction, bound
    cdef idx directions
    # Whether that gap is small, so that p is all there is to gain.
    cdef bint is_complete
    # Whether the frame of the differences has proved too skewed to measure in.
    cdef bint needs_new_frame
    # A step along which values belied the gradients; or NULL.
    cdef double* rough
    cdef bint is_rough, is_walled

    cdef int begin(self, Point at, Step step) except -1
    cdef int measure(self, StepSolver solver, Point at, Subproblem subproblem, Step step, Accuracy accuracy,
                     double limit) except -1
    cdef double take_up_survey(self, Subproblem subproblem, Accuracy accuracy) except -1
    cdef double residual_gap(self, Subproblem local, const double* explained, Accuracy accuracy) except? -1
    cdef double aim_downhill(self, StepSolver solver, Subproblem local, double rise) except? -1
    cdef bint bracket(self, Subproblem subproblem, Accuracy accuracy) except -1
    cdef double tilt(self, Subproblem subproblem) noexcept
    cdef bint is_flat(self) except -1
    cdef bint find_secant(self, StepSolver solver) except -1
    cdef double amend_slope(self, Point at, Subproblem subproblem) except? -1
    cdef double way_down(self, double slope) noexcept
    cdef double least_along(self, double slope) noexcept
    cdef bint finds_saddle(self, StepSolver model, Point at, Subproblem subproblem, Step step, Accuracy accuracy,
                           bint is_thorough) except -1
