"""A feasible first iterate at which everything is finite: near x0, or where an earlier run ended."""

from libc.math cimport NAN, fabs

from pvmin._core.linalg.precision cimport EPS
from pvmin._core.linalg.vectors cimport are_finite, copy, fill, idx, is_finite, larger, reals_of, scatter
from pvmin._core.linalg.workspace cimport Workspace, contiguous
from pvmin._core.method.run cimport Run
from pvmin._core.problem.constraints cimport Constraints
from pvmin._core.problem.evaluator cimport FOR_START, Evaluator, Point, violation_of
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.problem.start cimport move_inside, move_into
from pvmin._core.step.first_step cimport sizes_to_follow_rows
from pvmin._core.step.stored cimport restore_curvature

from pvmin._problem import Halt, Status

cdef const idx TRIES = 10
# The share of its size that stands for a small entry of x.
cdef const double SMALL = 1e-3
# A penalty is exact if it exceeds the row's multiplier. This factor leaves room for a problem that has changed.
cdef const double EXACT_PENALTY = 2
# Two misses of a row are the same within this share of its value, or of 1: its scale is not known yet.
cdef const double SAME_MISS = 1e-9
# Two values of f are the same within so many times its noise.
cdef const double SAME_VALUE = 10

cdef enum Choice:
    PASSED_OVER, SAME, TAKEN


cdef int find_first_point(Run run) except -1:
    """The iterate holds the feasible point nearest x0. Try others until one will do."""
    cdef Evaluator evaluator = run.evaluator
    cdef Point point = run.iterate
    cdef Workspace scratch = Workspace()
    cdef idx attempt, n = evaluator.n
    cdef double* nearest = scratch.empty(n)
    cdef double* other = scratch.empty(n)
    cdef bint has_value = False, has_left_answer = False
    cdef double first = 0
    copy(n, point.x, nearest)
    for attempt in range(TRIES):
        if attempt:
            if not propose(run, attempt, nearest, other):
                continue
            evaluator.place(point, other)
            fill(n, 0, point.g)
        if not evaluator.evaluate(point, FOR_START):
            first = first if attempt else point.f
            continue
        run.scales.begin(nearest, point.f)
        if run.settings.warm_x is not None and not has_value:
            has_left_answer = take_warm_start(run)
            point = run.iterate
        has_value = True
        evaluator.keep_rows(point)
        run.model.rescale(run.model.metric.level or fabs(point.f) or 1)
        if run.pricing.differentiate(point, point, None, 0):
            if evaluator.p:
                meet_curved_rows(run, has_left_answer)
            return run.pricing.arrive(None, 0, 0)
    evaluator.place(point, nearest)
    point.f = first
    if has_value:
        culprit = "The gradient, or a constraint's, is not finite"
    else:
        culprit = (
            f"{evaluator.constraints.not_finite()} returned nan or inf" if is_finite(first) else f"fun returned {first}"
        )
    raise Halt(
        Status.NOT_FINITE,
        f"{culprit} at the feasible point nearest x0, and at the others that were tried. Give an "
        "x0 at which it is finite, or bounds that keep x where it is.",
    )


cdef int meet_curved_rows(Run run, bint has_left_answer) except -1:
    """Their first Jacobian corrects the units, and gives the tolerance to which they have to hold."""
    cdef Workspace scratch = Workspace()
    cdef Point answer = run.search.trial
    cdef idx j
    cdef double* needed = scratch.empty(run.evaluator.n)
    sizes_to_follow_rows(run.evaluator, run.iterate, needed)
    for j in range(run.evaluator.n):
        if needed[j] > run.polyhedron.unit[j]:
            run.model.metric.set(j, run.model.metric.level / (needed[j] * needed[j]))
    run.model.rescale(run.model.metric.level)
    run.scales.enlarge(needed)
    if has_left_answer:
        run.linearization.pose(run.iterate, run.subproblem)
        if run.linearization.holds_at(answer):
            run.evaluator.offer(answer.x, answer.f, False)
    return 0


cdef bint propose(Run run, idx attempt, const double* nearest, double* x) except -1:
    """A point inside the set; the nearest in relative terms; a small one; and then scattered ones."""
    cdef Polyhedron polyhedron = run.polyhedron
    cdef Workspace scratch = Workspace()
    cdef idx j, n = polyhedron.n
    cdef double* unit = scratch.reals(n)
    cdef double size
    if run.problem.oracle is not None:
        mean = run.model.spread()
        copy(n, reals_of(mean), x)
        return True
    x0 = contiguous(run.problem.x0)
    for j in range(n):
        size = polyhedron.size(j, nearest[j])
        x[j], unit[j] = nearest[j], polyhedron.unit[j]
        if attempt == 2:
            x[j], unit[j] = reals_of(x0)[j], larger(fabs(reals_of(x0)[j]), SMALL * unit[j])
        elif attempt == 3:
            x[j] = size * SMALL
        elif attempt > 3:
            x[j] += size * (2 * scatter(attempt * n + j) - attempt % 2) / 2
    if attempt > 1 and not move_into(polyhedron, x, unit, run.model.limits):
        return False
    move_inside(polyhedron, x, run.model.limits)
    for j in range(n):
        if x[j] != nearest[j]:
            return True
    return False


cdef bint take_warm_start(Run run) except -1:
    """Go to the earlier answer, unless x0 is better. Where a stopped run gave its best feasible point in place of
    its last iterate, go on to that iterate. Say if the answer has been left for it, in the search's trial point."""
    cdef Workspace scratch = Workspace()
    cdef double* multiplier = scratch.reals(run.evaluator.p)
    stored = run.settings.warm_curvature or {}
    read_curved(run.evaluator.constraints, stored.get("multipliers"), multiplier)
    if run.evaluator.constraints.keeps(run.iterate.c):
        run.evaluator.keep_rows(run.iterate)
    cdef bint is_at_answer = try_point(run, run.settings.warm_x, multiplier) != PASSED_OVER
    cdef bint has_left = stored.get("iterate") is not None and (
        try_point(run, stored["iterate"], NULL if is_at_answer else multiplier) == TAKEN and is_at_answer
    )
    if fabs(run.iterate.f - stored.get("value", NAN)) <= SAME_VALUE * (
        stored.get("noise", 0) + EPS * fabs(run.iterate.f)
    ):
        go_on(run, stored, multiplier)
    return has_left


cdef Choice try_point(Run run, object x, const double* multiplier) except *:
    """It replaces the iterate if it is better at those prices; with NULL, if it is finite."""
    cdef Point trial = run.search.trial
    cdef idx j, n = run.evaluator.n
    cdef bint differs = False
    x = contiguous(x)
    if x.shape != (n,) or not are_finite(n, reals_of(x)):
        return PASSED_OVER
    run.evaluator.release(trial)
    copy(n, reals_of(x), trial.x)
    if not move_into(run.polyhedron, trial.x, run.polyhedron.unit, run.model.limits):
        return PASSED_OVER
    for j in range(n):
        differs |= trial.x[j] != run.iterate.x[j]
    if not differs:
        return SAME
    if not run.evaluator.evaluate(trial, FOR_START) or multiplier and not (
        is_better(run.evaluator.constraints, trial, run.iterate, multiplier)
    ):
        return PASSED_OVER
    run.iterate = run.search.exchange(run.iterate)
    return TAKEN


cdef bint is_better(Constraints constraints, Point one, Point other, const double* multiplier) noexcept:
    """By the exact penalty function (Han and Mangasarian, 1979). A row without a multiplier has no known price,
    and so meeting such rows comes first."""
    cdef idx i
    cdef double merit = one.f - other.f, unpriced = 0, more
    for i in range(constraints.count):
        more = violation_of(constraints, one.c, i) - violation_of(constraints, other.c, i)
        merit += EXACT_PENALTY * fabs(multiplier[i]) * more
        if multiplier[i] == 0 and fabs(more) > SAME_MISS * (1 + fabs(one.c[i])):
            unpriced += more
    return (unpriced or merit) < 0


cdef int go_on(Run run, object stored, const double* multiplier) except -1:
    """f has the value at which the earlier run stopped, so what that one learnt of its scale and noise still holds.
    The noise only guides the steps: the checks measure it again."""
    cdef Workspace scratch = Workspace()
    cdef idx p = run.evaluator.p
    cdef double* deviations = scratch.reals(1 + p)
    run.scales.note(run.iterate.f + stored.get("progress", 0))
    run.lagrangian.reprice(1, multiplier)
    # With a measured noise, the model sets the length of a difference. So the first gradient needs both or neither.
    if "noise" in stored and restore_curvature(run.model, stored, run.model.secants.capacity):
        deviations[0] = stored["noise"]
        read_curved(run.evaluator.constraints, stored.get("row_noise"), deviations + 1)
        run.noise.record(deviations)
        run.noise.estimate_rows(run.iterate)
        if stored.get("is_central") and run.differences is not None:
            run.differences.use_central()
    return 0


cdef int read_curved(Constraints constraints, object numbers, double* out) except -1:
    """The curved rows' entries of a stored array over all the rows, if it fits."""
    cdef idx i
    if numbers is None:
        return 0
    numbers = contiguous(numbers)
    if numbers.shape == (constraints.total,) and are_finite(constraints.total, reals_of(numbers)):
        for i in range(constraints.count):
            out[i] = reals_of(numbers)[constraints.number[i]]
    return 0
