"""The noise in f and in the nonlinear rows, measured along a ray, after More and Wild (2011)."""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.linalg.selection cimport median
from pvmin._core.linalg.vectors cimport axpy, dot, idx, larger, scale, scatter, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._former.state cimport State
from pvmin._former.stencil cimport Stencil

include "../_core/tuning.pxi"

cdef enum:
    SAMPLES = 8


cdef int measure_noise(Stencil stencil) except -1:
    """Along the stencil's direction. A rounded function is constant over a short ray, which
    therefore grows; over a long one the function's own shape shows, and it is shortened."""
    cdef State state = stencil.state
    cdef Workspace scratch = Workspace()
    cdef idx i, k, constant = 0, count = 0, size = 1 + state.p
    cdef double* values = scratch.reals(size * SAMPLES)
    cdef double places[SAMPLES]
    cdef double longest = smaller(stencil.forward, 1 / stencil.relative(NULL))
    cdef double length = smaller(CLEAR * sqrt(EPS * fabs(state.here.f) + TINY), longest)
    cdef double noise
    cdef double* lengths = scratch.reals(stencil.count)
    cdef bint is_smooth, is_grown = False
    if not length > 0:
        return 0
    # The ray moves most variables by many units of their last place.
    for k in range(stencil.count):
        if stencil.origin[stencil.index[k]] != 0:
            lengths[count] = fabs(stencil.origin[stencil.index[k]] / stencil.value[k])
            count += 1
    length = smaller(larger(length, CLEAR * CLEAR * EPS * median(count, lengths)), longest)
    length = larger(length, smaller(EPS / stencil.relative(NULL) * SMALLEST_SIZE, longest))
    cdef double shortest = length
    # A stretch at exactly 0 is no stair, but the floor of a penalty.
    while length < longest and stencil.sample(length, stencil.far, True) and (
        stencil.far[0] == stencil.base[0] != 0
        or state.p and stencil.far[1] == stencil.base[1] and state.multiplier[state.m] != 0
    ):
        length, is_grown = smaller(SMOOTH * length, longest), True
        constant = 0 if stencil.far[0] == stencil.base[0] else 1
    if is_grown and leaves_plateau(stencil, length, constant):
        length, is_grown = shortest, False
    length = smaller(length * (SMOOTH / 4 if is_grown else 1), longest)
    for k in range(SAMPLES):
        places[k] = (k + 0.6 * scatter(k)) / SAMPLES if k else 0
    for _ in range(4):
        for k in range(1, SAMPLES):
            if not stencil.sample(length * places[k], stencil.far, True):
                return 0
            for i in range(size):
                values[i * SAMPLES + k] = stencil.far[i] - stencil.base[i]
        is_smooth = False
        for i in range(size):
            noise = deviation(places, values + i * SAMPLES, &is_smooth)
            if i:
                state.row_noise[i - 1] = noise
            else:
                state.measured_noise = noise
        if not is_smooth or is_grown:
            return 0
        length /= CLEAR
    state.measured_noise = 0
    return 0


cdef bint leaves_plateau(Stencil stencil, double length, idx i) except -1:
    """Whether value i, constant at first, slopes at that length. A rounded function would be on another stair."""
    return stencil.sample(length, stencil.far, True) and stencil.sample((1 - SLIGHT) * length, stencil.near, True) and (
        0 < fabs(stencil.far[i] - stencil.near[i]) < fabs(stencil.far[i] - stencil.base[i]) / CLEAR
    )


cdef double deviation(const double* places, double* values, bint* is_smooth) noexcept:
    """Twice the spread about a quartic. `is_smooth` is set if a parabola fits far worse."""
    cdef double powers[5][SAMPLES]
    cdef double step = INFINITY, rough = 0, rest
    cdef idx i, k, repeats = 0
    for k in range(1, SAMPLES):
        repeats += values[k] == values[k - 1]
        if values[k] != values[k - 1]:
            step = smaller(step, fabs(values[k] - values[k - 1]))
    # Repeated values show the staircase itself.
    if 2 < repeats < SAMPLES - 1:
        return step / 2
    for i in range(5):
        for k in range(SAMPLES):
            powers[i][k] = powers[i - 1][k] * places[k] if i else 1
        for k in range(i):
            axpy(SAMPLES, -dot(SAMPLES, powers[k], powers[i]), powers[k], powers[i])
        scale(SAMPLES, 1 / sqrt(dot(SAMPLES, powers[i], powers[i])), powers[i])
        axpy(SAMPLES, -dot(SAMPLES, powers[i], values), powers[i], values)
        if i == 2:
            rough = sqrt(dot(SAMPLES, values, values) / (SAMPLES - 3))
    rest = sqrt(dot(SAMPLES, values, values) / (SAMPLES - 5))
    is_smooth[0] |= rough > SMOOTH * rest
    return 2 * (rest if rough > SMOOTH * rest else rough)
