"""Whether the functions are smooth near x, and their values agree with their derivatives."""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.linalg.precision cimport EPS, TINY
from pvmin._core.linalg.vectors cimport absolute_dot, clip, copy, idx, larger, scale, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.measure.probe cimport Probe
from pvmin._core.measure.ray cimport Ray
from pvmin._core.problem.evaluator cimport FOR_SMOOTHNESS, Evaluator, Point, violation_of
from pvmin._core.problem.magnitudes cimport Diagonal, Noise
from pvmin._core.qp.subproblem cimport Step, Subproblem
from pvmin._core.step.solver cimport StepSolver, entry

# A comparison is over the length at which the model rises by this share of f's size, within these multiples of noise.
cdef const double RISE_SHARE = 1e-6, LEAST_RISE = 1e4, MOST_RISE = 1e6
# A norm that has nearly reached 0 is smooth only on a scale that no longer matters: this share of f's variation.
cdef const double ROUNDED_TIP = 1.5e-7
# No sample is farther from x than this share of its size.
cdef const double LOCAL = 0.1
# A length over which the tangent changes by less than this share of that rise is too short, by that much.
cdef const double TOO_SHORT = 0.01
# A slope may be off by this share of its terms.
cdef const double SLOPE_ERROR = 1e-3
# Two quantities are alike if they differ by less than this share.
cdef const double ALIKE = 0.1
# x log x near 0 is no kink. From t to 4 t its slope gains log 4 times what it leads the chord by; past a kink that is
# 0 times, or 6 on a parabola.
cdef const double LOG_GROWTH = 1.386
cdef const idx COMPARISONS = 10
# A jump of the slope that outlasts so many halvings is no smooth bend, and a jump of the value no kink.
cdef const idx KINK_HALVINGS = 9, JUMP_HALVINGS = 5, MOST_HALVINGS = 45
# A kink with less than this share of an interval's bend is one of many, as in a sample's mean. It passes for
# curvature.
cdef const double MINOR_KINK = 0.02
# A difference has to be so many times the noise.
cdef const double SHOWN = 100
# A step that was cut short may have been turned back by a kink beyond it, so the look goes so many times as far.
# One that was cut to this length has met it at x.
cdef const double LOOK_BEYOND = 10, COLLAPSED = 1e-12
# Steps pass the tip of a norm at their own length. Seen from so many times as far, it is a kink.
cdef const double TIP_VIEW = 1e4
# A function is to blame if it has this share of the Lagrangian's bend.
cdef const double CULPABLE = 0.01


cdef class Smoothness:
    def __init__(self, Probe probe):
        self.probe, self.space = probe, Workspace()
        self.is_culprit = self.space.flags(1 + probe.ray.evaluator.p)
        self.jump = self.space.reals(1 + probe.ray.evaluator.p)

    cdef Texture compare_at_random(self, StepSolver model, Point at, Subproblem subproblem, double error) except *:
        """Off all the bounds and inequalities at once: at a corner, each edge may rise although a mix of them falls."""
        self.probe.ray.centre(at, FOR_SMOOTHNESS)
        if not self.probe.aim_at_random(model.diagonal_twin(), subproblem, self.least_miss() / TOO_SHORT):
            return SMOOTH
        return self.compare(error)

    cdef Texture compare_along(self, StepSolver model, Point at, const double* step, double error) except *:
        cdef Diagonal diagonal = model.diagonal()
        cdef idx j, n = self.probe.n
        cdef double curvature = 0
        for j in range(n):
            curvature += entry(diagonal, j) * step[j] * step[j]
        if not 0 < curvature < INFINITY:
            return SMOOTH
        copy(n, step, self.probe.direction)
        scale(n, 1 / sqrt(curvature), self.probe.direction)
        self.probe.ray.centre(at, FOR_SMOOTHNESS)
        self.probe.ray.aim(self.probe.direction)
        self.probe.ray.confine(model.reach(1) * sqrt(curvature), 0)
        return self.compare(error)

    cdef double least_miss(self) noexcept:
        """The rise that a comparison aims at."""
        cdef Ray ray = self.probe.ray
        cdef Point at = ray.at
        cdef double progress = ray.scales.progress(at.f)
        cdef double noise = ray.noise.level + EPS * absolute_dot(self.probe.n, at.g, at.x)
        cdef double rise = clip(RISE_SHARE * (progress + fabs(at.f)) or INFINITY, LEAST_RISE * noise, MOST_RISE * noise)
        return larger(rise, ROUNDED_TIP * smaller(progress, ray.scales.variation(at.x, at.g)))

    cdef Texture compare(self, double error) except *:
        """Whether what the Lagrangian's tangent misses along the ray grows like the step, and like no other power."""
        cdef Ray ray = self.probe.ray
        cdef double* direction = self.probe.direction
        cdef idx i
        cdef double rise = self.least_miss(), longest = smaller(ray.forward, LOCAL / ray.relative()) / 8
        cdef double t = smaller(sqrt(2 * rise), longest), near, far, slope = ray.lagrangian.slope(ray.at, direction)
        cdef double terms = ray.lagrangian.weight * fabs(ray.along(ray.at.g))
        cdef double noise = SHOWN * (ray.noise.level + EPS * absolute_dot(self.probe.n, ray.at.g, ray.at.x))
        cdef bint has_far = False
        for i in range(ray.evaluator.p):
            terms += fabs(ray.lagrangian.multiplier[i] * ray.at.jacobian.times(i, direction))
        for _ in range(COMPARISONS):
            if not (t > 0 and ray.sample(t, ray.near, True)):
                break
            near = ray.change(ray.near) - t * slope
            if not has_far and t < longest and fabs(near) + t * terms < TOO_SHORT * rise:
                t = smaller(t / TOO_SHORT, longest)
                continue
            if fabs(near) <= noise + 2 * TOO_SHORT * rise + t * (2 * error + SLOPE_ERROR * terms) or (
                not (has_far or ray.sample(4 * t, ray.far, True))
            ):
                break
            far = ray.change(ray.far) - 4 * t * slope
            if fabs(far / 4 - near) < ALIKE * smaller(fabs(near), ALIKE * fabs(near + t * slope) + 4 * rise / ALIKE):
                return self.blame(t, near)
            if fabs(near) <= 4 * rise:
                break
            copy(1 + ray.evaluator.p, ray.near, ray.far)
            t, has_far = t / 4, True
        return SMOOTH

    cdef Texture blame(self, double t, double miss) except *:
        """Past a kink, the user's derivatives agree with the values again. Wrong ones stay as they were."""
        cdef Ray ray = self.probe.ray
        cdef double* direction = self.probe.direction
        cdef idx i, k, worst = 0, p = ray.evaluator.p
        cdef double own, claimed, most = 0, measured = 0, first = 0, growth = 0
        for i in range(1 + p):
            claimed = slope_at(ray, ray.at, i, direction)
            own = fabs(ray.near[i] - ray.base[i] - t * claimed) * weight_of(ray, i)
            self.is_culprit[i] = own > ALIKE * fabs(miss)
            if own > most:
                worst, most, measured, first = i, own, (ray.near[i] - ray.base[i]) / t, claimed
        cdef bint is_differenced = ray.evaluator.functions.is_differenced and worst == 0
        for k in range(ray.evaluator.constraints.differenced):
            is_differenced |= ray.evaluator.constraints.without_jac[k] == worst - 1
        if is_differenced or not ray.sample_gradient(t):
            return KINKED
        claimed = slope_at(ray, ray.end, worst, direction)
        if fabs(claimed - measured) < fabs(first - measured) / 2:
            if claimed != measured and ray.sample_gradient(4 * t):
                growth = (slope_at(ray, ray.end, worst, direction) - claimed) / (claimed - measured)
            return SMOOTH if fabs(growth - LOG_GROWTH) < ALIKE * LOG_GROWTH else KINKED
        for i in range(1 + p):
            self.is_culprit[i] = i == worst
        self.ratio = measured / first
        return MISMATCHED

    cdef Texture look_after(self, StepSolver model, Point at, Step step, double length, idx row) except *:
        """That multiple of the step has been odd: for that curved row, or with -1 for the Lagrangian."""
        cdef Ray ray = self.probe.ray
        cdef Workspace scratch = Workspace()
        cdef double* direction = scratch.empty(step.n)
        cdef double* weight = scratch.reals(1 + ray.evaluator.p)
        cdef double first, last, beyond = larger(length, smaller(1, LOOK_BEYOND * length))
        cdef Texture texture = SMOOTH
        step.expand(1, direction)
        if row < 0:
            texture = self.bisect(at, step, beyond)
            # A kink at x itself lies at the end of that interval, where only the derivatives can tell.
            if texture == SMOOTH and length < COLLAPSED and not ray.evaluator.is_differenced:
                return self.compare_along(model, at, direction, 0)
            return texture
        ray.centre(at, FOR_SMOOTHNESS)
        ray.aim(direction)
        weight[1 + row] = 1
        for last in (beyond, smaller(smaller(TIP_VIEW * length, LOCAL / ray.relative()), ray.forward)):
            if last >= beyond:
                first = -smaller(last / 3, ray.backward / 2)
                texture = self.halve(first, last - first, weight, ray.noise.row[row])
            if texture != SMOOTH:
                break
        return texture

    cdef Texture bisect(self, Point at, Step step, double length) except *:
        """Look at the Lagrangian over that multiple of the step, or with 0 around x."""
        cdef Ray ray = self.probe.ray
        cdef Workspace scratch = Workspace()
        cdef idx i
        cdef double* weight = scratch.reals(1 + ray.evaluator.p)
        cdef double first = 0, last = length
        ray.centre(at, FOR_SMOOTHNESS)
        step.expand(1, self.probe.direction)
        ray.aim(self.probe.direction)
        if ray.count == 0:
            return SMOOTH
        if length == 0:
            last = smaller(smaller(1, ray.forward), LOCAL / ray.relative())
            first = -smaller(last / 3, ray.backward)
        for i in range(1 + ray.evaluator.p):
            weight[i] = weight_of(ray, i)
        return self.halve(first, last - first, weight, ray.noise.level)

    cdef Texture halve(self, double first, double width, const double* weight, double noise) except *:
        """Halve an interval of the ray again and again, keeping the half with the largest second difference."""
        cdef Ray ray = self.probe.ray
        cdef Workspace scratch = Workspace()
        cdef idx i, k, best, size = 1 + ray.evaluator.p, steady = 0, halved = 0, flat = 0
        cdef double* values = scratch.reals(5 * size)
        cdef double start = first, end = first + width, second, top, before = 0, reference = 0, whole = 0
        cdef double loudest = INFINITY
        self.has_jumped = False
        for k in range(0, 5, 2):
            if not ray.sample(first + width * k / 4, values + k * size, True):
                return SMOOTH
        for _ in range(MOST_HALVINGS):
            for k in range(1, 5, 2):
                if not ray.sample(first + width * k / 4, values + k * size, True):
                    return SMOOTH
            top, best = 0, 1
            for k in range(1, 4):
                second = 0
                for i in range(size):
                    second += weight[i] * fabs(second_difference(values + i, size, k))
                if second > top:
                    top, best = second, k
            if not top > SHOWN * noise:
                return SMOOTH
            # The jump of the slope halves with the interval if f is smooth, stays at a kink, and doubles in noise.
            second = top / width
            whole = whole or second
            if second < MINOR_KINK * whole:
                return SMOOTH
            halved = halved + 1 if fabs(2 * second - before) < ALIKE * before else 0
            steady = steady + 1 if reference / (2 + 2 * ALIKE) < second < (2 + 2 * ALIKE) * reference else 0
            # At the very end of the way, it is a singularity on the boundary.
            if first == start or first + width * (1 + ALIKE) > end:
                steady = 0
            reference, before = reference if steady else second, second
            flat = flat + 1 if loudest / 4 < top else 0
            loudest = loudest if flat else top
            if halved == 2 or flat == JUMP_HALVINGS:
                self.has_jumped = halved != 2
                for i in range(size):
                    self.jump[i] = fabs(second_difference(values + i, size, best))
                return JUMPY if self.has_jumped else SMOOTH
            if steady == KINK_HALVINGS:
                for i in range(size):
                    self.is_culprit[i] = weight[i] * fabs(second_difference(values + i, size, best)) >= CULPABLE * top
                return KINKED
            # The three samples around the best become the ends and the middle of five.
            first, width = first + width * (best - 1) / 4, width / 2
            if best > 1:
                for k in range(3):
                    copy(size, values + (best - 1 + k) * size, values + k * size)
            copy(size, values + 2 * size, values + 4 * size)
            copy(size, values + size, values + 2 * size)
        return SMOOTH


cdef inline double second_difference(const double* values, idx size, idx k) noexcept:
    return values[(k - 1) * size] - 2 * values[k * size] + values[(k + 1) * size]


cdef inline double slope_at(Ray ray, Point point, idx i, const double* direction) except? -1:
    """By the derivatives: of f, and from 1 up of the curved rows."""
    return point.jacobian.times(i - 1, direction) if i else ray.along(point.g)


cdef inline double weight_of(Ray ray, idx i) noexcept:
    """In the Lagrangian: of f, and from 1 up of the curved rows."""
    return fabs(ray.lagrangian.multiplier[i - 1]) if i else ray.lagrangian.weight


cdef idx odd_row(Noise noise, Point before, Point after) except -2:
    """The curved row on which the trapezoid rule fails most, of those that have a multiplier or are broken; or -1.

    The Lagrangian misses a row that is clipped to 0 where it holds, since that has no multiplier there.
    """
    cdef Evaluator evaluator = noise.evaluator
    if evaluator.p == 0:
        return -1
    cdef Workspace scratch = Workspace()
    cdef double* s = scratch.empty(evaluator.n)
    cdef idx i, j, found = -1
    cdef double first, second, terms, miss, most = 1
    for j in range(evaluator.n):
        s[j] = after.x[j] - before.x[j]
    for i in range(evaluator.p):
        if noise.lagrangian.multiplier[i] == 0 and violation_of(evaluator.constraints, after.c, i) == 0:
            continue
        first, second = before.jacobian.measure(i, s, &terms), after.jacobian.times(i, s)
        miss = fabs(after.c[i] - before.c[i] - (first + second) / 2)
        miss /= ALIKE * fabs(second - first) + SLOPE_ERROR * terms + LEAST_RISE * noise.row[i] + TINY
        # Over a long step the rule fails on smooth rows too. One that was flat has no scale to tell by.
        if miss > most and (terms == 0 or fabs(second - first) < ALIKE * noise.scales.row[i]):
            found, most = i, miss
    return found
