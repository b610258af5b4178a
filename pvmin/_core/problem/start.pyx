"""Finding points of a polyhedron: the nearest one, and one well inside."""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.limits cimport Limits
from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.precision cimport SUM_ROUNDING
from pvmin._core.linalg.vectors cimport clip, copy, fill, flag, idx, is_constant, larger, reals_of, smaller
from pvmin._core.linalg.workspace cimport Workspace, contiguous
from pvmin._core.problem.polyhedron cimport CONTRADICTION, FEASIBLE, Polyhedron, guess_units, imply_bounds, presolve
from pvmin._core.qp.active_set cimport ActiveSet, rows_outweigh
from pvmin._core.qp.coupled cimport Coupled
from pvmin._core.qp.projection cimport Disjoint, Projection

from pvmin._problem import Halt, Settings

# Up to this many variables, the active-set method projects on overlapping rows faster than Newton's.
cdef const idx DENSE_LIMIT = 300
# Each projection removes the rounding of the one before. More than so many gain nothing.
cdef const idx PROJECTIONS = 4
# The largest violation that can be rounding that has built up, as a share of the row's terms.
cdef double BUILT_UP = sqrt(1e-9)
# In mending it, a variable at a bound or at 0 still moves on this share of its unit, so that the rows can be met.
cdef double LEAST_MOBILITY = sqrt(1e-9)
# A push inwards, in sizes of x: well clear of a bound, and still near the start.
cdef const double PUSH = 0.1
# The size of a variable that has no range, as a share of its unit. It keeps the weights positive.
cdef const double LEAST_SIZE = 1e-13


def nearest_point(system, x, deadline=INFINITY):
    """The point of a `System` that is nearest x, or None if none is found before that time of `perf_counter`."""
    x = contiguous(x).copy()
    cdef Polyhedron polyhedron = polyhedron_of(system, reals_of(x))
    try:
        return x if find_point(polyhedron, reals_of(x), Limits(Settings(maxtime=deadline))) else None
    except Halt:
        return None


cdef Polyhedron polyhedron_of(object system, const double* x):
    cdef Polyhedron polyhedron = presolve(system)
    imply_bounds(polyhedron)
    guess_units(polyhedron, x)
    cdef idx n = polyhedron.n
    polyhedron.mask = 0 if (
        is_constant(n, polyhedron.lower) and is_constant(n, polyhedron.upper) and is_constant(n, polyhedron.unit)
    ) else -1
    return polyhedron


cdef Projection projection_for(Rows rows, Limits limits):
    return Disjoint(rows, limits) if rows.is_disjoint() else Coupled(rows, limits)


cdef bint find_point(Polyhedron polyhedron, double* x, Limits limits) except -1:
    """Move x into the set. Sides that contradict each other only by rounding are widened."""
    cdef Workspace scratch = Workspace()
    cdef idx i, j, n = polyhedron.n
    if polyhedron.is_empty:
        return False
    if move_into(polyhedron, x, polyhedron.unit, limits):
        return True
    # Badly guessed units can hide a set; it is not called empty on their word alone.
    cdef double* ones = scratch.reals(n)
    fill(n, 1, ones)
    if polyhedron.miss(x) > CONTRADICTION and move_into(polyhedron, x, ones, limits):
        return True
    if polyhedron.miss(x) > CONTRADICTION:
        return False
    for i in range(polyhedron.m):
        if polyhedron.low[i] == polyhedron.high[i]:
            polyhedron.low[i] = polyhedron.high[i] = polyhedron.activity[i]
        polyhedron.low[i] = smaller(polyhedron.low[i], polyhedron.activity[i])
        polyhedron.high[i] = larger(polyhedron.high[i], polyhedron.activity[i])
    for j in range(n):
        polyhedron.floor[j] = smaller(polyhedron.floor[j], x[j])
        polyhedron.ceiling[j] = larger(polyhedron.ceiling[j], x[j])
    return True


cdef int rank_equalities(Polyhedron polyhedron, Limits limits) except -1:
    """Once, in the variables' units. In an ill-conditioned model, rounding passes for independence."""
    cdef idx i, j, count = 0, n = polyhedron.n
    if polyhedron.is_disjoint or polyhedron.rows.ranked:
        return 0
    for i in range(polyhedron.m):
        count += polyhedron.low[i] == polyhedron.high[i]
    if count < 2:
        return 0
    cdef ActiveSet active = ActiveSet(limits)
    polyhedron.rows.is_redundant = polyhedron.space.flags(polyhedron.m)
    active.prepare(polyhedron.rows, polyhedron.m, n)
    for j in range(n):
        active.basis[j * (active.width + 1)] = polyhedron.unit[j] * (polyhedron.lower[j] < polyhedron.upper[j])
    active.begin()
    for i in range(polyhedron.m):
        polyhedron.rows.is_redundant[i] = polyhedron.low[i] == polyhedron.high[i] and not active.enter(n + i, 1)
    polyhedron.rows.ranked = polyhedron.m
    return 0


cdef bint move_into(Polyhedron polyhedron, double* x, const double* unit, Limits limits) except -1:
    """Project x, with distances in those units; again, since a long move leaves its rounding."""
    cdef idx j, turn, n = polyhedron.n
    cdef double violation
    cdef bint met = True
    for turn in range(PROJECTIONS + 1):
        for j in range(n):
            x[j] = clip(x[j], polyhedron.lower[j], polyhedron.upper[j])
        violation = polyhedron.miss(x)
        if violation <= FEASIBLE or (turn > 0 and met) or turn > 1:
            if polyhedron.mend(x):
                return True
        if turn == PROJECTIONS or (turn > 1 and not met):
            break
        met = project(polyhedron, x, unit, limits)
    return False


cdef bint project(Polyhedron polyhedron, double* x, const double* unit, Limits limits) except -1:
    """From the point that `miss` saw last. The rows are borrowed, and keep the iterate's sides."""
    cdef Rows rows = polyhedron.rows
    cdef Workspace scratch = Workspace()
    cdef idx m = rows.m
    cdef (double*, double*, double*) sides = (rows.below, rows.above, rows.rounding)
    rows.below, rows.above, rows.rounding = scratch.reals(m), scratch.reals(m), scratch.reals(m)
    rows.m = polyhedron.m
    try:
        polyhedron.set_sides(polyhedron.activity, polyhedron.terms)
        if not polyhedron.is_disjoint and (
            polyhedron.n <= DENSE_LIMIT or rows_outweigh(polyhedron.n, rows.m, rows.starts[rows.m])
        ):
            return project_few(polyhedron, x, unit, limits)
        return project_many(polyhedron, x, unit, limits)
    finally:
        rows.m = m
        rows.below, rows.above, rows.rounding = sides


cdef bint mend_by_projection(Polyhedron polyhedron, double* x, Limits limits) except -1:
    """For rounding that has built up in rows too closely coupled to be mended one by one."""
    cdef Workspace scratch = Workspace()
    cdef idx j
    cdef double* size = scratch.reals(polyhedron.n)
    for j in range(polyhedron.n):
        size[j] = smaller(x[j] - polyhedron.lower[j], polyhedron.upper[j] - x[j])
        size[j] = smaller(size[j], fabs(x[j])) + LEAST_MOBILITY * polyhedron.unit[j]
    return polyhedron.miss(x) <= BUILT_UP and move_into(polyhedron, x, size, limits)


cdef inline double arrive(Polyhedron polyhedron, idx j, double x, double step) noexcept:
    """``x + step``, exactly at a bound or at 0 if that is where it ends but for rounding."""
    cdef double near = SUM_ROUNDING * (fabs(x) + fabs(step))
    x += step
    if x - polyhedron.lower[j] <= near:
        return polyhedron.lower[j]
    if polyhedron.upper[j] - x <= near:
        return polyhedron.upper[j]
    return x if fabs(x) > near else 0


cdef bint project_few(Polyhedron polyhedron, double* x, const double* unit, Limits limits) except -1:
    cdef ActiveSet active = ActiveSet(limits)
    cdef idx j, n = polyhedron.n
    active.prepare(polyhedron.rows, polyhedron.m, n)
    active.leniency = 1
    for j in range(n):
        active.basis[j * (active.width + 1)] = unit[j]
        active.below[j], active.above[j] = polyhedron.lower[j] - x[j], polyhedron.upper[j] - x[j]
    cdef bint met = active.solve(NULL, True)
    for j in range(n):
        x[j] = arrive(polyhedron, j, x[j], active.step[j])
    return met


cdef bint project_many(Polyhedron polyhedron, double* x, const double* unit, Limits limits) except -1:
    cdef Projection rows = projection_for(polyhedron.rows, limits)
    cdef Workspace scratch = Workspace()
    cdef idx j, k, count = 0
    cdef idx* movable = scratch.empty_indices(polyhedron.n)
    for j in range(polyhedron.n):
        movable[count] = j
        count += polyhedron.lower[j] < polyhedron.upper[j]
    rows.load(count, movable)
    for k in range(count):
        j = rows.variable[k]
        rows.weight[k] = unit[j] * unit[j]
        rows.lower[k], rows.upper[k] = polyhedron.lower[j] - x[j], polyhedron.upper[j] - x[j]
    rows.weigh()
    cdef bint met = rows.project()
    for k in range(count):
        j = rows.variable[k]
        if fabs(rows.step[k]) < INFINITY:
            x[j] = arrive(polyhedron, j, x[j], rows.step[k])
    return met


cdef int move_inside(Polyhedron polyhedron, double* x, Limits limits, double near=CONTRADICTION) except -1:
    """Move a feasible x off every bound and row that is within that share of its size, if the set lets it.

    A push along the inward normals of those still active frees one at least, if any can be freed.
    The mean of the pushed points is clear of them all.
    """
    cdef Workspace scratch = Workspace()
    cdef Rows rows = polyhedron.rows
    cdef idx i, j, k, freed, pushes = 0, n = polyhedron.n, m = polyhedron.m
    cdef double* pushed = scratch.reals(n)
    cdef double* total = scratch.reals(n)
    cdef double* size = scratch.reals(n + m)
    cdef flag* side = scratch.flags(n + m)
    cdef double value, terms
    for j in range(n):
        size[j] = larger(polyhedron.size(j, x[j]), LEAST_SIZE * polyhedron.unit[j])
    polyhedron.miss(x)
    for i in range(m):
        rows.measure(i, size, size + n + i)
    for k in range(n + m):
        value = x[k] if k < n else polyhedron.activity[k - n]
        side[k] = (value - polyhedron.lower[k] <= near * size[k]) - (polyhedron.upper[k] - value <= near * size[k])
    while True:
        for j in range(n):
            pushed[j] = side[j]
        for i in range(m):
            if not side[n + i]:
                continue
            for k in range(rows.starts[i], rows.starts[i + 1]):
                j = rows.column[k]
                pushed[j] += side[n + i] * rows.value[k] * size[j] / size[n + i]
        for j in range(n):
            pushed[j] = x[j] + PUSH * size[j] * pushed[j]
        if not move_into(polyhedron, pushed, size, limits):
            break
        freed = 0
        for k in range(n + m):
            value = pushed[k] if k < n else rows.measure(k - n, pushed, &terms)
            if side[k] and smaller(value - polyhedron.lower[k], polyhedron.upper[k] - value) > near * size[k]:
                side[k] = 0
                freed += 1
        if not freed:
            break
        pushes += 1
        for j in range(n):
            total[j] += pushed[j] - x[j]
    for j in range(n):
        pushed[j] = clip(x[j] + total[j] / (pushes + 1), polyhedron.lower[j], polyhedron.upper[j])
    if polyhedron.mend(pushed):
        copy(n, pushed, x)
    return 0
