"""Derivatives next to a kink, where a difference must not straddle it."""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.linalg.vectors cimport axpy, clip, copy, dot, fill, idx, larger, scatter, smaller
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._former.conjugate cimport ACROSS, FACE, ConjugateStencil
from pvmin._former.cuts cimport OBJECTIVE
from pvmin._former.state cimport Point, State

include "../_core/tuning.pxi"


cdef class Sampler:
    cdef double offset(self) noexcept:
        """What a step aside should change f by: too little to matter, with room for a difference."""
        # Cuts may be rough, since many are combined. A smooth function has only the one gradient.
        cdef double accuracy = SLIGHT if self.is_all_kinked() else OFF_KINK
        return larger(smaller(larger(self.expected, self.target) / CLEAR, OFF_KINK * self.size),
                      self.state.noise * CLEARANCE / accuracy)

    cdef bint is_all_kinked(self) noexcept:
        cdef idx i
        for i in range(OBJECTIVE, self.state.p):
            if not self.is_kinked[i]:
                return False
        return True

    cdef void set_length(self, Point at, double share) noexcept:
        """Of the step along each direction, for that share of the offset. Only the cuts' own
        metric tells how far a direction moves f; without it, the variables' sizes must."""
        cdef Polyhedron region = self.state.region
        cdef ConjugateStencil stencil = self.stencil
        cdef idx j
        cdef double most = clip(self.sampled_offset / self.variation, EPS / OFF_KINK * CLEARANCE, OFF_KINK)
        for j in range(region.n):
            self.longest[j] = share * (most * region.size(j, at.x[j]) if self.dikin is None else smaller(
                SLIGHT * (region.ceiling[j] - region.floor[j]), REMOTE * region.size(j, at.x[j])
            ))
        stencil.longest = self.longest
        stencil.fixed_length = INFINITY if self.dikin is None else share * self.sampled_offset / sqrt(self.dikin.reach)

    cdef bint sample(self, Point at) except -1:
        """Take derivatives into `sampled`. Differences are taken a little aside, off any kink."""
        cdef State state = self.state
        cdef Point point = self.sampled
        cdef idx attempt, n = state.n
        cdef double before = INFINITY
        copy(n, at.x, point.x)
        if not state.is_differenced:
            point.f = at.f
            copy(state.p, at.c, point.c)
            copy(n, at.g, point.g)
            return state.differentiate(point, NULL)
        self.sampled_offset = self.offset()
        for attempt in range(TRIES):
            self.step_aside(at, 1, point)
            self.set_length(at, 1 / CLEARANCE)
            if not (state.evaluate(point) and self.stages.differentiate(point, 0)):
                return False
            self.inaccuracy = self.miss(point)
            # A slight miss that comes again is no chance: it is the curvature, as next to a cone's tip.
            if self.inaccuracy <= OFF_KINK or larger(self.inaccuracy, before) <= attempt * FLOOR / CLEARANCE:
                self.inaccuracy += (FLOOR + n) * state.noise / self.sampled_offset * CLEARANCE
                return True
            before = self.inaccuracy
        return False

    cdef int step_aside(self, Point at, double share, Point out) except -1:
        """In a random feasible direction."""
        cdef State state = self.state
        cdef ConjugateStencil stencil = self.stencil
        cdef idx j, k, n = state.n
        cdef double* direction = self.change
        self.set_length(at, share)
        stencil.span(at, NULL, False)
        fill(n, 0, direction)
        for k in range(n):
            if stencil.kind[k] != ACROSS:
                self.draws += 1
                stencil.aim_along(at, stencil.directions + k * n)
                share = (0.5 + scatter(self.draws) / 2) * stencil.fixed_step()
                share *= -1 if stencil.kind[k] == FACE and scatter(-self.draws) < 0.5 else 1
                axpy(n if stencil.count else 0, share, stencil.directions + k * n, direction)
        stencil.aim_along(at, direction)
        share = smaller(1, stencil.forward / 2)
        for j in range(n):
            out.x[j] = clip(at.x[j] + share * direction[j], state.region.lower[j], state.region.upper[j])
        return 0

    cdef double miss(self, Point point) except -1:
        """The slopes' relative error in another direction. Those that straddle a kink fail there."""
        cdef State state = self.state
        cdef Point other = state.spare
        cdef idx i, j, n = state.n
        cdef double* s = self.change
        cdef double miss, moved
        self.step_aside(point, 1 / CLEARANCE, other)
        if not state.evaluate(other):
            return INFINITY
        for j in range(n):
            s[j] = other.x[j] - point.x[j]
        miss = fabs(other.f - point.f - dot(n, point.g, s))
        moved = larger(fabs(other.f - point.f), self.sampled_offset / CLEARANCE)
        for i in range(state.p):
            miss += state.weight[i] * fabs(other.c[i] - point.c[i] - point.jacobian.times(i, s))
        return larger(miss - (FLOOR + n) * state.noise, 0) / moved
