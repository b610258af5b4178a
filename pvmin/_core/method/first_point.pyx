"""A feasible first iterate at which everything is finite."""

from libc.math cimport fabs

from pvmin._core.linalg.vectors cimport copy, fill, idx, is_finite, larger, reals_of, scatter
from pvmin._core.linalg.workspace cimport Workspace, contiguous
from pvmin._core.method.run cimport Run
from pvmin._core.problem.evaluator cimport FOR_START, Evaluator, Point
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.problem.start cimport move_inside, move_into

from pvmin._problem import Halt, Status

cdef const idx TRIES = 10
# The share of its size that stands for a small entry of x.
cdef const double SMALL = 1e-3


cdef int find_first_point(Run run) except -1:
    """The iterate holds the feasible point nearest x0. Try others until one will do."""
    cdef Evaluator evaluator = run.evaluator
    cdef Point point = run.iterate
    cdef Workspace scratch = Workspace()
    cdef idx attempt, n = evaluator.n
    cdef double* nearest = scratch.empty(n)
    cdef double* other = scratch.empty(n)
    cdef bint has_value = False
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
            point = try_earlier_answer(run, run.settings.warm_x)
        has_value = True
        evaluator.keep_rows(point)
        run.model.rescale(run.model.metric.level or fabs(point.f) or 1)
        if run.pricing.differentiate(point, point, None, 0):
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


cdef Point try_earlier_answer(Run run, object warm_x):
    """Under curved rows values cannot be compared, and it is always preferred."""
    cdef Point trial = run.search.trial
    cdef idx j
    cdef bint differs = False
    warm_x = contiguous(warm_x)
    copy(run.evaluator.n, reals_of(warm_x), trial.x)
    if move_into(run.polyhedron, trial.x, run.polyhedron.unit, run.model.limits):
        for j in range(run.evaluator.n):
            differs |= trial.x[j] != run.iterate.x[j]
    if differs and run.evaluator.evaluate(trial, FOR_START) and (run.evaluator.p or trial.f < run.iterate.f):
        run.iterate = run.search.exchange(run.iterate)
    return run.iterate
