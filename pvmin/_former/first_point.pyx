"""A feasible first iterate at which everything is finite."""

from libc.math cimport fabs

from pvmin._core.linalg.vectors cimport copy, idx, is_finite, larger, reals_of, scatter
from pvmin._core.linalg.workspace cimport Workspace, contiguous
from pvmin._core.problem.start cimport move_inside, move_into
from pvmin._former.stages cimport Stages
from pvmin._former.state cimport State

from pvmin._problem import Halt, Status
from pvmin._warn import warn

include "../_core/tuning.pxi"


cdef int begin_at(State state, Stages stages, object warm_x) except -1:
    """`state.here` holds the feasible point nearest x0. Try others until one will do."""
    cdef Workspace scratch = Workspace()
    cdef idx attempt, j, n = state.n
    cdef double* nearest = scratch.empty(n)
    cdef bint has_value = False
    cdef double first = 0
    copy(n, state.here.x, nearest)
    for j in range(n):
        state.first_reach = larger(state.first_reach, larger(larger(fabs(nearest[j]), state.region.unit[j]), 1))
    for attempt in range(TRIES):
        try:
            if attempt and not propose(state, stages, attempt, nearest):
                continue
        except Halt:
            copy(n, nearest, state.here.x)
            state.last_called = NULL
            raise
        if state.evaluate(state.here):
            state.first_value = state.here.f
            if warm_x is not None and not has_value:
                try_earlier_answer(state, warm_x)
            has_value = True
            check_kept_rows(state)
            state.metric.level = state.metric.level or fabs(state.here.f) or 1
            if stages.differentiate(state.here, 0):
                stages.arrive()
                return 0
            state.here.g[0] = state.here.g[0] if is_finite(state.here.g[0]) else 0
        elif attempt == 0:
            first = state.here.f
    copy(n, nearest, state.here.x)
    state.here.f, state.last_called = first, NULL
    if has_value:
        culprit = "The gradient, or a constraint's, is not finite"
    else:
        culprit = f"fun returned {first}"
        if is_finite(first):
            culprit = f"{state.constraints.not_finite()} returned nan or inf"
    raise Halt(
        Status.NOT_FINITE,
        f"{culprit} at the feasible point nearest x0, and at the others that were tried. Give an "
        "x0 at which it is finite, or bounds that keep x where it is.",
    )


cdef bint propose(State state, Stages stages, idx attempt, const double* nearest) except -1:
    """A point inside the set; the nearest in relative terms; and then scattered ones."""
    cdef Workspace scratch = Workspace()
    cdef idx j, n = state.n
    cdef double* x = state.here.x
    cdef const double* x0 = reals_of(state.x0)
    cdef double* unit = scratch.reals(n)
    cdef double size
    for j in range(n):
        state.here.g[j] = 0
    if stages.correction.is_hull:
        return stages.correction.spread(x)
    for j in range(n):
        size = state.region.size(j, nearest[j])
        x[j], unit[j] = nearest[j], state.region.unit[j]
        if attempt == 2:
            x[j], unit[j] = x0[j], larger(fabs(x0[j]), SLIGHT * unit[j])
        elif attempt == 3:
            x[j] = size * SLIGHT
        elif attempt > 3:
            x[j] += size * (2 * scatter(attempt * n + j) - attempt % 2) / 2
    if attempt > 1 and not move_into(state.region, x, unit, state.limits):
        return False
    move_inside(state.region, x, state.limits)
    for j in range(n):
        if x[j] != nearest[j]:
            return True
    return False


cdef int try_earlier_answer(State state, object warm_x) except -1:
    """Under nonlinear constraints values cannot be compared, and it is always preferred."""
    cdef idx j
    cdef bint differs = False
    warm_x = contiguous(warm_x)
    copy(state.n, reals_of(warm_x), state.trial.x)
    if not move_into(state.region, state.trial.x, state.region.unit, state.limits):
        return 0
    for j in range(state.n):
        differs |= state.trial.x[j] != state.here.x[j]
    if differs and state.evaluate(state.trial) and (state.p or state.trial.f < state.here.f):
        state.here, state.trial = state.trial, state.here
    return 0


cdef int check_kept_rows(State state) except -1:
    cdef idx i
    cdef bint is_dropped = False
    for i in range(state.p):
        if state.constraints.keep_feasible[i] and (
            state.violation(state.here.c, i) > 0
            or state.constraints.low[i] == state.constraints.high[i]
        ):
            state.constraints.keep_feasible[i], is_dropped = False, True
    if is_dropped:
        warn(
            "keep_feasible cannot be honoured for a nonlinear equality, or for an inequality "
            "that the start breaks. Those rows will hold at the answer only."
        )
    state.keeps_rows = state.constraints.keeps_any
    return 0
