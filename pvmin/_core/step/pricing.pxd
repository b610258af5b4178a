from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.evaluator cimport Derivatives, Point
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.qp.subproblem cimport Step, Subproblem
from pvmin._core.step.solver cimport StepSolver


cdef class Pricing:
    cdef Workspace space
    cdef StepSolver solver
    cdef Derivatives derivatives
    cdef Polyhedron polyhedron
    # The working set, and how many variables could be in it.
    cdef idx n, count, movable
    cdef idx* variable
    # The stages that this pricing has begun.
    cdef idx stages
    # Whether every derivative at the iterate is known; if not, `known` says which are.
    cdef bint is_complete
    cdef flag* known
    # Whether the working set is expected to stay as it is for some steps.
    cdef bint is_mid_stage

    cdef int admit(self, Subproblem subproblem, Step step) except -1
    cdef bint stage_over(self, Subproblem subproblem, Step step) except -1
    cdef bint owes_scan(self, Subproblem subproblem, Step step) except -1
    cdef int scan(self, Point at, Subproblem subproblem, Step step, double margin) except -1
    cdef bint differentiate(self, Point trial, Point iterate, Step step, double length) except -1
    cdef int arrive(self, Step step, double length, idx arrivals) except -1
    cdef idx support(self, const double* x) except -1
    cdef void admit_all(self) noexcept


cdef class WholePricing(Pricing):
    # For each variable: 0 off its bounds, and nan if it is fixed. At a bound, the way inwards, of
    # length 1 in the metric's shape. Only the working set moves, so only its entries are renewed.
    cdef double* inward
    # A stage lasts while the predicted reduction is above `delta`, which shrinks by `nu` twice.
    cdef double delta, nu
    # How many variables have met a bound since the last scan.
    cdef idx dropped
    # Whether the last step took a variable from one bound to the other.
    cdef bint has_swapped
    # Whether the last scan was a final one, at the iterate.
    cdef bint is_final

    cdef idx renew(self, Subproblem subproblem) noexcept
    cdef double select(self, const double* reduced, double steepest, double* slope) noexcept
    cdef int admit_passing(self, Subproblem subproblem, Step step) except -1


cdef class PartialPricing(Pricing):
    # The least reduction that a pair must promise, the least weight of a donor, and their factor.
    cdef double delta, epsilon, nu
    cdef bint keeps_whole_face
    # What the last gradient needed of each variable.
    cdef flag* wanted
    # What each variable's pair promised when last scored. It is negative if the bound holds.
    cdef double* score
    cdef double* reduced
    # The derivatives that this stage has paid for, and those that are unknown at the iterate.
    cdef idx spent, skipped

    cdef bint measure(self, Point at) except -1
    cdef void choose(self, Point trial, Step step) noexcept
    cdef double weight(self, const double* x, idx j) noexcept
    cdef double promise(self, const double* x, idx j) except? -1
    cdef int complete(self, Point at, Subproblem subproblem, Step step, bint is_final) except -1
