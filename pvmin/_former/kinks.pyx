"""Noticing a kink: the slope jumps within a bracket, however far that shrinks."""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.linalg.vectors cimport absolute_dot, clip, copy, dot, idx, larger, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._former.evidence cimport Evidence
from pvmin._former.state cimport Point, State
from pvmin._former.stencil cimport Stencil

include "../_core/tuning.pxi"


cdef class Kinks:
    def __init__(self, Evidence evidence):
        self.evidence, self.state, self.space = evidence, evidence.state, Workspace()
        self.is_kinked, self.patience = self.space.flags(1 + self.state.p), PATIENCE

    cdef bint suspects(self, double length) noexcept:
        """On a smooth function the trapezoid rule becomes exact as the steps shrink."""
        cdef State state = self.state
        cdef idx i
        cdef double slope = state.secant.slope, bend = state.secant.curvature, miss
        cdef double* s = self.evidence.direction
        if state.p:
            state.secant.expand_step(s)
        for i in range(state.p):
            slope -= state.multiplier[state.m + i] * state.here.jacobian.times(i, s)
        miss = fabs(state.lagrangian(state.trial.f, state.trial.c) - slope - bend / 2)
        # A kink that turned the search back lies beyond the step.
        miss += state.gain if length < POOR_LENGTH else 0
        if miss > ODD * fabs(bend) + CLEAR * CLEAR * state.noise and (
            fabs(bend) < ODD * larger(state.progress(), fabs(state.trial.f - state.first_value))
        ):
            self.odd_steps += 1
        return self.odd_steps >= self.patience

    cdef bint explains_stall(self, bint is_idle) except -1:
        """Look along the step that failed, and a little behind the iterate."""
        cdef State state = self.state
        if is_idle or state.gain <= CLEAR * CLEAR * state.noise:
            return False
        return self.confirms(state.step, 0) or not state.is_differenced and self.lies_at_x()

    cdef bint has_sign(self) noexcept:
        return self.evidence.stages.stencil is not None and self.evidence.stages.stencil.is_rough

    cdef bint lies_at_x(self) except -1:
        """Whether f leaves x with another slope than its gradient says.

        Probes take a kink there for curvature, and at a corner of the set each edge may rise
        although a mix of them falls.
        """
        cdef State state = self.state
        cdef Evidence evidence = self.evidence
        self.noise = state.noise + EPS * absolute_dot(state.n, state.here.g, state.here.x)
        cdef double rise = clip(SLIGHT * SLIGHT * (state.progress() + fabs(state.here.f)) or INFINITY,
                                CLEAR * CLEAR * self.noise, CLEAR ** 3 * self.noise)
        # A norm that has nearly reached 0 is smooth only on a scale that no longer matters.
        rise = larger(rise, sqrt(EPS) * FLOOR * smaller(state.progress(), state.variation()))
        if evidence.stages.stencil is None or state.n > MANY:
            return False
        if not state.is_differenced:
            return evidence.aim_along_step(state.step, state.bend) and self.jac_jumps(
                larger(rise, SLIGHT * SLIGHT * state.gain)
            )
        # On a set of one point no slope has been measured, and none can differ.
        if evidence.stages.stencil.error == 0:
            return False
        return state.gain > rise and evidence.aim_along_step(state.step, state.bend) and self.slope_differs(rise) or (
            evidence.aim_at_random(CLEAR * larger(rise, state.gain), False) and self.slope_differs(rise)
        ) or evidence.aim_inwards(CONTRADICTION) and self.slope_differs(rise)

    cdef bint jac_jumps(self, double rise) except -1:
        """On a smooth function the two ends' tangents miss alike; past a kink, only the first."""
        cdef State state = self.state
        cdef Stencil stencil = self.evidence.stages.stencil
        cdef Point end = state.spare
        cdef idx i, j
        cdef double* s = self.evidence.direction
        cdef double first, second, change, weight
        cdef bint is_placed = stencil.place(smaller(sqrt(2 * rise), stencil.forward / 2)), found = False
        copy(state.n, stencil.point, end.x)
        stencil.restore()
        if not (is_placed and state.evaluate(end) and state.differentiate(end, NULL)):
            return False
        for j in range(state.n):
            s[j] = end.x[j] - state.here.x[j]
        for i in range(-1, state.p):
            change = end.f - state.here.f if i < 0 else end.c[i] - state.here.c[i]
            first = dot(state.n, state.here.g, s) if i < 0 else state.here.jacobian.times(i, s)
            second = dot(state.n, end.g, s) if i < 0 else end.jacobian.times(i, s)
            weight = 1 if i < 0 else state.weight[i]
            self.is_kinked[1 + i] = weight * fabs(change - first) > CLEAR * self.noise and (
                fabs(change - second) < ODD * fabs(change - first)
            )
            found |= self.is_kinked[1 + i]
        return found

    cdef bint slope_differs(self, double rise) except -1:
        """Whether what the Lagrangian's tangent misses grows like the step, and like no other power of it."""
        cdef State state = self.state
        cdef Stencil stencil = self.evidence.stages.stencil
        cdef idx i
        cdef double longest = smaller(stencil.forward, ODD / stencil.relative(NULL)) / 8
        cdef double t = smaller(sqrt(2 * rise), longest), near, far, slope, own, terms
        cdef bint has_far = False
        cdef double* direction = self.evidence.direction
        slope = dot(state.n, state.here.g, direction)
        terms = fabs(slope)
        for i in range(state.p):
            own = state.multiplier[state.m + i] * state.here.jacobian.times(i, direction)
            slope, terms = slope - own, terms + fabs(own)
        for _ in range(TRIES):
            if not (t > 0 and stencil.sample(t, stencil.near, True)):
                break
            near = state.lagrangian(stencil.near[0], stencil.near + 1) - t * slope
            if not has_far and t < longest and fabs(near) + t * terms < rise / CLEAR:
                # The model is far too stiff.
                t = smaller(CLEAR * t, longest)
                continue
            if fabs(near) <= CLEAR * self.noise + 2 * rise / CLEAR + t * (2 * stencil.error + SLIGHT * terms) or (
                not (has_far or stencil.sample(4 * t, stencil.far, True))
            ):
                break
            far = state.lagrangian(stencil.far[0], stencil.far + 1) - 4 * t * slope
            if fabs(far / 4 - near) < smaller(ODD * fabs(near), ODD * ODD * fabs(near + t * slope) + 4 * rise):
                self.is_kinked[0] = fabs(
                    stencil.near[0] - stencil.base[0] - t * dot(state.n, state.here.g, direction)
                ) > ODD * fabs(near)
                for i in range(state.p):
                    own = stencil.near[1 + i] - stencil.base[1 + i] - t * state.here.jacobian.times(i, direction)
                    self.is_kinked[1 + i] = fabs(state.multiplier[state.m + i] * own) > ODD * fabs(near)
                return True
            if fabs(near) <= 4 * rise:
                break
            copy(1 + state.p, stencil.near, stencil.far)
            t, has_far = t / 4, True
        return False

    cdef bint confirms(self, const double* step, double length) except -1:
        """Halve the bracket, keeping the half with the largest second difference.

        The bracket is that multiple of the step, or with 0 lies around the iterate.
        """
        cdef State state = self.state
        cdef Stencil stencil = self.evidence.stages.stencil
        cdef Workspace scratch = Workspace()
        cdef idx i, k, best, size = 1 + state.p, steady = 0, smooth = 0, flat = 0
        cdef double* values = scratch.reals(5 * size)
        cdef double* weight = scratch.reals(size)
        cdef double first = 0, width = length, second, top, before = 0, reference = 0, loudest = INFINITY, own
        self.odd_steps, self.patience = 0, 2 * self.patience
        if stencil is None or state.n > MANY or not (
            self.evidence.aim_along_step(step, 1)
        ):
            return False
        if length == 0:
            width = smaller(smaller(1, stencil.forward), ODD / stencil.relative(NULL))
            first = -smaller(width / 3, stencil.backward)
            width -= first
        cdef double start = first, end = first + width
        weight[0] = 1
        for i in range(state.p):
            weight[1 + i] = fabs(state.multiplier[state.m + i])
        for k in range(0, 5, 2):
            if not stencil.sample(first + width * k / 4, values + k * size, True):
                return False
        for _ in range(5 * HALVINGS):
            for k in range(1, 5, 2):
                if not stencil.sample(first + width * k / 4, values + k * size, True):
                    return False
            top, best = 0, 1
            for k in range(1, 4):
                second = 0
                for i in range(size):
                    second += weight[i] * fabs(bend_at(values + i, size, k))
                if second > top:
                    top, best = second, k
            if top <= CLEAR * state.noise:
                return False
            # The jump of the slope halves with the bracket if f is smooth, and doubles in noise.
            second = top / width
            smooth = smooth + 1 if 0.45 * before < second < 0.55 * before else 0
            steady = steady + 1 if reference / 2.2 < second < 2.2 * reference else 0
            # At the very end of the way, it is a pole on the boundary.
            if first == start or first + width * (1 + ODD) > end:
                steady = 0
            reference, before = reference if steady else second, second
            flat = flat + 1 if loudest / 4 < top else 0
            loudest = loudest if flat else top
            self.is_noisy = flat == HALVINGS // 2 + 1
            if smooth == 2 or self.is_noisy:
                return False
            if steady == HALVINGS:
                for i in range(size):
                    own = weight[i] * fabs(bend_at(values + i, size, best))
                    self.is_kinked[i] = own >= top / CLEAR
                return True
            first, width = first + width * (best - 1) / 4, width / 2
            for k in range(3 if best > 1 else 0):
                copy(size, values + (best - 1 + k) * size, values + k * size)
            spread_out(values, size)
        return False


cdef inline double bend_at(const double* values, idx size, idx k) noexcept:
    return values[(k - 1) * size] - 2 * values[k * size] + values[(k + 1) * size]


cdef inline void spread_out(double* values, idx size) noexcept:
    """The first three samples become the ends and the middle of five."""
    copy(size, values + 2 * size, values + 4 * size)
    copy(size, values + size, values + 2 * size)
