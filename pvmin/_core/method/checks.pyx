"""When a run has succeeded. A check only returns a verdict; the loop acts on it.

In restoration the same checks judge the violation in place of f.
"""

from libc.math cimport fabs, sqrt

from pvmin._core.linalg.precision cimport EPS
from pvmin._core.linalg.vectors cimport absolute_dot, larger, reals_of, smaller
from pvmin._core.linalg.workspace cimport contiguous
from pvmin._core.measure.curvature cimport Accuracy, Curvature
from pvmin._core.measure.smoothness cimport KINKED, SMOOTH, Texture
from pvmin._core.measure.symmetry cimport has_symmetry
from pvmin._core.method.run cimport (
    ABOVE_GAP_TOL, CUT, DROP_CUTS, GO_TO_BEST, GO_TO_LOWER, KEEPS_FALLING, KINKS, LOWER_CUTS, MAY_FALL,
    MEASURE_CURVATURE, MEASURE_NOISE, NOT_FEASIBLE, PASS, RENEW_CUTS, SCAN, SUCCEED, TOO_NOISY, WIDEN, WRONG_JAC, Run,
    Verdict,
)
from pvmin._core.qp.subproblem cimport FAILED, Step

# The steps go on until they promise less than this share of f, which is the rounding of a long sum;
# or less than so many times what the noise lets them see.
cdef const double LAST_DIGITS = 2e-14, NOISE_FLOOR = 10
# On a bounded set they go this much further, since the gap may then settle it without a call.
cdef const double GAP_IN_SIGHT = 0.01
# With more noise than this share of f and of its progress, nothing is certified.
cdef const double LOUDEST = 1e-4
# The noise of the curved rows, at their multipliers, may also reach this share of f's variation over the typical x.
cdef const double LOUDEST_ROWS = 1e-10
# Far from the start, the shares of f that all its noise may reach, and that the rounding of x alone may.
cdef const double LOUDEST_FAR_OUT = 1e-9, COARSEST_FAR_OUT = 1e-11
# The noise of a function that is exactly 0; and the share of f's variation over the typical x that is only rounding.
cdef const double LEAST_NOISE = 1e-290, QUIET = 1e-12
# By values, a large origin of x looks the same as a start at the answer. Only the unit of f can tell them apart.
cdef const double FAINT = 1e-8
# An assumed noise above so many times the rounding of f itself has to be measured.
cdef const double PLAIN_ROUNDING = 100
# A point that just misses a curved row can be lower by this share of f, if the row is degenerate.
cdef const double DEGENERATE_MISS = 1e-3
# A run that has leapt to a lower point so many times is not settling.
cdef const Py_ssize_t MOST_LEAPS = 30
# An alarm that has come so many times is true, though the kink lies where no cut has crossed it.
cdef const Py_ssize_t MOST_FALSE_ALARMS = 2
# Where concavity keeps the step short, the aggregate cut's gap has to be within so many tolerances too.
cdef const double CONCAVE_GAP = 10
# The tolerance of cuts is coarse beyond so many times what `tol` asks of f.
cdef const double COARSE_CUTS = 10
# Cuts certify nothing if their tolerance is above this share of f; or where f is 0, that share of its size.
cdef const double COARSEST_CUTS = 1e-3, COARSEST_CUTS_AT_ZERO = 1e-6

ctypedef Verdict (*Check)(Run) except *
cdef Check CHECKS[6]
CHECKS[:] = [
    is_feasible_and_priced,
    little_is_left,
    no_curvature_is_negative,
    is_smooth_and_consistent,
    nothing_is_lower,
    signal_is_above_noise,
]


cdef Verdict judge(Run run) except *:
    cdef Verdict verdict
    if is_accurate_enough(run):
        return SUCCEED
    for check in CHECKS:
        verdict = check(run)
        if verdict != PASS:
            return verdict
    return SUCCEED


cdef bint may_be_done(Run run) except -1:
    """Whether the checks are worth their calls. This only sets when they are asked, and not what they ask."""
    cdef Step step = run.step
    if run.is_stalled:
        return True
    if step.status == FAILED or not (run.linearization.is_feasible or run.linearization.is_restoring):
        return False
    if gap_settles(run) or is_accurate_enough(run):
        return True
    if run.bundle is not None:
        return step.reduction <= (run.gap_tol if run.gap_tol >= 0 else run.tolerance())
    # Exact slopes see through the rounding of f, though not through that of x or of the rows.
    cdef double floor = NOISE_FLOOR * (run.noise.resolution + run.noise.of_rows)
    # But they have no more digits than f.
    floor += NOISE_FLOOR * step.count * run.noise.level ** 2 / (fabs(run.value()) + run.progress() + run.noise.level)
    if run.differences is not None:
        floor = (NOISE_FLOOR + step.count) * run.noise.level
        # In a sum of squares, each residual carries the rounding of its model's terms.
        if run.model.needs_residuals and not run.knows_noise():
            floor += NOISE_FLOOR * sqrt(run.noise.resolution * run.iterate.f)
    floor += NOISE_FLOOR * EPS * absolute_dot(step.count, step.g, step.d)
    cdef double last_digits = smaller(LAST_DIGITS * fabs(run.value()), run.tol * run.tol * run.progress())
    # Along a direction that proved flat, the model promises what is not there.
    cdef double reduction = step.reduction
    if run.knows_curvature() and run.curvature().is_complete:
        reduction = smaller(reduction, run.curvature().reduction)
    return reduction <= larger(floor, last_digits * (GAP_IN_SIGHT if run.polyhedron.is_boxed else 1))


cdef bint is_accurate_enough(Run run) except -1:
    """The early stop that `accuracy` asks for: Konnov's test alone, within the variables' own sizes."""
    cdef double allowed = run.accuracy_share * run.progress()
    return (
        0 <= run.step.reduction < allowed and run.step.status != FAILED
        and run.linearization.is_feasible and run.pricing.is_complete
        and run.measure_local_gap() <= allowed
    )


cdef bint gap_settles(Run run) except -1:
    """Konnov's own test: the inequality below, with no direction measured."""
    if run.bundle is not None and run.gap_tol < 0:
        return run.polyhedron.is_boxed and run.plain_gap <= run.tolerance()
    return run.plain_gap <= (run.gap_tol if run.gap_tol >= 0 else run.tol * run.typical()) and (
        run.gap_tol >= 0 or run.plain_gap <= run.tolerance()
    )


cdef Verdict is_feasible_and_priced(Run run) except *:
    if not (run.linearization.is_feasible or run.linearization.is_restoring):
        return NOT_FEASIBLE
    return PASS if run.pricing.is_complete else SCAN


cdef Verdict little_is_left(Run run) except *:
    """reduction along p + gap at x + p <= tolerance, where p is the best step in the directions that were measured."""
    if gap_settles(run):
        return SUCCEED if run.gap_tol >= 0 and run.bundle is None else PASS
    if run.bundle is not None:
        return cuts_leave_little(run)
    cdef Verdict needed = measurement_needed(run)
    if needed != PASS:
        return needed
    cdef Curvature found = run.curvature()
    if found.fall and run.may_leap:
        return leap(run, GO_TO_LOWER)
    if run.gap_tol >= 0:
        return ABOVE_GAP_TOL
    return PASS if found.bound - fabs(run.curvature_value - run.value()) <= run.accuracy().tolerance else MAY_FALL


cdef Verdict cuts_leave_little(Run run) except *:
    """No step gains more than the tolerance on the cuts, however long it may be."""
    if run.step.status == FAILED or run.step.reduction > larger(run.tolerance(), run.gap_tol):
        return MAY_FALL
    if not run.bundle.is_widest() or run.bundle.concavity and run.measure_plain_gap() > CONCAVE_GAP * run.tolerance():
        return WIDEN
    return ABOVE_GAP_TOL if run.gap_tol >= 0 else PASS


cdef Verdict measurement_needed(Run run) except *:
    """What is still to do, in this order, before the curvature at x is known."""
    if run.knows_curvature():
        return PASS
    if run.pricing.owes_scan(run.subproblem, run.step):
        return SCAN
    if not run.knows_noise() and (
        run.differences is not None or run.noise.level > PLAIN_ROUNDING * EPS * fabs(run.value())
    ):
        return MEASURE_NOISE
    return MEASURE_CURVATURE


cdef Verdict no_curvature_is_negative(Run run) except *:
    """Descent avoids saddles from almost every start (Lee et al., 2016), and one random direction will do.
    But a symmetric start keeps every step symmetric, so there the search has to be thorough, unless a
    factorization has seen every direction."""
    if not run.may_leap or run.has_kink:
        return PASS
    x0 = contiguous(run.problem.x0)
    cdef bint is_thorough = run.linearization.is_restoring or not run.model.is_definite and has_symmetry(
        run.polyhedron, run.subproblem, reals_of(x0) if run.progress() > 0 else NULL
    )
    if is_thorough and run.differences is not None and not run.knows_curvature():
        return measurement_needed(run)
    if run.curvature().finds_saddle(run.model, run.iterate, run.subproblem, run.step, run.accuracy(), is_thorough):
        return leap(run, GO_TO_LOWER)
    return PASS


cdef Verdict is_smooth_and_consistent(Run run) except *:
    """A kink passes for great curvature, and a wrong jac for a minimum. With jac, the brackets show signs of both."""
    cdef Texture texture = SMOOTH
    if run.bundle is not None:
        if needs_smooth_opinion(run):
            return DROP_CUTS
        if run.subgradients.are_stale(run.value()):
            return RENEW_CUTS
        return PASS if run.subgradients.are_local(run.iterate, run.tolerance()) else LOWER_CUTS
    if run.has_kink:
        return KINKS
    if run.differences is not None:
        texture = run.smoothness().compare_at_random(run.model, run.iterate, run.subproblem, run.differences.error)
        # Forward differences on a model that is far too soft miss in the same way.
        if texture != SMOOTH and not run.knows_curvature():
            return measurement_needed(run)
    elif run.made_curvature is not None and run.curvature().is_rough:
        texture = run.smoothness().compare_along(run.model, run.iterate, run.curvature().rough, 0)
    return PASS if texture == SMOOTH else CUT if texture == KINKED else WRONG_JAC


cdef bint needs_smooth_opinion(Run run) except -1:
    """The certificate of cuts is the weaker one, and from afar a smooth bend passes for a kink. So the smooth model
    has to fail first, if they have met no kink themselves or their tolerance is coarse."""
    if fabs(run.value() - run.stall_value) <= run.tolerance():
        return False
    if run.bundle.has_met_kink:
        return run.false_alarms_here() == 0 and run.tolerance() > COARSE_CUTS * run.tol * fabs(run.value())
    return run.false_alarms < MOST_FALSE_ALARMS


cdef Verdict nothing_is_lower(Run run) except *:
    """No feasible point that was seen is better, and f does not fall on along the way that x has come."""
    if run.linearization.is_restoring or not run.may_leap:
        return PASS
    cdef Accuracy accuracy = run.accuracy()
    cdef double margin = accuracy.tolerance + accuracy.rise
    if run.journey.waypoint and run.curvature().falls_onward(run.iterate, run.journey.waypoint, margin):
        return leap(run, GO_TO_LOWER)
    if run.lagrangian.p:
        margin += DEGENERATE_MISS * larger(run.progress(), fabs(run.value()))
    if run.evaluator.best_value < run.iterate.f - margin - run.noise.on_the_way(run.iterate, run.evaluator.best):
        return leap(run, GO_TO_BEST)
    return PASS


cdef Verdict signal_is_above_noise(Run run) except *:
    """At a start that is the answer, with f at 0, there is no signal. What f does farther off then stands in."""
    cdef double signal = larger(run.progress(), fabs(run.value()))
    # Rows that depend on one another get huge multipliers, at which their rounding would excuse anything.
    if not run.linearization.is_restoring and run.noise.of_rows > LOUDEST * fabs(run.iterate.f) + (
        LOUDEST_ROWS * run.scales.variation(run.iterate.x, run.iterate.g)
    ):
        return TOO_NOISY
    if run.bundle is not None:
        signal = COARSEST_CUTS * fabs(run.value())
        if fabs(run.value()) <= run.tolerance():
            signal = COARSEST_CUTS_AT_ZERO * run.bundle.size
        return PASS if run.tolerance() <= signal else TOO_NOISY
    if gap_settles(run):
        return PASS
    # A violation that is lost in the noise shows no conflict.
    if run.linearization.is_restoring and run.noise.level > LOUDEST * signal:
        return TOO_NOISY
    if run.evaluator.p and run.scales.is_silent(run.iterate):
        return PASS
    # Far out, the rounding of x hides the slope of a valley long before it hides f. A floor at 0 is an end, though.
    # Once f has passed 0, that is no floor, and a dreadful start no longer vouches for it.
    if run.journey.waypoint and (run.was_negative or not run.noise.hides(run.iterate.f)) and (
        larger(run.noise.resolution / COARSEST_FAR_OUT, run.noise.level / LOUDEST_FAR_OUT)
        > fabs(run.iterate.f) + fabs(run.scales.first_value) * (not run.was_negative)
    ):
        return TOO_NOISY
    # A fall that was measured there, and that no step can find, may be the slope of such a valley.
    if run.journey.waypoint and run.was_negative and run.is_stalled and run.has_measured_a_fall():
        return TOO_NOISY
    if run.noise.level <= LOUDEST * signal + LEAST_NOISE:
        return PASS
    if run.journey.waypoint or run.differences is not None and (run.noise.shows(signal) or run.noise.level > FAINT):
        return TOO_NOISY
    signal = run.curvature().distant_change(run.model, run.iterate, run.subproblem)
    signal += run.scales.variation(run.iterate.x, run.subproblem.g) if run.differences is None else 0
    return PASS if run.noise.level <= QUIET * signal else TOO_NOISY


cdef bint shows_no_minimum(Run run) except -1:
    """For a run that can go no further: f has kept its pace all the way out, and has not levelled off at x itself."""
    if not (run.is_falling or run.linearization.is_feasible and run.journey.falls_without_end(True)):
        return False
    return not (
        run.journey.waypoint and run.curvature().is_level(run.iterate, run.journey.waypoint, run.journey.least_pace())
    )


cdef Verdict leap(Run run, Verdict where) noexcept:
    return where if run.leaps < MOST_LEAPS else KEEPS_FALLING
