from pvmin._core.linalg.vectors cimport idx
from pvmin._core.measure.curvature cimport Accuracy, Curvature
from pvmin._core.measure.differences cimport Differences
from pvmin._core.measure.gap cimport Gap
from pvmin._core.measure.smoothness cimport Smoothness
from pvmin._core.measure.subgradients cimport Subgradients
from pvmin._core.method.trend cimport Journey, Stagnation
from pvmin._core.problem.evaluator cimport Derivatives, Evaluator, Lagrangian, Point
from pvmin._core.problem.magnitudes cimport Noise, Scales
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.qp.subproblem cimport Step, Subproblem
from pvmin._core.step.acceptance cimport Acceptance
from pvmin._core.step.bundle cimport Bundle
from pvmin._core.step.line_search cimport LineSearch
from pvmin._core.step.linearization cimport Linearization
from pvmin._core.step.metric cimport Metric
from pvmin._core.step.pricing cimport Pricing
from pvmin._core.step.secants cimport Secants
from pvmin._core.step.solver cimport StepSolver

cdef enum Verdict:
    # A check has no objection, or a remedy does not apply.
    PASS

    # What the loop can be asked to do.
    SUCCEED, FAIL
    TAKE_STEP, GO_TO_LOWER, GO_TO_BEST
    SCAN, MEASURE_NOISE, MEASURE_CURVATURE, JUDGE_STALL
    USE_CENTRAL, USE_DENSE, DROP_HESSIAN, RESET_MODEL, RESET_ALL
    RESTORE, RESUME
    CUT, DROP_CUTS, NULL_STEP, WIDEN, RENEW_CUTS, LOWER_CUTS

    # Objections to x. The run goes on; if it cannot, the last one is its message.
    OBJECTIONS
    NOT_FEASIBLE, MAY_FALL, ABOVE_GAP_TOL, TOO_NOISY, KEEPS_FALLING, WRONG_JAC, JUMPS, STAGNATES, KINKS


cdef class Run:
    cdef object problem, settings
    cdef double tol
    # Negative if there is none.
    cdef double gap_tol
    # The option `accuracy`, or 0.
    cdef double accuracy_share
    # Whether x may go to a point that no step has led to. Over an oracle it may not, since its weights would be lost.
    cdef bint may_leap

    cdef Polyhedron polyhedron
    cdef Evaluator evaluator
    cdef Lagrangian lagrangian
    cdef Scales scales
    cdef Noise noise
    cdef Linearization linearization
    cdef Acceptance acceptance
    cdef LineSearch search
    # The quasi-Newton model, and what solves the subproblem: the same, or the user's Hessian on top of it.
    cdef StepSolver model, solver
    cdef Pricing pricing
    # `differences` is `derivatives`, or None if the user gives them all.
    cdef Derivatives derivatives
    cdef Differences differences
    # Once a kink has been met, these are the model and the derivatives, if cuts are affordable; else they are None.
    cdef bint has_kink
    cdef Bundle bundle
    cdef Subgradients subgradients
    cdef Gap gap
    cdef Stagnation stagnation
    cdef Journey journey
    # The probes are made when they are first needed.
    cdef Curvature made_curvature
    cdef Smoothness made_smoothness

    cdef Point iterate
    cdef Subproblem subproblem
    cdef Step step
    # Konnov's gap at the iterate, with the error of differences; or inf if it was not worth measuring.
    cdef double plain_gap, gap_per_slope
    # The value at which the noise and the curvature were last measured, or nan.
    cdef double noise_value, curvature_value
    # The value at which cuts were last dropped; and that at which they took over from a stall, or nan.
    cdef double alarm_value, stall_value
    # Whether no step gets anywhere, so that the checks are to judge x as it is.
    cdef bint is_stalled
    # Whether f was falling without end at the lowest feasible iterate.
    cdef bint is_falling
    # Whether f has been clearly below 0 at a feasible iterate.
    cdef bint was_negative
    # The stages of pricings that have been replaced, and the times that x has leapt or cuts were dropped.
    cdef idx earlier_stages, leaps, false_alarms

    cdef int assemble(self, bint is_dense, bint uses_hessian, Metric metric, Secants secants) except -1
    cdef bint needs_gauss_newton_products(self, bint is_dense) except -1
    cdef Pricing pricing_for(self, StepSolver solver)
    cdef Curvature curvature(self)
    cdef Smoothness smoothness(self)
    cdef bint is_dense(self) noexcept
    cdef bint may_be_dense(self) noexcept
    cdef bint may_cut(self) noexcept
    cdef double value(self) noexcept
    cdef double progress(self) noexcept
    cdef double typical(self) noexcept
    cdef double tolerance(self) except -1
    cdef Accuracy accuracy(self) except *
    cdef double negligible(self) noexcept
    cdef bint promises_little(self) noexcept
    cdef bint knows_curvature(self) except -1
    cdef bint has_measured_a_fall(self) except -1
    cdef bint knows_noise(self) noexcept
    cdef idx false_alarms_here(self) noexcept
    cdef double measure_local_gap(self) except? -1
    cdef double measure_plain_gap(self) except? -1
