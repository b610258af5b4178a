"""Finding points of a polyhedron: the nearest one, and one well inside."""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.limits cimport Limits
from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport clip, copy, fill, flag, idx, is_constant, larger, reals_of, smaller
from pvmin._core.linalg.workspace cimport Workspace, contiguous
from pvmin._core.problem.extent cimport guess_units, imply_bounds
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.problem.presolve cimport presolve
from pvmin._core.qp.active_set cimport ActiveSet
from pvmin._core.qp.coupled cimport Coupled
from pvmin._core.qp.disjoint cimport Disjoint
from pvmin._core.qp.projection cimport Projection

include "../tuning.pxi"


def nearest_point(system, x):
    """The point of a `System` that is nearest x, or None if none is found."""
    x = contiguous(x).copy()
    cdef Polyhedron region = polyhedron_of(system, reals_of(x))
    return x if find_point(region, reals_of(x), Limits()) else None


cdef Polyhedron polyhedron_of(object system, const double* x):
    cdef Polyhedron region = presolve(system)
    imply_bounds(region)
    guess_units(region, x)
    region.mask = 0 if is_constant(region.n, region.lower) and is_constant(region.n, region.upper) and (
        is_constant(region.n, region.unit)
    ) else -1
    return region


cdef Projection projection_for(Rows rows, Limits limits):
    return Disjoint(rows, limits) if rows.is_disjoint() else Coupled(rows, limits)


cdef bint find_point(Polyhedron region, double* x, Limits limits) except -1:
    """Move x into the set. Sides that contradict each other only by rounding are widened."""
    cdef Workspace scratch = Workspace()
    cdef idx i, j, n = region.n
    if region.is_empty:
        return False
    if move_into(region, x, region.unit, limits):
        return True
    # Badly guessed units can hide a set; it is not called empty on their word alone.
    cdef double* ones = scratch.reals(n)
    fill(n, 1, ones)
    if region.miss(x) > CONTRADICTION and move_into(region, x, ones, limits):
        return True
    if region.miss(x) > CONTRADICTION:
        return False
    for i in range(region.m):
        if region.low[i] == region.high[i]:
            region.low[i] = region.high[i] = region.activity[i]
        region.low[i] = smaller(region.low[i], region.activity[i])
        region.high[i] = larger(region.high[i], region.activity[i])
    for j in range(n):
        region.floor[j] = smaller(region.floor[j], x[j])
        region.ceiling[j] = larger(region.ceiling[j], x[j])
    return True


cdef int rank_equalities(Polyhedron region, Limits limits) except -1:
    """Once, in the variables' units. In an ill-conditioned model, rounding passes for independence."""
    cdef idx i, j, count = 0, n = region.n
    for i in range(0 if region.is_disjoint or region.rows.ranked else region.m):
        count += region.low[i] == region.high[i]
    if count < 2:
        return 0
    cdef ActiveSet active = ActiveSet(limits)
    region.rows.is_redundant = region.space.flags(region.m)
    active.prepare(region.rows, region.m, n)
    for j in range(n):
        active.basis[j * (active.width + 1)] = region.unit[j] * (region.lower[j] < region.upper[j])
    active.begin()
    for i in range(region.m):
        region.rows.is_redundant[i] = region.low[i] == region.high[i] and not active.enter(n + i, 1)
    region.rows.ranked = region.m
    return 0


cdef bint move_into(Polyhedron region, double* x, const double* unit, Limits limits) except -1:
    """Project x, with distances in those units; again, since a long move leaves its rounding."""
    cdef idx j, turn, n = region.n
    cdef double miss
    cdef bint met = True
    for turn in range(5):
        for j in range(n):
            x[j] = clip(x[j], region.lower[j], region.upper[j])
        miss = region.miss(x)
        if miss <= FEASIBLE or (turn > 0 and met) or turn > 1:
            if region.mend(x):
                return True
        if turn == 4 or (turn > 1 and not met):
            break
        met = project(region, x, unit, limits)
    return False


cdef bint project(Polyhedron region, double* x, const double* unit, Limits limits) except -1:
    """From the point that `miss` saw last. The rows are borrowed, and keep the iterate's sides."""
    cdef Rows rows = region.rows
    cdef Workspace scratch = Workspace()
    cdef idx m = rows.m
    cdef (double*, double*, double*) sides = (rows.below, rows.above, rows.rounding)
    rows.below, rows.above, rows.rounding = scratch.reals(m), scratch.reals(m), scratch.reals(m)
    rows.m = region.m
    try:
        region.set_sides(region.activity, region.terms)
        if region.n <= DENSE_LIMIT and not region.is_disjoint:
            return project_few(region, x, unit, limits)
        return project_many(region, x, unit, limits)
    finally:
        rows.m = m
        rows.below, rows.above, rows.rounding = sides


cdef bint mend_by_projection(Polyhedron region, double* x, Limits limits) except -1:
    """For rounding that has built up in rows too closely coupled to be mended one by one."""
    cdef Workspace scratch = Workspace()
    cdef idx j
    cdef double* size = scratch.reals(region.n)
    for j in range(region.n):
        size[j] = smaller(x[j] - region.lower[j], region.upper[j] - x[j])
        size[j] = smaller(size[j], fabs(x[j])) + sqrt(CONTRADICTION) * region.unit[j]
    return region.miss(x) <= sqrt(CONTRADICTION) and move_into(region, x, size, limits)


cdef inline double arrive(Polyhedron region, idx j, double x, double step) noexcept:
    """``x + step``, exactly at a bound or at 0 if that is where it ends but for rounding."""
    cdef double near = CLEAN * (fabs(x) + fabs(step))
    x += step
    if x - region.lower[j] <= near:
        return region.lower[j]
    if region.upper[j] - x <= near:
        return region.upper[j]
    return x if fabs(x) > near else 0


cdef bint project_few(Polyhedron region, double* x, const double* unit, Limits limits) except -1:
    cdef ActiveSet active = ActiveSet(limits)
    cdef idx j, n = region.n
    active.prepare(region.rows, region.m, n)
    active.leniency = 1
    for j in range(n):
        active.basis[j * (active.width + 1)] = unit[j]
        active.below[j], active.above[j] = region.lower[j] - x[j], region.upper[j] - x[j]
    cdef bint met = active.solve(NULL, True)
    for j in range(n):
        x[j] = arrive(region, j, x[j], active.step[j])
    return met


cdef bint project_many(Polyhedron region, double* x, const double* unit, Limits limits) except -1:
    cdef Projection rows = projection_for(region.rows, limits)
    cdef Workspace scratch = Workspace()
    cdef idx j, k, count = 0
    cdef idx* movable = scratch.empty_indices(region.n)
    for j in range(region.n):
        movable[count] = j
        count += region.lower[j] < region.upper[j]
    rows.load(count, movable)
    for k in range(count):
        j = rows.variable[k]
        rows.weight[k] = unit[j] * unit[j]
        rows.lower[k], rows.upper[k] = region.lower[j] - x[j], region.upper[j] - x[j]
    rows.weigh()
    cdef bint met = rows.project()
    for k in range(count):
        j = rows.variable[k]
        if fabs(rows.step[k]) < INFINITY:
            x[j] = arrive(region, j, x[j], rows.step[k])
    return met


cdef int move_inside(Polyhedron region, double* x, Limits limits, double near=CONTRADICTION) except -1:
    """Move a feasible x off every bound and row that is within that share of its size, if the set lets it.

    A push along the inward normals of those still held frees one at least, if any can be freed.
    The mean of the pushed points is clear of them all.
    """
    cdef Workspace scratch = Workspace()
    cdef Rows rows = region.rows
    cdef idx i, j, k, freed, pushes = 0, n = region.n, m = region.m
    cdef double* pushed = scratch.reals(n)
    cdef double* total = scratch.reals(n)
    cdef double* size = scratch.reals(n + m)
    cdef flag* side = scratch.flags(n + m)
    cdef double value, terms
    for j in range(n):
        size[j] = larger(region.size(j, x[j]), DUST * region.unit[j])
    region.miss(x)
    for i in range(m):
        rows.measure(i, size, size + n + i)
    for k in range(n + m):
        value = x[k] if k < n else region.activity[k - n]
        side[k] = (value - region.lower[k] <= near * size[k]) - (region.upper[k] - value <= near * size[k])
    while True:
        for j in range(n):
            pushed[j] = side[j]
        for i in range(m):
            for k in range(rows.starts[i], rows.starts[i + 1] if side[n + i] else 0):
                j = rows.column[k]
                pushed[j] += side[n + i] * rows.value[k] * size[j] / size[n + i]
        for j in range(n):
            pushed[j] = x[j] + FIRST_STEP * size[j] * pushed[j]
        if not move_into(region, pushed, size, limits):
            break
        freed = 0
        for k in range(n + m):
            value = pushed[k] if k < n else rows.measure(k - n, pushed, &terms)
            if side[k] and smaller(value - region.lower[k], region.upper[k] - value) > near * size[k]:
                side[k] = 0
                freed += 1
        if not freed:
            break
        pushes += 1
        for j in range(n):
            total[j] += pushed[j] - x[j]
    for j in range(n):
        pushed[j] = clip(x[j] + total[j] / (pushes + 1), region.lower[j], region.upper[j])
    if region.mend(pushed):
        copy(n, pushed, x)
    return 0
