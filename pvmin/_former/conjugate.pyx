"""Differences along directions that are conjugate in the dense model, and feasible."""

from blas_types cimport blas_int
from libc.math cimport INFINITY, fabs, sqrt
from scipy.linalg.cython_lapack cimport dgetrf, dgetrs

from pvmin._core.linalg.vectors cimport axpy, copy, dot, fill, flag, idx, larger, scale, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.qp.active_set cimport ACTIVE, ActiveSet
from pvmin._former.dense cimport Dense
from pvmin._former.state cimport Point, State
from pvmin._former.stencil cimport SKIPPED, WANTED, Stencil

include "../_core/tuning.pxi"


cdef class ConjugateStencil(Stencil):
    """The face's directions, and one edge out of each constraint that x is at."""

    def __init__(self, State state, settings, Dense model):
        Stencil.__init__(self, state, settings)
        cdef idx n = state.n
        space = self.space
        self.model, self.frame = model, ActiveSet(state.limits)
        self.directions, self.factors = space.empty(n * n), space.empty(n * n)
        self.kind, self.chosen = space.flags(n), space.flags(n)
        self.side = space.flags(n + state.m + state.p)
        self.misses = space.reals(n * (1 + state.constraints.differenced))
        self.pivots = <blas_int*>space.take(n * sizeof(blas_int))

    cdef int measure(self, Point at, flag* wanted) except -1:
        cdef idx j, k, n = self.state.n
        cdef bint is_new = True
        cdef bint is_regular = self.span(at, wanted, False)
        for j in range(n):
            is_new &= wanted[j] == WANTED or wanted[j] == SKIPPED
        # To complete a gradient, only the edges of the variables that were skipped are needed.
        for k in range(n):
            j = self.frame.member[k] if k < self.frame.count else n
            self.chosen[k] = self.kind[k] != ACROSS and (
                is_new or not is_regular or (j < n and wanted[j] == WANTED)
            )
        self.sweep(n)
        return self.correct()

    cdef bint aim(self, idx k) except -1:
        if self.chosen[k]:
            self.aim_along(self.at, self.directions + k * self.state.n)
        return self.chosen[k]

    cdef int record(self, idx k) except -1:
        cdef State state = self.state
        cdef idx i, owner = 0, n = state.n
        cdef double* direction = self.directions + k * n
        cdef double left = 0, heaviest = 0
        cdef double share = fabs(self.length) * self.relative(NULL) if self.reach else 0
        if state.functions.is_differenced:
            self.misses[k] = self.slope[0] - dot(n, direction, self.at.g)
        for i in range(state.constraints.differenced):
            self.misses[(1 + i) * n + k] = (
                self.slope[1 + state.constraints.without_jac[i]]
                - dot(n, direction, self.at.slopes + i * n)
            )
            # A bracket's length suits the Lagrangian; the rows keep their slopes if it suits no more.
            if not (self.is_noisy() or sqrt(EPS) < share < SLIGHT) and self.reach:
                left -= self.misses[(1 + i) * n + k] * state.multiplier[state.m + state.constraints.without_jac[i]]
                self.misses[(1 + i) * n + k] = 0
        # The Lagrangian's slope is kept all the same: in f's gradient, or else in the heaviest row's.
        for i in range(0 if state.functions.is_differenced else state.constraints.differenced):
            share = -state.multiplier[state.m + state.constraints.without_jac[i]]
            if fabs(share) > fabs(heaviest):
                heaviest, owner = share, 1 + i
        self.misses[owner * n + k] += left / heaviest if owner else left * state.functions.is_differenced
        return 0

    cdef int correct(self) except -1:
        """Change the gradients so that they have the recorded slopes, and keep the others."""
        cdef blas_int n = self.state.n, one = 1, info
        cdef idx i, j, count = 1 + self.state.constraints.differenced
        for i in range(n):
            for j in range(n):
                self.factors[j * n + i] = self.directions[i * n + j]
        dgetrf(&n, &n, self.factors, &n, self.pivots, &info)
        if info == 0:
            # One at a time: OpenBLAS shares several among its threads, however short they are.
            for i in range(count):
                dgetrs(b"N", &n, &one, self.factors, &n, self.pivots, self.misses + i * n, &n, &info)
            axpy(n, 1, self.misses, self.at.g)
            axpy(n * (count - 1), 1, self.misses + n, self.at.slopes)
        return 0

    cdef bint span(self, Point at, const flag* wanted, bint follows_curved) except -1:
        """Choose n directions at the point. Say whether its constraints are independent.

        If they are not, an edge may break one of them, and is tilted inwards.
        """
        cdef State state = self.state
        cdef ActiveSet frame = self.frame
        cdef Workspace scratch
        cdef idx i, j, k, n = state.n
        cdef idx m = state.m + (state.p if state.rows.m > state.m else 0)
        cdef double* direction
        cdef double* inward = NULL
        cdef double tilt, terms, rate, nearness
        self.at = at
        self.centre(at)
        fill(n * (1 + state.constraints.differenced), 0, self.misses)
        cdef bint is_regular = False
        for nearness in (1, SLIGHT, 0):
            self.model.load(frame, m, 0)
            frame.begin()
            self.find_sides(at, nearness, m)
            is_regular = self.enter_all(wanted, follows_curved)
            if is_regular:
                break
        if not is_regular:
            scratch = Workspace()
            inward = scratch.reals(n)
            if not self.point_inward(wanted, inward):
                inward = NULL
            self.model.load(frame, m, 0)
            frame.begin()
            self.enter_all(wanted, follows_curved)
        for k in range(n):
            direction, self.kind[k] = self.directions + k * n, FACE
            if k >= frame.count:
                for j in range(n):
                    direction[j] = frame.basis[j * frame.width + k]
                continue
            i = frame.member[k]
            self.kind[k] = NORMAL if i >= n + state.m else EDGE
            if i < n + state.m and (self.pinned[i] or (wanted and i < n and wanted[i] == SKIPPED)):
                self.kind[k] = ACROSS
            fill(frame.count - k, 0, frame.normal + k)
            frame.normal[k] = 1
            frame.forward_substitute(frame.normal, k)
            scale(frame.count - k, 1 / sqrt(dot(frame.count - k, frame.normal + k, frame.normal + k)),
                  frame.normal + k)
            for j in range(n):
                direction[j] = 0 if frame.state[j] == ACTIVE and j != i else dot(
                    frame.count - k, frame.basis + j * frame.width + k, frame.normal + k
                )
            tilt = 0
            for j in range(n + m if inward and self.kind[k] != ACROSS else 0):
                if self.side[j] and frame.state[j] != ACTIVE and not (j < n + state.m and self.pinned[j]):
                    rate = self.side[j] * frame.product(j, inward, &terms)
                    if rate > 0:
                        tilt = larger(tilt, -self.side[j] * frame.product(j, direction, &terms) / rate)
            if tilt > 0:
                axpy(n, 1.01 * tilt, inward, direction)
                self.model.times_root(direction, frame.normal)
                scale(n, 1 / sqrt(dot(n, frame.normal, frame.normal)), direction)
        # A bound that the others imply is kept only to rounding.
        for j in range(0 if is_regular else n):
            for k in range(n if self.side[j] or self.pinned[j] else 0):
                if self.kind[k] != ACROSS and (
                    self.pinned[j] or self.kind[k] == FACE or self.side[j] * self.directions[k * n + j] < 0
                ):
                    self.directions[k * n + j] = 0
        return is_regular

    cdef void find_sides(self, Point at, double nearness, idx m) noexcept:
        """A constraint counts as reached if it leaves no room for a difference."""
        cdef State state = self.state
        cdef ActiveSet frame = self.frame
        cdef idx i, j, k, n = state.n
        cdef double value, near, size, below, above
        cdef double step = sqrt(CLEAR * state.noise) if state.secants.added or self.is_sharp else INFINITY
        cdef double share = SLIGHT if self.reach or state.secants.added > n else JACOBIAN_STEP / 10
        step = self.reach or step
        if self.longest:
            step, share = 2 * sqrt(n) * self.fixed_length, 2 * sqrt(n)
        for j in range(n):
            frame.step[j] = self.longest[j] if self.longest else state.region.size(j, at.x[j])
        for k in range(n + m):
            i = k - n - state.m
            frame.product(k, frame.step, &size)
            frame.product(k, frame.norm, &near)
            near = nearness * smaller(step * near, share * size)
            if i >= 0:
                below = at.c[i] - state.constraints.low[i]
                above = state.constraints.high[i] - at.c[i]
                self.side[k] = state.constraints.keep_feasible[i] * ((below <= near) - (above <= near))
                continue
            value = at.x[k] if k < n else at.activity[k - n]
            below, above = value - state.region.lower[k], state.region.upper[k] - value
            near = larger(near, 0 if k < n else FEASIBLE / CLEAR * at.terms[k - n])
            self.pinned[k] = below + above <= DUST * fabs(value) or (
                state.region.lower[k] == state.region.upper[k]
            )
            self.side[k] = 0 if self.pinned[k] else (1 if below <= above else -1) * (
                smaller(below, above) <= near
            )

    cdef bint enter_all(self, const flag* wanted, bint follows_curved) noexcept:
        """Equalities first. Say whether every inequality that x is at could enter."""
        cdef State state = self.state
        cdef ActiveSet frame = self.frame
        cdef idx k, n = state.n, linear = n + state.m
        cdef bint is_regular = True
        for k in range(linear):
            if self.pinned[k] or (wanted and k < n and wanted[k] == SKIPPED):
                is_regular &= frame.enter(k, 1) or k >= n
        for k in range(n + frame.m):
            if self.side[k] and not (k < linear and self.pinned[k]) and not (
                wanted and k < n and wanted[k] == SKIPPED
            ):
                is_regular &= frame.enter(k, self.side[k])
        for k in range(linear, n + frame.m if follows_curved else 0):
            if not self.side[k] and (state.multiplier[k - n] != 0 or (
                state.constraints.low[k - linear] == state.constraints.high[k - linear]
            )):
                frame.enter(k, 1)
        return is_regular

    cdef bint point_inward(self, const flag* wanted, double* inward) except -1:
        """Find a direction that leaves all the reached constraints that can be left, and pin the
        others: those in a proof that there is no such direction."""
        cdef State state = self.state
        cdef ActiveSet frame = self.frame
        cdef idx i, k, n = state.n, linear = n + state.m, m = frame.m
        while True:
            self.model.load(frame, m, 0)
            frame.begin()
            for k in range(n + m):
                frame.below[k], frame.above[k], frame.rounding[k] = -INFINITY, INFINITY, 0
                if k < linear and (self.pinned[k] or (wanted and k < n and wanted[k] == SKIPPED)):
                    frame.below[k] = frame.above[k] = 0
                elif self.side[k]:
                    frame.transform(k, 1)
                    (frame.below if self.side[k] > 0 else frame.above)[k] = self.side[k] * sqrt(
                        dot(n, frame.normal, frame.normal)
                    )
            if frame.solve(NULL, False):
                copy(n, frame.step, inward)
                return True
            k = frame.conflict
            if not 0 <= k < linear or self.pinned[k]:
                return False
            self.pinned[k] = True
            for i in range(frame.count):
                k = frame.member[i]
                if frame.mix[i] < 0 and k < linear and frame.below[k] < frame.above[k]:
                    self.pinned[k] = True

    cdef double turn_inward(self, double* direction, const double* basis, const idx* members,
                            idx count) except -1:
        """Add the shortest mix of those conjugate directions that makes a direction feasible, and
        return the square of its length."""
        cdef State state = self.state
        cdef ActiveSet frame = self.frame
        cdef idx i, j, k, n = state.n
        cdef double rate, terms
        frame.prepare(state.rows, frame.m, n)
        for i in range(count):
            for j in range(n):
                frame.basis[j * frame.width + i] = basis[members[i] * n + j]
        for k in range(n + frame.m):
            frame.below[k], frame.above[k], frame.rounding[k] = -INFINITY, INFINITY, 0
            if self.side[k]:
                rate = frame.product(k, direction, &terms)
                (frame.below if self.side[k] > 0 else frame.above)[k] = -rate
        frame.solve(NULL, True)
        axpy(n, 1, frame.step, direction)
        for j in range(n):
            direction[j] = direction[j] if self.side[j] * direction[j] >= 0 else 0
        return dot(n, frame.coordinates, frame.coordinates)
