"""Whether the functions are smooth near x, and their values agree with their derivatives."""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.linalg.precision cimport EPS
from pvmin._core.linalg.vectors cimport absolute_dot, clip, copy, idx, larger, scale, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.measure.probe cimport Probe
from pvmin._core.measure.ray cimport Ray
from pvmin._core.problem.evaluator cimport FOR_SMOOTHNESS, Point
from pvmin._core.problem.magnitudes cimport Diagonal
from pvmin._core.qp.subproblem cimport Step, Subproblem
from pvmin._core.step.solver cimport StepSolver, entry

# A comparison is over the length at which the model rises by this share of f's size, within these multiples of the noise.
cdef const double RISE_SHARE = 1e-6, LEAST_RISE = 1e4, MOST_RISE = 1e6
# A norm that has nearly reached 0 is smooth only on a scale that no longer matters: under this share of f's variation.
cdef const double ROUNDED_TIP = 1.5e-7
# No sample is farther from x than this share of its size.
cdef const double LOCAL = 0.1
# A length over which the tangent changes by less than this share of that rise is too short, by that much.
cdef const double TOO_SHORT = 0.01
# A slope may be off by this share of its terms.
cdef const double SLOPE_ERROR = 1e-3
# Two quantities are alike if they differ by less than this share.
cdef const double ALIKE = 0.1
cdef const idx COMPARISONS = 10
# A jump of the slope that outlasts so many halvings is no smooth bend, and a jump of the value no kink.
cdef const idx KINK_HALVINGS = 9, JUMP_HALVINGS = 5, MOST_HALVINGS = 45
# A function is to blame if it has this share of the Lagrangian's bend.
cdef const double CULPABLE = 0.01


cdef class Smoothness:
    def __init__(self, Probe probe):
        self.probe, self.space = probe, Workspace()
        self.is_culprit = self.space.flags(1 + probe.ray.evaluator.p)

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
        cdef double progress = ray.scales.progress(at.f), noise = ray.noise.level + EPS * absolute_dot(self.probe.n, at.g, at.x)
        cdef double rise = clip(RISE_SHARE * (progress + fabs(at.f)) or INFINITY, LEAST_RISE * noise, MOST_RISE * noise)
        return larger(rise, ROUNDED_TIP * smaller(progress, ray.scales.variation(at.x, at.g)))

    cdef Texture compare(self, double error) except *:
        """Whether what the Lagrangian's tangent misses along the ray grows like the step, and like no other power of it."""
        cdef Ray ray = self.probe.ray
        cdef double* direction = self.probe.direction
        cdef idx i
        cdef double rise = self.least_miss(), longest = smaller(ray.forward, LOCAL / ray.relative()) / 8
        cdef double t = smaller(sqrt(2 * rise), longest), near, far, slope = ray.lagrangian.slope(ray.at, direction)
        cdef double terms = ray.lagrangian.weight * fabs(ray.along(ray.at.g))
        cdef double noise = ray.noise.shown() * (1 + EPS * absolute_dot(self.probe.n, ray.at.g, ray.at.x) / ray.noise.level)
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
        cdef double own, claimed, most = 0, measured = 0, first = 0
        for i in range(1 + p):
            claimed = ray.at.jacobian.times(i - 1, direction) if i else ray.along(ray.at.g)
            own = fabs((ray.near[i] - ray.base[i] - t * claimed) * (ray.lagrangian.multiplier[i - 1] if i else ray.lagrangian.weight))
            self.is_culprit[i] = own > ALIKE * fabs(miss)
            if own > most:
                worst, most, measured, first = i, own, (ray.near[i] - ray.base[i]) / t, claimed
        cdef bint is_differenced = ray.evaluator.functions.is_differenced and worst == 0
        for k in range(ray.evaluator.constraints.differenced):
            is_differenced |= ray.evaluator.constraints.without_jac[k] == worst - 1
        if is_differenced or not ray.sample_gradient(t):
            return KINKED
        claimed = ray.end.jacobian.times(worst - 1, direction) if worst else ray.along(ray.end.g)
        if fabs(claimed - measured) < fabs(first - measured) / 2:
            return KINKED
        for i in range(1 + p):
            self.is_culprit[i] = i == worst
        self.ratio = measured / first
        return MISMATCHED

    cdef Texture bisect(self, Point at, Step step, double length) except *:
        """Halve an interval again and again, keeping the half with the largest second difference.

        The interval is that multiple of the step, or with 0 lies around x.
        """
        cdef Ray ray = self.probe.ray
        cdef Workspace scratch = Workspace()
        cdef idx i, k, best, size = 1 + ray.evaluator.p, steady = 0, halved = 0, flat = 0
        cdef double* values = scratch.reals(5 * size)
        cdef double* weight = scratch.reals(size)
        cdef double first = 0, width = length, second, top, before = 0, reference = 0, loudest = INFINITY
        ray.centre(at, FOR_SMOOTHNESS)
        step.expand(1, self.probe.direction)
        ray.aim(self.probe.direction)
        if ray.count == 0:
            return SMOOTH
        if length == 0:
            width = smaller(smaller(1, ray.forward), LOCAL / ray.relative())
            first = -smaller(width / 3, ray.backward)
            width -= first
        cdef double start = first, end = first + width
        for i in range(size):
            weight[i] = fabs(ray.lagrangian.multiplier[i - 1]) if i else ray.lagrangian.weight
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
            if not ray.noise.shows(top):
                return SMOOTH
            # The jump of the slope halves with the interval if f is smooth, stays at a kink, and doubles in noise.
            second = top / width
            halved = halved + 1 if fabs(2 * second - before) < ALIKE * before else 0
            steady = steady + 1 if reference / (2 + 2 * ALIKE) < second < (2 + 2 * ALIKE) * reference else 0
            # At the very end of the way, it is a singularity on the boundary.
            if first == start or first + width * (1 + ALIKE) > end:
                steady = 0
            reference, before = reference if steady else second, second
            flat = flat + 1 if loudest / 4 < top else 0
            loudest = loudest if flat else top
            if halved == 2 or flat == JUMP_HALVINGS:
                return SMOOTH if halved == 2 else JUMPY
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
