"""Derivatives next to a kink, where a difference must not straddle it."""

from libc.math cimport fabs

from pvmin._core.objective.conjugate cimport ACROSS, FACE, ConjugateStencil
from pvmin._core.state cimport Point, State
from pvmin._core.vectors cimport axpy, clip, copy, dot, fill, idx, larger, scatter, smaller


include "../_core/tuning.pxi"


cdef class Sampler:
    cdef double offset(self) noexcept:
        """As a share of the variables' sizes: too little to matter, with room for a difference."""
        cdef double share = larger(self.expected / CLEAR, self.state.noise / OFF_KINK * CLEARANCE)
        return clip(share / (self.variation + TINY), EPS / OFF_KINK * CLEARANCE, OFF_KINK)

    cdef bint sample(self, Point at) except -1:
        """Take derivatives into `sampled`. Differences are taken a little aside, off any kink."""
        cdef State state = self.state
        cdef Point point = self.sampled
        cdef idx n = state.n
        copy(n, at.x, point.x)
        if not state.is_differenced:
            point.f = at.f
            copy(state.p, at.c, point.c)
            copy(n, at.g, point.g)
            return state.differentiate(point, NULL)
        for _ in range(3):
            self.sampled_offset = self.offset()
            self.step_aside(at, self.sampled_offset, point)
            self.stencil.fixed_step = self.sampled_offset / CLEARANCE
            if not (state.evaluate(point) and self.stages.differentiate(point, 0)):
                return False
            if self.is_on_one_piece(point):
                break
        return True

    cdef int step_aside(self, Point at, double offset, Point out) except -1:
        """In a random feasible direction, by that share of the variables' sizes."""
        cdef State state = self.state
        cdef ConjugateStencil stencil = self.stencil
        cdef idx j, k, n = state.n
        cdef double* direction = self.change
        cdef double share
        stencil.fixed_step = offset
        stencil.span(at, NULL, False)
        fill(n, 0, direction)
        for k in range(n):
            self.draws += 1
            share = 0.5 + scatter(self.draws) / 2
            share *= -1 if stencil.kind[k] == FACE and scatter(-self.draws) < 0.5 else 1
            axpy(n, share * (stencil.kind[k] != ACROSS), stencil.directions + k * n, direction)
        stencil.aim_along(at, direction)
        share = smaller(offset / stencil.relative(NULL), stencil.forward / 2) if stencil.count else 0
        for j in range(n):
            out.x[j] = clip(at.x[j] + share * direction[j], state.region.lower[j], state.region.upper[j])
        return 0

    cdef bint is_on_one_piece(self, Point point) except -1:
        """Differences that straddle a kink give no subgradient, and fail in another direction."""
        cdef State state = self.state
        cdef Point other = state.spare
        cdef idx i, j, n = state.n
        cdef double* s = self.change
        cdef double miss, moved = 0
        self.step_aside(point, self.sampled_offset / CLEARANCE, other)
        if not state.evaluate(other):
            return False
        for j in range(n):
            s[j] = other.x[j] - point.x[j]
            moved += fabs(point.g[j] * s[j])
        miss = fabs(other.f - point.f - dot(n, point.g, s))
        for i in range(state.p):
            miss += state.weight[i] * fabs(other.c[i] - point.c[i] - point.jacobian.times(i, s))
        return miss <= OFF_KINK * moved + (FLOOR + n) * state.noise
