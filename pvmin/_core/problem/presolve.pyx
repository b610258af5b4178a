"""Removing the rows that say nothing new, so that a set's structure shows."""

from libc.math cimport INFINITY, fabs

from pvmin._core.linalg.matrix cimport LINEAR, Rows
from pvmin._core.linalg.vectors cimport clip, copy, idx, indices_of, is_constant, larger, reals_of, scatter, smaller
from pvmin._core.linalg.workspace cimport Workspace, contiguous
from pvmin._core.problem.polyhedron cimport Polyhedron

include "../tuning.pxi"


cdef Polyhedron presolve(object system):
    """Turn rows of one variable into bounds, merge parallel rows and drop slack ones."""
    cdef Polyhedron region = Polyhedron.__new__(Polyhedron)
    cdef Workspace space = Workspace(), scratch = Workspace()
    held = (
        contiguous(system.rows.starts, True), contiguous(system.rows.column, True),
        contiguous(system.rows.value), contiguous(system.low), contiguous(system.high),
        contiguous(system.lower), contiguous(system.upper),
    )
    cdef idx* starts = indices_of(held[0])
    cdef idx* column = indices_of(held[1])
    cdef double* value = reals_of(held[2])
    cdef double* low = reals_of(held[3])
    cdef double* high = reals_of(held[4])
    cdef idx* place
    cdef idx i, slot, first, count, alone, m = len(held[3]), n = len(held[5]), buckets = 2 * m + 1
    cdef double factor, least, most
    cdef Rows rows = Rows(n)
    region.space, region.rows, region.n, region.given = space, rows, n, m
    region.lower, region.upper = space.empty(n + m), space.empty(n + m)
    region.low, region.high = region.lower + n, region.upper + n
    region.lower_source, region.upper_source = space.indices(n + m), space.indices(n + m)
    region.factor, region.activity, region.terms = space.reals(m), space.reals(m), space.reals(m)
    copy(n, reals_of(held[5]), region.lower)
    copy(n, reals_of(held[6]), region.upper)
    rows.reserve(m, starts[m])
    cdef idx* table = scratch.indices(buckets)
    # Parallel rows begin at the same variable, so a row that begins alone needs no search.
    cdef idx* beginning = scratch.indices(n if m > 1 else 0)
    for i in range(m if m > 1 else 0):
        if starts[i] < starts[i + 1]:
            beginning[column[starts[i]]] += 1
    # Every given row tightens one slot: a variable, or the first row that is parallel to it.
    for i in range(m):
        first, count = starts[i], starts[i + 1] - starts[i]
        if count == 0:
            region.is_empty |= low[i] > 0 or high[i] < 0
            continue
        if count == 1:
            slot, factor, region.has_row_bounds = column[first], value[first], True
        else:
            place, alone = &alone, 0
            if m > 1 and beginning[column[first]] > 1:
                place = table + bucket(rows, table, buckets, count, column + first, value + first)
            if place[0] == 0:
                rows.add(count, column + first, value + first, LINEAR)
                place[0] = rows.m
                region.low[rows.m - 1], region.high[rows.m - 1] = -INFINITY, INFINITY
            slot, factor = n + place[0] - 1, value[first] / rows.value[rows.starts[place[0] - 1]]
        region.factor[i] = factor
        least = (low[i] if factor > 0 else high[i]) / factor
        most = (high[i] if factor > 0 else low[i]) / factor
        tighten(region, slot, i, least, most)
    drop_slack_rows(region)
    if rows.starts[rows.m] == starts[m] > MANY:
        rows.borrow(held[1], held[2])
    rows.is_constant = is_constant(rows.starts[rows.m], rows.value)
    region.m, region.is_disjoint = rows.m, rows.is_disjoint()
    return region


cdef void tighten(Polyhedron region, idx slot, idx row, double least, double most) noexcept:
    cdef double lower = region.lower[slot], upper = region.upper[slot]
    cdef double size = smaller(fabs(larger(least, lower)), fabs(smaller(most, upper)))
    cdef double width = smaller(most, upper) - larger(least, lower)
    if width < -CONTRADICTION * size:
        region.is_empty = True
    if least > lower or (least == lower > -INFINITY and region.lower_source[slot] == 0):
        region.lower[slot], region.lower_source[slot] = smaller(least, upper), row + 1
    if most < upper or (most == upper < INFINITY and region.upper_source[slot] == 0):
        region.upper[slot], region.upper_source[slot] = larger(most, lower), row + 1
    # Sides that meet but for rounding are one number, computed in two ways.
    if width <= CLEAN * size < INFINITY:
        region.lower[slot] = region.upper[slot] = clip(region.lower[slot], lower, upper)


cdef idx bucket(Rows rows, idx* table, idx buckets, idx count, const idx* column,
                const double* value) noexcept:
    """The place in a hash table of the row that is parallel to this one, or an empty place."""
    cdef idx k, at, place, step = 1 + count // 16
    cdef double signature = 0, ratio
    for k in range(count - 1, -1, -step):
        ratio = <float>(value[k] / value[0])
        signature += scatter(column[k]) * (2 + ratio / (1 + fabs(ratio)))
    place = <idx>(scatter(<idx>(signature * 1e7)) * buckets) if signature == signature else 0
    while table[place]:
        at = rows.starts[table[place] - 1]
        if rows.starts[table[place]] - at == count:
            ratio = value[0] / rows.value[at]
            for k in range(count):
                if column[k] != rows.column[at + k] or (
                    fabs(value[k] - ratio * rows.value[at + k]) > CLEAN * fabs(value[k])
                ):
                    break
            else:
                break
        place = (place + 1) % buckets
    return place


cdef void drop_slack_rows(Polyhedron region) noexcept:
    """Drop the inequalities that the bounds imply."""
    cdef Rows rows = region.rows
    cdef idx i, k, first, last = 0, kept = 0, at = 0, n = region.n
    cdef double least, most, a
    for i in range(rows.m):
        first, last = last, rows.starts[i + 1]
        if region.low[i] < region.high[i]:
            least = most = 0
            for k in range(first, last):
                a = rows.value[k]
                least += a * (region.lower if a > 0 else region.upper)[rows.column[k]]
                most += a * (region.upper if a > 0 else region.lower)[rows.column[k]]
            if least >= region.low[i] and most <= region.high[i]:
                continue
        if kept < i:
            for k in range(first, last):
                rows.column[at + k - first] = rows.column[k]
                rows.value[at + k - first] = rows.value[k]
            region.low[kept], region.high[kept] = region.low[i], region.high[i]
            region.lower_source[n + kept] = region.lower_source[n + i]
            region.upper_source[n + kept] = region.upper_source[n + i]
        at += last - first
        kept += 1
        rows.starts[kept] = at
    rows.m = kept
