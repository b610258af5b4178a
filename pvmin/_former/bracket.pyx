"""Slope and curvature along one direction, at whatever length makes the curvature show."""

from libc.math cimport INFINITY, cbrt, fabs, sqrt

from pvmin._core.linalg.vectors cimport clip, copy, idx, is_finite, larger, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._former.state cimport Point, State
from pvmin._former.stencil cimport Stencil

include "../_core/tuning.pxi"


cdef double rounding_of_x(State state) noexcept:
    """What that alone does to f at a minimum. If f is 0 there, it is all the noise."""
    cdef bint is_zero = fabs(state.here.f) < CLEAR * CLEAR * state.noise < EPS * state.progress()
    return state.noise if is_zero else state.resolution


cdef double probe_rise(State state) noexcept:
    """The rise that a probe aims at: well above the noise, and within the reach of a parabola."""
    cdef double noise = state.noise, scale = state.progress()
    # Where the rounding of x makes the noise, it grows with the slope, and so with the step.
    cdef double least = CLEAR ** 4 / (CLEAR / 10 if state.is_differenced else 1) * rounding_of_x(state)
    if scale <= CLEAR * noise:
        # At a start where f is 0, nothing has shown its scale but the first gradient.
        least = larger(least, CLEAR * CLEAR * EPS * state.metric.level * (state.here.f == 0))
        return larger(least, noise * (PROBE_RISE if state.measured_noise < CLEAR * EPS * fabs(state.here.f) else CLEAR))
    return larger(smaller(least, scale / PROBE_RISE), noise * clip(cbrt(scale / noise), CLEAR, PROBE_RISE))


cdef bint bracket(Stencil stencil, double rise, double* change) except -1:
    """Widen or narrow the step until the Lagrangian rises above its tangent by about `rise`.

    With `change`, use gradients, and leave there the change of gradient; else use values, on both
    sides if there is room. Say whether anything could be measured.
    """
    cdef State state = stencil.state
    cdef idx attempt, j, k
    cdef double size = stencil.relative(NULL), sign, room, longest, factor, noise = state.noise
    cdef double t = sqrt(2 * rise), shortest = 0, terms = 0
    cdef bint found = False
    sign = 1 if stencil.forward >= smaller(stencil.backward, CLEAR * t) else -1
    room = stencil.forward if sign > 0 else stencil.backward
    longest = smaller(room, larger(smaller(WIDEST_PROBE / size, reach_of_rows(stencil) if state.p else INFINITY), t))
    for k in range(stencil.count):
        # A held variable's slope, if it is differenced, may be what this bracket has to correct.
        if change or not state.is_held(state.here.x, stencil.index[k]):
            terms += fabs(state.here.g[stencil.index[k]] * stencil.value[k])
    for attempt in range(16):
        t = smaller(t, longest)
        if not t > 0:
            break
        if not (by_gradient(stencil, sign * t, change) if change else by_values(stencil, sign * t)):
            if found:
                break
            t = longest = t / 16
            stencil.is_walled |= attempt > 2
            continue
        found, stencil.length = True, sign * t
        noise = state.noise + 8 * EPS * terms * t + sqrt(rounding_of_x(state)) * sqrt(fabs(stencil.rise))
        factor = fabs(stencil.rise) / rise
        if factor > CLEAR and t > 2 * shortest:
            longest = t / 2
            t = larger(t * larger(1 / sqrt(factor), 1e-4), 2 * shortest)
        elif fabs(stencil.rise) < larger(rise / 30, smaller(CLEAR * noise, noise * noise / state.noise)) and (
            t < longest and fabs(stencil.first_order) < CLEAR * CLEAR * rise
        ):
            shortest = t
            t *= clip(1 / sqrt(factor + TINY), 4, CLEAR)
        else:
            break
        stencil.is_surprised = True
    if not found:
        return False
    if fabs(stencil.rise) <= 4 * noise and fabs(stencil.first_order) <= 2 * noise and not change:
        stencil.slope[0] -= stencil.first_order / stencil.length
        stencil.first_order = 0
    # Along a straight line the rows are left, and the Lagrangian stands for f only to second order.
    if stencil.rise < -10 * noise - SLIGHT * stencil.cancelled:
        t = stencil.length
        if stencil.first_order > 0 and (stencil.backward if t > 0 else stencil.forward) >= fabs(t):
            t = -t
        stencil.note_lower(t, stencil.rise + stencil.first_order * t / stencil.length)
    factor = stencil.first_order
    for k in range(stencil.count):
        j, t = stencil.index[k], stencil.length * stencil.value[k]
        factor -= state.here.g[j] * t
        # A variable that had to go this far to be felt is no smaller. Gradients tell if it was only the others.
        if CLEAR * noise < fabs(stencil.first_order) < CLEAR ** 3 * rise and fabs(t) > state.region.unit[j] and (
            change == NULL or state.p or fabs(t) * (fabs(state.here.g[j]) + fabs(change[j])) > noise
        ):
            state.region.unit[j], state.region.mask = fabs(t), -1
    if state.p == 0 and fabs(factor) > CLEAR * noise:
        stencil.mismatch = larger(stencil.mismatch, factor * factor / (4 * larger(fabs(stencil.rise), rise)))
    stencil.rise = stencil.rise if fabs(stencil.rise) > 2 * noise or change and stencil.rise > 0 else 2 * noise
    stencil.error = larger(stencil.error, 0 if change else 2 * noise / sqrt(2 * fabs(stencil.rise)))
    return True


cdef double reach_of_rows(Stencil stencil) except -1:
    """A length far beyond any that the nonlinear rows allow. The Lagrangian does not feel those with no multiplier."""
    cdef State state = stencil.state
    cdef Workspace scratch = Workspace()
    cdef idx i, k
    cdef double reach = INFINITY, rate, terms
    cdef double* direction = scratch.reals(state.n)
    for k in range(stencil.count):
        direction[stencil.index[k]] = stencil.value[k]
    for i in range(state.p):
        state.here.jacobian.measure(i, direction, &rate)
        state.here.jacobian.measure(i, state.here.x, &terms)
        reach = smaller(CLEAR * (state.row_spread[i] + terms + fabs(state.here.c[i])) / rate, reach)
    return reach


cdef double row_terms(State state, const double* c) noexcept:
    """The size of the rows' terms in the Lagrangian's change."""
    cdef idx i
    cdef double total = 0
    for i in range(state.p):
        total += fabs(state.multiplier[state.m + i] * (c[i] - state.here.c[i]))
    return total


cdef bint by_values(Stencil stencil, double t) except -1:
    cdef State state = stencil.state
    cdef idx i
    cdef bint is_central = (stencil.backward if t > 0 else stencil.forward) >= 2 * fabs(t)
    cdef double* near = stencil.near
    cdef double* far = stencil.far
    cdef double* base = stencil.base
    cdef double start, end, other
    if not stencil.sample(t, far, True):
        return False
    is_central = is_central and stencil.sample(-t, near, True)
    if not (is_central or stencil.sample(t / 2, near, True)):
        return False
    for i in range(1 + state.p):
        end, other = far[i] - base[i], near[i] - base[i]
        stencil.slope[i] = (end - other) / (2 * t) if is_central else (4 * other - end) / t
    # The base need not be the iterate.
    start = state.lagrangian(base[0], base + 1)
    end, other = state.lagrangian(far[0], far + 1) - start, state.lagrangian(near[0], near + 1) - start
    stencil.rise = (end + other) / 2 if is_central else 2 * (end - 2 * other)
    stencil.first_order, stencil.cancelled = end - stencil.rise, row_terms(state, far + 1)
    return True


cdef bint by_gradient(Stencil stencil, double t, double* change) except -1:
    cdef State state = stencil.state
    cdef Point probe = state.spare
    cdef idx k
    cdef double total = 0
    cdef bint is_placed = stencil.place(t)
    copy(state.n, stencil.point, probe.x)
    stencil.restore()
    if not (is_placed and state.evaluate(probe) and state.differentiate(probe, stencil.needs(probe))):
        return False
    state.lagrangian_change(state.here, probe, change)
    for k in range(stencil.count):
        total += change[stencil.index[k]] * stencil.value[k]
    if not is_finite(total):
        return False
    stencil.rise = t * total / 2
    stencil.first_order = state.lagrangian(probe.f, probe.c) - stencil.rise
    total, stencil.cancelled = stencil.first_order, row_terms(state, probe.c)
    for k in range(stencil.count):
        total -= t * state.here.g[stencil.index[k]] * stencil.value[k]
    for k in range(state.p):
        total += state.multiplier[state.m + k] * (
            state.here.jacobian.times(k, probe.x) - state.here.jacobian.times(k, state.here.x)
        )
    stencil.is_rough |= fabs(total) > fabs(stencil.rise) / 2 + CLEAR * state.noise
    return True
