"""The search for negative curvature, where a symmetry or curved rows may have led the steps to a saddle."""

from libc.math cimport copysign, fabs, sqrt

from pvmin._core.linalg.vectors cimport axpy, copy, dot, idx, larger, reals_of, scale, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.step.secants cimport Secants
from pvmin._former.aim cimport Aim
from pvmin._former.bracket cimport bracket, probe_rise
from pvmin._former.dense cimport Dense
from pvmin._former.model cimport Correction
from pvmin._former.stages cimport Stages
from pvmin._former.state cimport State
from pvmin._former.stencil cimport Stencil

include "../_core/tuning.pxi"


cdef bint search_saddle(Aim aim, const double* first_gradient, bint is_due) except -1:
    """Say whether `stencil.escape` is a point down along negative curvature. Unless it is due, only twins start it."""
    cdef State state = aim.state
    cdef Stages stages = aim.stages
    cdef Correction correction = stages.correction
    cdef Secants secants = state.secants
    if not (is_due or has_twins(state, first_gradient, NULL)):
        return False
    # The run's model is no guide. A flat direction, as a product of variables has, would fill every probe.
    state.secants = Secants(state.n, secants.capacity)
    state.secants.added = secants.added
    try:
        if correction.is_dense:
            stages.correction = Dense(state)
            (<Dense>stages.correction).refresh()
        return follow_push(aim, NULL if is_due else first_gradient)
    finally:
        state.secants, stages.correction = secants, correction


cdef bint has_twins(State state, const double* first_gradient, const double* direction) except -1:
    """Whether two variables have come the same way, or one has not moved; and a direction, if given, ends that.

    A run that has stayed at x0 is taken to have come from 0. Among many variables, a sample is compared
    with the rest.
    """
    cdef Workspace scratch = Workspace()
    cdef idx i, j, k, count = 0
    cdef double* way = scratch.empty(state.open_count)
    cdef double* move = scratch.empty(state.open_count)
    cdef double unit, room, near, rounding = 0
    cdef bint has_moved = state.progress() > 0
    for k in range(state.open_count):
        j = state.open[k]
        # Mirror images are twins too.
        unit = copysign(state.region.unit[j], first_gradient[j])
        way[count] = (state.here.x[j] - has_moved * reals_of(state.x0)[j]) / unit
        move[count] = direction[j] / unit if direction else 1 + k
        rounding = larger(rounding, sqrt(EPS) * fabs(move[count]))
        # Bounds make variables alike, and so do those that the rows imply.
        room = smaller(state.here.x[j] - state.region.floor[j], state.region.ceiling[j] - state.here.x[j])
        count += room > FEASIBLE * fabs(unit) or state.here.g[j] == 0
    cdef idx samples = min(count, FEW_VARIABLES if count <= MANY else TRIES)
    for i in range(samples):
        j = i * count // samples
        # So near, that few runs have such a pair by chance.
        near = fabs(way[j]) * SLIGHT / (samples * count)
        if way[j] == 0 and fabs(move[j]) > rounding:
            return True
        for k in range(count):
            if fabs(way[k] - way[j]) <= near and fabs(move[k] - move[j]) > rounding:
                return True
    return False


cdef bint follow_push(Aim aim, const double* first_gradient) except -1:
    """Conjugate gradients on a random change of the gradient. They cannot shrink its part along negative
    curvature. So they meet some, or else leave far less of it than any one direction had."""
    cdef State state = aim.state
    cdef Stencil stencil = aim.stages.stencil
    cdef Workspace scratch = Workspace()
    cdef idx n = state.n, foretold = 0
    cdef double* push = scratch.empty(n)
    cdef double* change = scratch.empty(n)
    cdef double rise = larger(probe_rise(state), CLEAR * state.gain), growth
    cdef double least = 2 * rise / state.open_count / CLEAR
    aim.draw_push(rise, False, push)
    if not aim.aim_at_push(push, least) or first_gradient and not has_twins(state, first_gradient, aim.direction):
        return False
    stencil.lowest = 0
    for _ in range(min(stencil.count, REPEATS)):
        if not bracket(stencil, rise, NULL if state.is_differenced else change) or stencil.lowest < 0 or (
            state.is_differenced and not difference_change(aim.stages, change)
        ):
            break
        scale(n, stencil.length, aim.direction)
        state.secant.load(state.open_count, state.open, aim.direction, change)
        # Among degenerate bounds the push need not shrink, but the probes then repeat what the model knows.
        foretold = foretold + 1 if fabs(state.secant.curvature / stencil.length ** 2 - 1) < LITTLE else 0
        if not state.secant.curvature > 0 or foretold == FEW_DIRECTIONS:
            break
        axpy(n, -dot(n, push, aim.direction) / state.secant.curvature, change, push)
        aim.stages.correction.absorb(state.secant)
        if not aim.aim_at_push(push, least):
            break
        # Or what is left of the gradient itself would soon steer the probes.
        growth = larger(2 * rise / aim.stages.correction.bend, 1)
        scale(n, sqrt(growth), push)
        least *= growth
    return stencil.lowest < 0


cdef bint difference_change(Stages stages, double* change) except -1:
    """That of the gradient over the last bracket. Say whether it is finite."""
    cdef State state = stages.state
    cdef Stencil stencil = stages.stencil
    cdef (double, double, double) kept = (stencil.length, stencil.error, stencil.lowest)
    cdef bint is_measured = stencil.place(stencil.length)
    copy(state.n, stencil.point, state.spare.x)
    stencil.restore()
    is_measured = is_measured and state.evaluate(state.spare) and stages.differentiate(state.spare, 0)
    stencil.length, stencil.error, stencil.lowest = kept
    stages.assess(state.here)
    state.lagrangian_change(state.here, state.spare, change)
    return is_measured
