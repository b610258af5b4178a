"""Samples along one feasible direction, and the slope and curvature that they show."""

from libc.math cimport INFINITY, NAN, copysign, fabs, sqrt

from pvmin._core.linalg.precision cimport EPS, TINY
from pvmin._core.linalg.vectors cimport are_finite, clip, copy, fill, idx, is_finite, larger, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.evaluator cimport SKIPPED, WANTED, Evaluator, Lagrangian, Point, Purpose, is_at_bound
from pvmin._core.problem.magnitudes cimport Noise, Scales
from pvmin._core.qp.subproblem cimport Step
from pvmin._core.step.solver cimport StepSolver

# A row does not block a direction whose rate is within this share of its terms. In a badly scaled model, a direction
# along the face can be blocked both ways by its own rounding; with less room than that, the second share applies.
cdef const double ROUNDED_RATE = 1e-11, ROUGHLY_ROUNDED_RATE = 1.5e-8, NO_ROOM = 1e-13
# A variable with a narrow range far from 0 counts as at least this share of its value.
cdef const double LEAST_SIZE = 1.2e-4
# In sizes of x: how wrong a guessed unit may be. And in a curved row's own scale, how far it is worth following.
cdef const double WIDEST = 1e9, WIDEST_ACROSS_ROWS = 100
# A bracket's rise may exceed its aim by the first factor, and fall short by the second.
cdef const double TOO_HIGH = 100, TOO_LOW = 30
# It stops widening once its first-order change is so many times its aim: the curvature then hardly matters.
cdef const double STEEP = 1e4
# The most that one try changes its length by: narrowing, widening, and backing away from what is not finite.
cdef const double MOST_NARROWING = 1e4, MOST_WIDENING = 100, RETREAT = 16
cdef const idx TRIES = 16
# In its noise, a rise that may be none.
cdef const double HIDDEN_RISE = 10
# It goes forwards if there is so many times the room that it expects to need.
cdef const double AMPLE_ROOM = 100


cdef class Ray:
    """A direction has length 1 in the curvature model, so the lengths that suit it depend on the noise
    alone, in any units and along any valley."""

    def __init__(self, Evaluator evaluator, Lagrangian lagrangian, Noise noise, Scales scales):
        cdef idx n = evaluator.n, size = 1 + evaluator.p
        space = self.space = Workspace()
        self.evaluator, self.polyhedron = evaluator, evaluator.polyhedron
        self.lagrangian, self.noise, self.scales = lagrangian, noise, scales
        self.point, self.origin, self.index, self.value = (
            space.empty(n),
            space.empty(n),
            space.empty_indices(n),
            space.empty(n),
        )
        self.base, self.slope, self.near, self.far = (
            space.reals(size),
            space.reals(size),
            space.reals(size),
            space.reals(size),
        )

    cdef int centre(self, Point at, Purpose purpose) except -1:
        self.at, self.purpose, self.base[0] = at, purpose, at.f
        copy(self.evaluator.n, at.x, self.point)
        copy(self.evaluator.n, at.x, self.origin)
        copy(self.evaluator.p, at.c, self.base + 1)
        return 0

    cdef bint shift_origin(self, const double* x) except -1:
        """To a point close by, if that can be mended. The polyhedron then holds its rows' values."""
        copy(self.evaluator.n, x, self.point)
        if not self.polyhedron.mend(self.point):
            copy(self.evaluator.n, self.origin, self.point)
            return False
        copy(self.evaluator.n, self.point, self.origin)
        self.evaluator.sample(self.point, self.base, None, self.base + 1, True, self.purpose)
        return True

    cdef void aim(self, const double* direction) noexcept:
        cdef Polyhedron polyhedron = self.polyhedron
        cdef Point at = self.at
        cdef idx j
        cdef double rate
        self.count, self.needs_mending = 0, True
        for j in range(polyhedron.n):
            self.index[self.count], self.value[self.count] = j, direction[j]
            self.count += direction[j] != 0
        for rate in (ROUNDED_RATE, ROUGHLY_ROUNDED_RATE):
            self.forward = polyhedron.room(at.x, at.activity, direction, self.count, self.index, 1, rate)
            self.backward = polyhedron.room(at.x, at.activity, direction, self.count, self.index, -1, rate)
            if polyhedron.m == 0 or larger(self.forward, self.backward) * self.relative() > NO_ROOM:
                break

    cdef void aim_at_entries(self, idx count, const idx* index, const double* value, double forward, double backward,
                             bint needs_mending) noexcept:
        """For a sparse direction whose room is known."""
        cdef idx k
        for k in range(count):
            self.index[k], self.value[k] = index[k], value[k]
        self.count, self.forward, self.backward, self.needs_mending = count, forward, backward, needs_mending

    cdef bint aim_along_step(self, StepSolver solver, Step step, double* direction) except -1:
        """The solver's last. Leave the direction over all the variables too, and say if there is one."""
        if not 0 < step.curvature < INFINITY:
            return False
        step.expand(1 / sqrt(step.curvature), direction)
        self.aim(direction)
        self.confine(solver.reach(1) * sqrt(step.curvature), solver.reach(-1) * sqrt(step.curvature))
        return self.count > 0

    cdef void confine(self, double forward, double backward) noexcept:
        self.forward, self.backward = smaller(self.forward, forward), smaller(self.backward, backward)

    cdef double along(self, const double* v) noexcept:
        cdef idx k
        cdef double total = 0
        for k in range(self.count):
            total += v[self.index[k]] * self.value[k]
        return total

    cdef double relative(self) noexcept:
        """The direction's largest entry, as a share of its variable's size."""
        cdef idx j, k
        cdef double top = 0, size
        for k in range(self.count):
            j = self.index[k]
            size = larger(self.polyhedron.size(j, self.origin[j]), LEAST_SIZE * fabs(self.origin[j]))
            top = larger(top, fabs(self.value[k]) / (size + TINY))
        return top

    cdef double widest(self) except -1:
        """A length beyond which nothing is learnt. The Lagrangian does not feel the rows that have no multiplier."""
        cdef double widest = WIDEST / self.relative(), rate
        # A new point has no Jacobian until its first differences are done.
        if self.evaluator.p == 0 or self.at.jacobian.m == 0:
            return widest
        cdef Workspace scratch = Workspace()
        cdef double* direction = scratch.reals(self.evaluator.n)
        cdef idx i, k
        for k in range(self.count):
            direction[self.index[k]] = self.value[k]
        for i in range(self.evaluator.p):
            self.at.jacobian.measure(i, direction, &rate)
            widest = smaller(WIDEST_ACROSS_ROWS * (self.scales.row[i] + fabs(self.at.c[i])) / rate, widest)
        return widest

    cdef bint place(self, double t) noexcept:
        cdef idx j, k
        for k in range(self.count):
            j = self.index[k]
            self.point[j] = clip(self.origin[j] + t * self.value[k], self.polyhedron.lower[j], self.polyhedron.upper[j])
            if not is_finite(self.point[j]):
                return False
        return not self.needs_mending or self.polyhedron.mend(self.point)

    cdef void restore(self) noexcept:
        cdef idx k
        if self.needs_mending:
            copy(self.evaluator.n, self.origin, self.point)
        for k in range(self.count):
            self.point[self.index[k]] = self.origin[self.index[k]]

    cdef bint copy_point(self, double t, double* out) noexcept:
        cdef bint is_feasible = self.place(t)
        copy(self.evaluator.n, self.point, out)
        self.restore()
        return is_feasible

    cdef int announce(self, double t) except -1:
        """That multiple of the direction is about to be sampled, and may join a batch for the workers."""
        if self.evaluator.takes_batches():
            if self.place(t):
                self.evaluator.announce(self.point)
            self.restore()
        return 0

    cdef int announce_bracket(self, double rise) except -1:
        """The two samples of its first try."""
        cdef double longest, t = self.first_bracket(rise, &longest)
        if t != 0:
            self.announce(t)
            self.announce(-t if (self.backward if t > 0 else self.forward) >= 2 * fabs(t) else t / 2)
        return 0

    cdef bint sample(self, double t, double* out, bint everything) except -1:
        """f and the curved rows at that multiple of the direction. Say if all are finite."""
        cdef bint is_feasible = self.place(t)
        copy(self.evaluator.p, self.base + 1, out + 1)
        if is_feasible:
            self.evaluator.sample(self.point, out, None, out + 1, everything, self.purpose)
            self.sampled = t
        self.restore()
        return is_feasible and are_finite(1 + self.evaluator.p, out)

    cdef bint sample_gradient(self, double t) except -1:
        """Evaluate `end` there, with the user's derivatives. `partial` is asked only for the variables that move."""
        cdef Evaluator evaluator = self.evaluator
        cdef idx j, k
        if self.end is None:
            self.end = evaluator.new_point()
            self.wanted = NULL if evaluator.functions.has_jac else self.space.flags(evaluator.n)
        if self.wanted:
            copy(evaluator.n, self.at.g, self.end.g)
            for j in range(evaluator.n):
                self.wanted[j] = SKIPPED if is_at_bound(self.polyhedron, self.origin, j) else WANTED
            for k in range(self.count):
                self.wanted[self.index[k]] = WANTED
        evaluator.release(self.end)
        return self.copy_point(t, self.end.x) and evaluator.evaluate(self.end, self.purpose) and (
            evaluator.differentiate(self.end, self.wanted)
        )

    cdef double change(self, const double* sample) noexcept:
        """The Lagrangian's, from the origin."""
        return self.lagrangian.change(sample[0] - self.base[0], self.base + 1, sample + 1)

    cdef double first_bracket(self, double rise, double* longest) except? -1:
        """The signed length at which the model rises by that much, within the longest that is of use on that side."""
        cdef double t = sqrt(2 * rise)
        cdef double sign = 1 if self.forward >= smaller(self.backward, AMPLE_ROOM * t) else -1
        longest[0] = smaller(self.forward if sign > 0 else self.backward, larger(self.widest(), t))
        return sign * smaller(t, longest[0])

    cdef bint bracket(self, double rise, double* change) except -1:
        """Widen or narrow the step until the Lagrangian rises above its tangent by about `rise`.

        With `change`, use gradients, and leave there the change of gradient; else use values, on both
        sides if there is room. Say whether anything could be measured.
        """
        cdef idx attempt, k
        cdef double longest, shortest = 0, terms = 0, excess, level = self.noise.level
        cdef double t = self.first_bracket(rise, &longest), sign = copysign(1, t)
        cdef bint is_found = False, has_retreated = False
        t, self.is_on_floor = t * sign, False
        for k in range(self.count):
            # At a bound, a differenced slope may be the very thing that this bracket has to correct.
            if change or not is_at_bound(self.polyhedron, self.origin, self.index[k]):
                terms += self.lagrangian.weight * fabs(self.at.g[self.index[k]] * self.value[k])
        for attempt in range(TRIES):
            t = smaller(t, longest)
            if not t > 0:
                break
            if not (self.by_gradient(sign * t, change) if change else self.by_values(sign * t)):
                if is_found:
                    break
                if attempt == 0 and (self.backward if sign > 0 else self.forward) >= t:
                    sign, longest = -sign, smaller(longest, self.backward if sign > 0 else self.forward)
                else:
                    t = longest = t / RETREAT
                    has_retreated = True
                continue
            is_found, self.length = True, sign * t
            # On the way f gains rounding: of its tangent's terms, and of x at the slope that it has reached.
            self.blur = level + 8 * EPS * terms * t + sqrt(self.noise.of_slope) * sqrt(fabs(self.rise))
            excess = fabs(self.rise) / rise
            if excess > TOO_HIGH and t > 2 * shortest:
                longest, t = t / 2, larger(t / smaller(sqrt(excess), MOST_NARROWING), 2 * shortest)
            elif t < longest and fabs(self.first_order) < STEEP * rise and fabs(self.rise) < larger(
                rise / TOO_LOW, self.blur * smaller(self.noise.shown(), self.blur) / level
            ):
                shortest, t = t, t * clip(1 / sqrt(excess + TINY), 4, MOST_WIDENING)
            else:
                break
        # A kept row ends every tangent at once, and is no wall of f.
        has_retreated &= not (is_found and self.evaluator.keeps_rows)
        self.is_walled = has_retreated and not (is_found and self.noise.shows(fabs(self.rise) + fabs(self.first_order)))
        if is_found and not change and fabs(self.rise) <= 4 * self.blur and fabs(self.first_order) <= 2 * self.blur:
            self.slope[0] -= self.first_order / self.length
            self.first_order = 0
        return is_found

    cdef bint is_flat_nearby(self, double* change) except -1:
        """Whether the last bracket's rise is of the fourth order, as on the tangent of a curved floor of minima.
        If so, the bracket becomes one so short that the noise hides it."""
        cdef double t = self.length * sqrt(sqrt(self.blur / fabs(self.rise)))
        cdef (double, double, bint) whole = (self.first_order, self.rise, self.is_rough)
        if (self.by_gradient(t, change) if change else self.by_values(t)) and fabs(
            self.rise
        ) <= HIDDEN_RISE * self.blur:
            self.length, self.is_on_floor = t, True
            return True
        self.first_order, self.rise, self.is_rough = whole
        return False

    cdef void blur_by(self, double more) noexcept:
        self.blur += more

    cdef bint by_values(self, double t) except -1:
        cdef idx i
        cdef bint is_central = (self.backward if t > 0 else self.forward) >= 2 * fabs(t)
        cdef double end, other
        if self.evaluator.takes_batches():
            self.announce(t)
            self.announce(-t if is_central else t / 2)
            self.evaluator.send_batch()
        if not self.sample(t, self.far, True):
            return False
        is_central = is_central and self.sample(-t, self.near, True)
        if not (is_central or self.sample(t / 2, self.near, True)):
            return False
        for i in range(1 + self.evaluator.p):
            end, other = self.far[i] - self.base[i], self.near[i] - self.base[i]
            self.slope[i] = (end - other) / (2 * t) if is_central else (4 * other - end) / t
        end, other = self.change(self.far), self.change(self.near)
        self.rise = (end + other) / 2 if is_central else 2 * (end - 2 * other)
        self.first_order, self.is_rough = end - self.rise, False
        return True

    cdef bint by_gradient(self, double t, double* change) except -1:
        if not self.sample_gradient(t):
            return False
        cdef Point at = self.at, end = self.end
        cdef idx j
        for j in range(self.evaluator.n):
            change[j] = end.x[j] - at.x[j]
        cdef double tangent = self.lagrangian.slope(at, change)
        self.lagrangian.gradient_change(at, end, change)
        cdef double rise = t * self.along(change) / 2
        if not is_finite(rise):
            return False
        self.rise, self.first_order = rise, self.lagrangian.change(end.f - at.f, at.c, end.c) - rise
        self.is_rough = fabs(self.first_order - tangent) > fabs(rise) / 2 + self.noise.shown()
        return True

    cdef bint place_midway(self, double t, const double* other) noexcept:
        """Halfway between the ends of this ray and of another step, which is feasible too."""
        cdef idx j, k, n = self.evaluator.n
        fill(n, 0, self.point)
        for k in range(self.count):
            self.point[self.index[k]] = t * self.value[k]
        for j in range(n):
            self.point[j] = clip(
                self.origin[j] + (self.point[j] + other[j]) / 2, self.polyhedron.lower[j], self.polyhedron.upper[j]
            )
        return self.polyhedron.mend(self.point)

    cdef int announce_midway(self, double t, const double* other) except -1:
        if self.place_midway(t, other):
            self.evaluator.announce(self.point)
        copy(self.evaluator.n, self.origin, self.point)
        return 0

    cdef double midway(self, double t, const double* other) except? -1:
        """The Lagrangian's change there, or nan if that cannot be had."""
        self.near[0] = NAN
        if self.place_midway(t, other):
            self.evaluator.sample(self.point, self.near, None, self.near + 1, True, self.purpose)
        copy(self.evaluator.n, self.origin, self.point)
        return self.change(self.near) if is_finite(self.near[0]) else NAN
