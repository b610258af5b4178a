"""How far each variable of a polyhedron can go, and how large it probably is."""

from libc.math cimport INFINITY, exp, fabs, log

from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.selection cimport median
from pvmin._core.linalg.vectors cimport clip, copy, fill, idx, is_finite, larger, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.polyhedron cimport Polyhedron

include "../tuning.pxi"


cdef int imply_bounds(Polyhedron region) except -1:
    """Propagate the bounds through the rows, for as long as that makes more of them finite."""
    cdef idx i, j, n = region.n, missing = 2 * n + 1, before
    region.floor, region.ceiling = region.space.empty(n), region.space.empty(n)
    copy(n, region.lower, region.floor)
    copy(n, region.upper, region.ceiling)
    for _ in range(PASSES):
        for i in range(region.m):
            propagate(region, i, 1, region.high[i])
            propagate(region, i, -1, -region.low[i])
        before, missing = missing, 0
        for j in range(n):
            missing += (region.floor[j] == -INFINITY) + (region.ceiling[j] == INFINITY)
        if missing == 0 or missing == before or region.is_disjoint:
            break
    region.is_boxed = missing == 0
    return 0


cdef void propagate(Polyhedron region, idx i, double sign, double side) noexcept:
    """From ``sign * row <= side``: the most that each term can be, the others at their least."""
    cdef Rows rows = region.rows
    cdef idx j, k, endless = 0
    cdef double a, least, spare = side, terms = 0, limit
    if side == INFINITY:
        return
    for k in range(rows.starts[i], rows.starts[i + 1]):
        a = sign * rows.value[k]
        least = a * (region.floor if a > 0 else region.ceiling)[rows.column[k]]
        if is_finite(least):
            spare -= least
            terms += fabs(least)
        else:
            endless += 1
            if endless > 1:
                return
    spare += 4 * EPS * terms
    for k in range(rows.starts[i], rows.starts[i + 1]):
        j, a = rows.column[k], sign * rows.value[k]
        least = a * (region.floor if a > 0 else region.ceiling)[j]
        if endless and is_finite(least):
            continue
        limit = (spare if endless else spare + least) / a
        if a > 0:
            region.ceiling[j] = larger(smaller(region.ceiling[j], limit), region.floor[j])
        else:
            region.floor[j] = smaller(larger(region.floor[j], limit), region.ceiling[j])


cdef int guess_units(Polyhedron region, const double* x) except -1:
    """From each variable's range, else from x and the rows. The curvature model corrects it."""
    cdef idx j, n = region.n, known = 0, ranges = 0
    cdef double top = 0, size, width, middle, narrowest = INFINITY, widest = 0
    cdef double* unit = region.space.reals(n)
    region.unit = unit
    for j in range(n):
        top = larger(top, fabs(x[j]))
    for j in range(n):
        width, size = region.ceiling[j] - region.floor[j], fabs(clip(x[j], region.lower[j], region.upper[j]))
        # A bound far beyond every other hint stands for "no bound".
        if 16 * EPS * size < width <= REMOTE * larger(larger(1, size), top if top > 0 else REMOTE):
            unit[j] = width
            ranges += 1
            narrowest, widest = smaller(narrowest, width), larger(widest, width)
        elif larger(fabs(x[j]), size) > DUST * larger(top, DUST):
            unit[j] = larger(fabs(x[j]), size)
    if ranges == n and widest == narrowest:
        return 0
    if region.m and not (ranges == n and (region.is_disjoint or widest <= ONE_UNIT * narrowest)):
        balance(region)
    cdef Workspace scratch = Workspace()
    cdef double* sample = scratch.reals(min(n, 2048))
    for j in range(0, n, 1 + n // 2048):
        if unit[j] > 0:
            sample[known] = unit[j]
            known += 1
    middle = median(known, sample) if known else 1
    for j in range(n):
        if unit[j] == 0 or middle / ONE_UNIT < unit[j] < middle * ONE_UNIT:
            unit[j] = middle
    return 0


cdef int balance(Polyhedron region) except -1:
    """Units at which the terms of each row are alike, by alternating geometric means.

    The matrix speaks first and alone, because a side or a hint may be a rounded zero.
    """
    cdef Rows rows = region.rows
    cdef Workspace scratch = Workspace()
    cdef idx i, j, k, sweep, n = region.n, m = region.m, voters = 0, heard = 0
    cdef double* logs = scratch.reals(rows.starts[m])
    cdef double* size = scratch.reals(n + m)
    cdef double* total = scratch.reals(n + m)
    cdef double* count = scratch.reals(n + m)
    cdef double* vote = scratch.reals(n + m)
    cdef double side, shift, highest = -INFINITY, silent = -log(CONTRADICTION)
    cdef idx sweeps = 1 if region.is_disjoint else PASSES
    for k in range(rows.starts[m]):
        logs[k] = log(fabs(rows.value[k]))
    for sweep in range(2 * sweeps):
        if sweep == sweeps:
            for j in range(n + m):
                side = region.unit[j] if j < n else 0
                if j >= n and is_finite(region.lower[j]):
                    side = fabs(region.lower[j])
                if j >= n and is_finite(region.upper[j]):
                    side = larger(side, fabs(region.upper[j]))
                vote[j] = log(side) if count[j] else -INFINITY
                highest = larger(highest, vote[j] - size[j])
            for j in range(n + m):
                if vote[j] - size[j] > highest - silent:
                    total[voters] = vote[j] - size[j]
                    voters += 1
            shift = median(voters, total) if voters else 0
            for j in range(n + m):
                size[j] += shift
        fill(n + m, 0, total)
        fill(n + m, 0, count)
        for j in range(n + m if sweep >= sweeps else 0):
            heard = fabs(vote[j] - size[j]) < silent
            total[j], count[j] = vote[j] if heard else 0, heard
        for i in range(m):
            for k in range(rows.starts[i], rows.starts[i + 1]):
                total[n + i] += logs[k] + size[rows.column[k]]
            count[n + i] += rows.starts[i + 1] - rows.starts[i]
            size[n + i] = total[n + i] / count[n + i]
            for k in range(rows.starts[i], rows.starts[i + 1]):
                total[rows.column[k]] += size[n + i] - logs[k]
                count[rows.column[k]] += 1
        for j in range(n):
            size[j] = total[j] / count[j] if count[j] else 0
    for j in range(n):
        if count[j]:
            # A range that only the rows imply may be the rounding of a side.
            side = larger(ONE_UNIT * (region.ceiling[j] - region.floor[j]), exp(size[j]) / ONE_UNIT)
            side = smaller(side, ONE_UNIT * (region.upper[j] - region.lower[j]) or INFINITY)
            region.unit[j] = smaller(exp(size[j]), side)
    return 0
