"""A curvature for the first step, before any has been seen."""

from libc.math cimport INFINITY, fabs

from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport clip, copy, idx, larger
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._former.linearization cimport Linearization
from pvmin._former.model cimport Correction
from pvmin._former.state cimport State

include "../_core/tuning.pxi"


cdef int guess_level(Correction correction, Linearization linearization) except -1:
    """The step is to move some variable by a share of its unit."""
    cdef State state = correction.state
    cdef idx j, k
    cdef double top = 0, moved = 0
    for j in range(state.n):
        if state.region.lower[j] < state.region.upper[j] or correction.is_hull:
            top = larger(top, fabs(state.here.g[j]) * state.region.unit[j])
    top = larger(top, linearization.least_scale()) if top > 0 else 0
    if not 0 < top < INFINITY:
        return 0
    state.metric.level = top / FIRST_STEP
    correction.invalidate()
    if not (correction.is_dense or correction.is_hull or state.is_differenced or state.p):
        stay_inside(state)
    elif state.m and not state.p:
        # Much of the gradient may be a sum of rows.
        linearization.renew(state.here)
        correction.minimize(state.here, state.step)
        for k in range(state.open_count):
            j = state.open[k]
            moved = larger(moved, fabs(state.step[j]) / state.region.unit[j])
        state.metric.level *= clip(moved / FIRST_STEP, FIRST_STEP ** 3, 1)
    return 0


cdef int stay_inside(State state) except -1:
    """From inside a large set, that step would take most variables to their bounds on the word of
    one gradient, and be dear to find. One that meets no bound shows the curvature in all of them."""
    cdef Polyhedron region = state.region
    cdef Workspace scratch = Workspace()
    cdef idx j
    cdef double level = state.metric.level * FIRST_STEP ** 3, inside = 0, pull, room
    cdef double* reduced = scratch.empty(state.n)
    copy(state.n, state.here.g, reduced)
    price_rows(state, reduced)
    for j in range(state.n):
        pull = fabs(reduced[j]) * region.unit[j]
        room = fabs(state.here.x[j] - (region.lower if reduced[j] > 0 else region.upper)[j])
        if room > 0:
            level, inside = larger(level, pull / FIRST_STEP), larger(inside, pull * region.unit[j] / room)
    level = clip(inside / MOST, level, level / SLIGHT)
    state.metric.level = level if level < INFINITY else state.metric.level
    return 0


cdef void price_rows(State state, double* reduced) noexcept:
    """Take the rows that x is at out of the gradient, one by one (Kaczmarz). That spares a projection."""
    cdef Polyhedron region = state.region
    cdef Rows rows = state.rows
    cdef idx i, j, k
    cdef double along, length, weight, largest = 0, last
    region.set_sides(state.here.activity, state.here.terms)
    for _ in range(1 if region.is_disjoint else PASSES):
        last = 0
        for i in range(state.m):
            along = length = 0
            for k in range(rows.starts[i], rows.starts[i + 1] if rows.below[i] >= 0 or rows.above[i] <= 0 else 0):
                j = rows.column[k]
                weight = rows.value[k] * region.unit[j] * region.unit[j] * (region.lower[j] < region.upper[j])
                along, length = along + weight * reduced[j], length + weight * rows.value[k]
            if length > 0:
                along = clip(rows.multiplier[i] + along / length, -INFINITY if rows.above[i] <= 0 else 0,
                             INFINITY if rows.below[i] >= 0 else 0) - rows.multiplier[i]
                rows.multiplier[i] += along
                rows.accumulate(i, -along, reduced)
                last += along * along * length
        largest = larger(largest, last)
        if last <= SLIGHT * largest:
            break
