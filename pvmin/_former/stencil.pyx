"""Forward differences along feasible directions. Subclasses choose the directions."""

from libc.math cimport INFINITY, NAN, fabs, sqrt

from pvmin._core.linalg.vectors cimport clip, copy, fill, flag, idx, is_finite, larger, reals_of, smaller
from pvmin._core.linalg.workspace cimport Workspace, contiguous, to_array
from pvmin._former.state cimport Point, State

include "../_core/tuning.pxi"


cdef class Stencil:
    """A direction has length 1 in the curvature model, so its best step depends on the noise
    alone, in any units and along any valley."""

    def __init__(self, State state, settings):
        cdef idx n = state.n, size = 1 + state.p
        space = self.space = Workspace()
        self.state = state
        self.escape = space.empty(n)
        self.base, self.slope = space.reals(size), space.reals(size)
        self.near, self.far = space.reals(size), space.reals(size)
        self.pinned = space.flags(n + state.m)
        if type(self) is Stencil and not state.functions.has_jac:
            self.moving = space.flags(n)
        if settings.eps is not None:
            self.absolute_steps = contiguous(settings.eps)
        elif settings.finite_diff_rel_step is not None:
            self.relative_steps = contiguous(settings.finite_diff_rel_step)

    cdef int measure(self, Point at, flag* wanted) except -1:
        """Correct the point's gradient and differenced rows along the wanted variables."""
        raise NotImplementedError

    cdef bint aim(self, idx k) except -1:
        """Take up direction k, and say whether it is to be measured."""
        raise NotImplementedError

    cdef int record(self, idx k) except -1:
        raise NotImplementedError

    cdef int centre(self, Point at) except -1:
        cdef idx n = self.state.n
        # With a gradient, that is late in the run: memory that has been freed by then is cheaper than fresh pages.
        if self.value == NULL:
            self.point, self.origin = self.space.empty(n), self.space.empty(n)
            self.index, self.value = self.space.empty_indices(n), self.space.empty(n)
        copy(n, at.x, self.point)
        copy(n, at.x, self.origin)
        copy(self.state.p, at.c, self.base + 1)
        self.base[0] = at.f
        return 0

    cdef void aim_along(self, Point at, const double* direction) noexcept:
        cdef idx j
        cdef double rounding
        self.count, self.needs_mending = 0, True
        for j in range(self.state.n):
            self.index[self.count], self.value[self.count] = j, direction[j]
            self.count += direction[j] != 0
        # In a badly scaled model, a direction along the face can be blocked both ways by its own rounding.
        for rounding in (FEASIBLE, sqrt(EPS)):
            self.forward = self.state.region.room(at.x, at.activity, direction, self.count, self.index, 1, rounding)
            self.backward = self.state.region.room(at.x, at.activity, direction, self.count, self.index, -1, rounding)
            if self.state.m == 0 or larger(self.forward, self.backward) * self.relative(NULL) > DUST:
                break

    cdef bint place(self, double t) noexcept:
        cdef idx j, k
        for k in range(self.count):
            j = self.index[k]
            self.point[j] = clip(self.origin[j] + t * self.value[k], self.state.region.lower[j],
                                 self.state.region.upper[j])
            if not is_finite(self.point[j]):
                return False
        return not self.needs_mending or self.state.region.mend(self.point)

    cdef void restore(self) noexcept:
        cdef idx k
        if self.needs_mending:
            copy(self.state.n, self.origin, self.point)
        for k in range(self.count):
            self.point[self.index[k]] = self.origin[self.index[k]]

    cdef bint sample(self, double t, double* out, bint everything) except -1:
        """f and the nonlinear rows at that multiple of the direction. Say if all are finite."""
        cdef State state = self.state
        cdef idx i
        cdef bint is_good = self.place(t)
        copy(state.p, self.base + 1, out + 1)
        if is_good and self.answers:
            out[0], state.last_called = self.answers.pop(), NULL
            state.note(self.point, out[0])
        elif is_good:
            state.sample(self.point, out, None, out + 1, everything)
        self.restore()
        for i in range(1 + state.p):
            is_good &= is_finite(out[i])
        return is_good

    cdef flag* needs(self, Point probe) noexcept:
        """The partial derivatives to take at a probe, or NULL for all. The others stay as they were."""
        cdef idx k
        if self.moving == NULL:
            return NULL
        copy(self.state.n, self.state.here.g, probe.g)
        for k in range(self.state.n):
            self.moving[k] = SKIPPED
        for k in range(self.count):
            self.moving[self.index[k]] = WANTED
        return self.moving

    cdef void note_lower(self, double t, double change) noexcept:
        if change < self.lowest:
            if self.place(t) and change < -CLEAR * self.state.rounding_at(self.point):
                self.lowest = change
                copy(self.state.n, self.point, self.escape)
            self.restore()

    cdef double relative(self, const double* sizes) noexcept:
        """The direction's largest entry, as a share of those sizes or of the variables' own."""
        cdef idx j, k
        cdef double top = 0, size
        for k in range(self.count):
            j = self.index[k]
            size = sizes[j] if sizes else larger(
                self.state.region.size(j, self.origin[j]), sqrt(sqrt(EPS)) * fabs(self.origin[j])
            )
            top = larger(top, fabs(self.value[k]) / (size + TINY))
        return top

    cdef bint is_noisy(self) noexcept:
        """Whether the noise is well beyond the rounding of doubles."""
        return self.state.noise > sqrt(EPS) * SLIGHT * (fabs(self.state.here.f) + self.state.progress()) > 0

    cdef double fixed_step(self) noexcept:
        return smaller(self.fixed_length, 1 / self.relative(self.longest))

    cdef double least_off_bound(self) noexcept:
        """The shortest step off a bound that survives rounding. The noise does not count such variables."""
        cdef idx j, k
        cdef double least = INFINITY
        for k in range(self.count):
            j = self.index[k]
            if self.state.is_held(self.origin, j):
                least = smaller(least, FORWARD ** 3 * EPS * fabs(self.origin[j] / self.value[k]))
        return least if least < INFINITY else 0

    cdef double best_length(self) noexcept:
        """The step at which a difference of f errs least, if the model is right."""
        return FORWARD * sqrt(self.state.noise + FORWARD ** 3 * self.state.resolution)

    cdef double forward_length(self) noexcept:
        cdef State state = self.state
        cdef idx j, k
        cdef double t = 0, size
        if self.longest:
            t = self.fixed_step()
        elif self.absolute_steps is not None and not self.is_sharp:
            t = 1 / self.relative(reals_of(self.absolute_steps))
        elif self.relative_steps is not None and not self.is_sharp:
            for k in range(self.count):
                j = self.index[k]
                t = larger(t, fabs(self.value[k]) / reals_of(self.relative_steps)[j] / (
                    fabs(self.origin[j]) if self.origin[j] != 0 else state.region.unit[j]
                ))
            t = 1 / t
        elif state.secants.added == 0 and not self.is_sharp:
            t = sqrt(EPS) / self.relative(NULL)
        else:
            t = larger(self.best_length(), self.least_off_bound())
            if state.constraints.differenced:
                # The Lagrangian may be flat, or free of noise, where the constraints are not.
                size = 1 / self.relative(NULL)
                t = larger(t, JACOBIAN_STEP * SLIGHT * size)
                t = t if self.is_noisy() else smaller(t, JACOBIAN_STEP * size)
        if self.forward < t:
            t = -smaller(t, self.backward) if self.backward > self.forward else self.forward
        if self.count == 1:
            j = self.index[0]
            t = ((self.origin[j] + t * self.value[0]) - self.origin[j]) / self.value[0]
        return t

    cdef int sweep(self, idx directions) except -1:
        """Measure the directions one by one; with workers, their first samples in batches."""
        cdef State state = self.state
        cdef idx k, first = 0, last
        cdef bint has_workers = state.functions.mapper is not None and state.p == 0
        while first < directions:
            last = min(directions, first + 1 + <idx>(MOST_NUMBERS / 10 / state.n))
            queue = {}
            for k in range(first, last if has_workers else first):
                if self.aim(k) and self.forward_length() != 0:
                    if self.place(self.forward_length()):
                        queue[k] = to_array(state.n, self.point)
                    self.restore()
            if queue:
                queue = dict(zip(queue, state.functions.values(list(queue.values()))))
            for k in range(first, last):
                if self.aim(k):
                    self.answers = [queue[k]] if queue and k in queue else None
                    if self.difference():
                        self.record(k)
                    self.answers = None
            first = last
        return 0

    cdef bint difference(self) except -1:
        """One forward difference. Say whether there was room; if f is not finite, nor is `slope`."""
        cdef State state = self.state
        cdef idx i, size = 1 + state.p
        cdef double t = self.forward_length(), change, shorter
        if t == 0 or not is_finite(t):
            return False
        for i in range(8):
            if self.sample(t, self.near, False):
                break
            if i % 2 == 0 and (self.backward if t > 0 else self.forward) >= fabs(t):
                t = -t
            else:
                t /= 16
        else:
            fill(size, NAN, self.slope)
            return True
        # A variable that is far smaller than its guess moves f by much. Then a shorter step differs.
        cdef bint may_shorten = state.functions.is_differenced and state.measured_noise == 0 and (
            self.absolute_steps is None and self.relative_steps is None and not self.longest
        )
        while may_shorten and fabs(t) * self.relative(NULL) > EPS * EPS and (
            fabs(self.near[0] - self.base[0]) > SLIGHT * (fabs(self.base[0]) + state.progress()) > 0
        ):
            change = self.near[0] - self.base[0]
            if not self.sample(SLIGHT * t, self.far, False) or self.far[0] == self.base[0]:
                break
            shorter = (self.far[0] - self.base[0]) / SLIGHT
            if fabs(shorter - change) <= fabs(change) / 10:
                break
            copy(size, self.far, self.near)
            t *= SLIGHT
        for i in range(size):
            self.slope[i] = (self.near[i] - self.base[i]) / t
        if (state.secants.added or self.is_sharp) and not self.longest:
            # The rows can need a step far too long for f. Its bias then outweighs the slope, and is measured.
            if state.constraints.differenced and state.functions.is_differenced and (
                fabs(t) > FLOOR * self.best_length() and self.sample(t / 2, self.far, False)
            ):
                self.slope[0] = 4 * (self.far[0] - self.base[0]) / t - self.slope[0]
            # The model's curvature along the direction is 1, which tells the difference's bias.
            # A step that had to be longer than the model chose shows that it is wrong.
            elif self.slope[0] != 0 and fabs(t) > 2 * self.least_off_bound():
                self.slope[0] -= t / 2
        self.length = t
        self.error = larger(self.error, 2 * state.noise / fabs(t) + fabs(t) / 10)
        return True
