cimport cython

from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.evaluator cimport Evaluator, Lagrangian, Point
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.qp.subproblem cimport Step, Subproblem
from pvmin._core.step.acceptance cimport Acceptance
from pvmin._core.step.pricing cimport Pricing
from pvmin._core.step.secant cimport Secant
from pvmin._core.step.solver cimport StepSolver

cdef enum Answer:
    # The step gives sufficient decrease; it does not, but leaves cuts; its end is out of the question; there is none.
    ACCEPTED, REJECTED, BLOCKED, NO_STEP


@cython.final
cdef class Boundary:
    cdef Workspace space
    cdef Polyhedron polyhedron
    # For each variable: the share of the way to a bound that it may go, and for how many steps in a row it has.
    cdef double* share
    cdef idx* streak
    # The streak after which it may try the bound itself; and how many have arrived safely.
    cdef idx patience, arrivals
    # The steps that have shown a curvature.
    cdef idx curved_steps
    cdef bint is_on, has_singularity

    cdef const double* fraction(self) noexcept
    cdef int hold_back(self, double share, idx patience) except -1
    cdef double held_back(self) noexcept
    cdef void release(self) noexcept
    cdef int meet_singularity(self) except -1
    cdef void before_step(self, Step step) noexcept
    cdef int after_step(self, Secant secant, Step step, double length, StepSolver solver) except -1


@cython.final
cdef class LineSearch:
    cdef Evaluator evaluator
    cdef Lagrangian lagrangian
    cdef Acceptance acceptance
    cdef Boundary boundary
    # These last for one search.
    cdef Point iterate
    cdef Step step
    cdef const double* corrected
    # The point that was accepted, and scratch.
    cdef Point trial, spare
    # How many variables it takes to a bound, and its change of the measure.
    cdef idx arrivals
    cdef double change
    # Whether the last search met a value that was not finite.
    cdef bint met_singularity

    cdef double run(self, Point iterate, Subproblem subproblem, Step step, Pricing pricing, bint is_brief) except -1
    cdef Answer try_once(self, Point iterate, Step step, Pricing pricing, double* length) except *
    cdef bint has_fallen(self) noexcept
    cdef Point exchange(self, Point iterate)
    cdef double first_length(self) noexcept
    cdef bint place(self, double length, Point point) noexcept
    cdef double change_at(self, double length, Point point) except? -1
    cdef bint falls_all_the_way(self, double length, Point point) except -1
    cdef bint bend(self, Subproblem subproblem, double length, StepSolver solver) except -1
    cdef bint try_spare(self, double length) except -1
    cdef double refine(self, double length, StepSolver solver) except -1
    cdef double slope_ratio(self) except? -1
