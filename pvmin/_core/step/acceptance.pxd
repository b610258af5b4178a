from pvmin._core.linalg.vectors cimport idx
from pvmin._core.problem.evaluator cimport Point
from pvmin._core.problem.magnitudes cimport Noise
from pvmin._core.qp.subproblem cimport Step, Subproblem
from pvmin._core.step.linearization cimport Linearization
from pvmin._core.step.secant cimport Secant
from pvmin._core.step.solver cimport StepSolver


cdef class Acceptance:
    cdef Noise lagrangian_noise
    # Of the measure that this step is to reduce: its slope along the step, its noise, and the share of the
    # tangent's fall that is enough.
    cdef double slope, noise, sufficient
    # The cap on a step, in sizes of x.
    cdef double longest
    # The shortest that one backtrack may leave of a step.
    cdef double deepest_cut
    # Whether a search may go beyond the step's end; and how many second-order corrections it may try.
    cdef bint may_extend
    cdef idx corrections

    cdef void begin(self, Point iterate, Step step) noexcept
    cdef double change(self, Point iterate, Point trial) noexcept
    cdef bint admits(self, Point trial) noexcept
    cdef bint is_stranded(self, Point iterate, Point trial) noexcept
    cdef const double* correct(self, StepSolver solver, Subproblem subproblem, Step step, Point iterate, Point trial,
                               double length) except? NULL
    cdef void accept(self, Point iterate, Point trial, double length) noexcept
    cdef void stiffen(self, Secant secant, Step step, double length) noexcept
    cdef bint ends_mode(self, Point iterate, Step step) noexcept
    cdef void begin_mode(self, Point iterate) noexcept
    cdef void review(self, Point at) noexcept


cdef class Funnel(Acceptance):
    cdef Linearization linearization
    cdef Step corrected
    # The most violation that a trial point may have, and the iterate's.
    cdef double width, violation
    # Whether this step is to reduce the violation, and not f.
    cdef bint reduces_violation
    # f at the last reset.
    cdef double reset_value
    # The violation at which restoration ends, and its share of that at which it began.
    cdef double target, target_share
    # The steps in a row that have done little for the violation.
    cdef idx poor_steps

    cdef bint is_outgrown(self, Point at) noexcept
    cdef void reset(self, Point at, double least) noexcept
    cdef double distance(self, Point at, const double* x, idx i) noexcept
