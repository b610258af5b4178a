"""The noise in f and in the curved rows, measured along a ray, after More and Wild (2011)."""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.linalg.precision cimport EPS, TINY
from pvmin._core.linalg.selection cimport median
from pvmin._core.linalg.vectors cimport axpy, dot, idx, larger, scale, scatter, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.measure.ray cimport Ray

cdef enum:
    SAMPLES = 8

# The ray's first length, in roots of f's rounding. It moves most variables by at least so many units in their last
# place, and some variable by that share of the last place of its size.
cdef const double FIRST_LENGTH = 100, LEAST_ULPS = 1e4, SMALLEST_SIZE = 1e-16
# It grows by this factor until a value changes, and then so that it spans several stairs.
cdef const double GROWTH = 20, STAIRS = 5
# If a quartic fits this much better than a parabola, that was not noise. The ray is then so much shorter, a few times.
cdef const double SMOOTH = 20, SHORTENING = 100
cdef const idx LENGTHS = 4
# A function slopes if this share of the length changes it, but by less than that share of its whole change.
cdef const double NUDGE = 1e-3, SLOPING = 1e-2


cdef bint measure_noise(Ray ray, double* deviations) except -1:
    """Say whether it could be done. A rounded function is constant over a short ray, which
    therefore grows; over a long one the function's own shape shows, and it is shortened."""
    cdef Workspace scratch = Workspace()
    cdef idx i, k, constant = 0, count = 0, size = 1 + ray.evaluator.p
    cdef double* values = scratch.reals(size * SAMPLES)
    cdef double places[SAMPLES]
    cdef double longest = smaller(ray.forward, 1 / ray.relative())
    cdef double length = smaller(FIRST_LENGTH * sqrt(EPS * fabs(ray.base[0]) + TINY), longest)
    cdef double* lengths = scratch.reals(ray.count)
    cdef bint is_smooth, is_grown = False
    if not length > 0:
        return False
    # The ray moves most variables by many units of their last place.
    for k in range(ray.count):
        if ray.origin[ray.index[k]] != 0:
            lengths[count] = fabs(ray.origin[ray.index[k]] / ray.value[k])
            count += 1
    length = smaller(larger(length, LEAST_ULPS * EPS * median(count, lengths)), longest)
    length = larger(length, smaller(EPS / ray.relative() * SMALLEST_SIZE, longest))
    cdef double shortest = length
    # A stretch at exactly 0 is no stair, but the floor of a penalty.
    while length < longest and ray.sample(length, ray.far, True) and (
        ray.far[0] == ray.base[0] != 0
        or ray.evaluator.p and ray.far[1] == ray.base[1] and ray.lagrangian.multiplier[0] != 0
    ):
        length, is_grown = smaller(GROWTH * length, longest), True
        constant = 0 if ray.far[0] == ray.base[0] else 1
    if is_grown and leaves_plateau(ray, length, constant):
        length, is_grown = shortest, False
    length = smaller(length * (STAIRS if is_grown else 1), longest)
    for k in range(SAMPLES):
        places[k] = (k + 0.6 * scatter(k)) / SAMPLES if k else 0
    if not is_grown:
        # Only the whole length is known to reach another stair.
        places[SAMPLES - 1] = 1
    for _ in range(LENGTHS):
        for k in range(1, SAMPLES):
            ray.announce(length * places[k])
        ray.evaluator.send_batch()
        for k in range(1, SAMPLES):
            if not ray.sample(length * places[k], ray.far, True):
                return False
            for i in range(size):
                values[i * SAMPLES + k] = ray.far[i] - ray.base[i]
        is_smooth = False
        for i in range(size):
            deviations[i] = deviation(places, values + i * SAMPLES, &is_smooth)
        if not is_smooth or is_grown:
            return True
        length /= SHORTENING
    return False


cdef bint leaves_plateau(Ray ray, double length, idx i) except -1:
    """Whether value i, constant at first, slopes at that length. A rounded function would be on another stair."""
    return ray.sample(length, ray.far, True) and ray.sample((1 - NUDGE) * length, ray.near, True) and (
        0 < fabs(ray.far[i] - ray.near[i]) < fabs(ray.far[i] - ray.base[i]) * SLOPING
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
