"""Differences along directions that are conjugate in the dense model, and feasible."""

from blas_types cimport blas_int
from libc.math cimport INFINITY, fabs, sqrt
from scipy.linalg.cython_lapack cimport dgetrf, dgetrs

from pvmin._core.linalg.vectors cimport axpy, copy, dot, fill, flag, idx, larger, scale, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.measure.differences cimport Differences
from pvmin._core.measure.ray cimport Ray
from pvmin._core.problem.evaluator cimport KNOWN, SKIPPED, WANTED, Point
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.qp.active_set cimport ACTIVE, ActiveSet
from pvmin._core.step.dense cimport Dense

# A constraint counts as reached only within this share of its size; far less while the model is young.
cdef const double NEAR = 1e-3, NEAR_AT_FIRST = 1e-7
# If the reached constraints are dependent, only those this much nearer count.
cdef const double NEARER = 1e-3
# As a share of its terms: what a row misses by rounding, and the range within which it cannot move.
cdef const double ROW_ROUNDING = 1e-13, PINNED = 1e-13
# An edge is tilted this much farther inwards than it needs.
cdef const double TILT_MARGIN = 1.01


cdef class ConjugateDifferences(Differences):
    """The face's directions, and one edge out of each constraint that x is at."""

    def __init__(self, Dense model, Ray ray, settings):
        Differences.__init__(self, model, ray, settings, model.n)
        cdef idx n = self.n
        space = self.space
        self.model, self.frame, self.follows_model = model, ActiveSet(model.limits), True
        self.directions, self.factors = space.empty(n * n), space.empty(n * n)
        self.kind, self.chosen = space.flags(n), space.flags(n)
        self.side = space.flags(n + self.evaluator.m + self.evaluator.p)
        self.pivots = <blas_int*>space.take(n * sizeof(blas_int))

    cdef int span(self, Point at, flag* wanted) except -1:
        cdef idx j, k, n = self.n
        cdef bint is_regular = self.choose_directions(at, wanted, self.rise), is_completing = False
        if wanted:
            for j in range(n):
                is_completing |= wanted[j] == KNOWN
        # To complete a gradient, only the edges of the variables that were skipped are needed.
        for k in range(n):
            j = self.frame.member[k] if k < self.frame.count else n
            self.chosen[k] = self.kind[k] != ACROSS and not (
                is_completing and is_regular and (j >= n or wanted[j] != WANTED)
            )
        return 0

    cdef bint aim(self, idx k) except -1:
        if self.chosen[k]:
            self.ray.aim(self.directions + k * self.n)
        return self.chosen[k]

    cdef bint is_across_rows(self, idx k) noexcept:
        return self.kind[k] == NORMAL

    cdef int fit(self, idx count, double* slopes, double** gradients) except -1:
        cdef blas_int n = self.n, one = 1, info = 0
        cdef idx i, j, k
        cdef double* misses
        if not self.is_factored:
            for k in range(n):
                for j in range(n):
                    self.factors[j * n + k] = self.directions[k * n + j]
            dgetrf(&n, &n, self.factors, &n, self.pivots, &info)
            self.is_factored = info == 0
        if not self.is_factored:
            return 0
        for i in range(count):
            misses = slopes + i * n
            for k in range(n):
                misses[k] = (
                    misses[k] - dot(n, self.directions + k * n, gradients[i]) if self.spokes[k].is_measured else 0
                )
            # One at a time: for several, OpenBLAS wakes its threads.
            dgetrs(b"N", &n, &one, self.factors, &n, self.pivots, misses, &n, &info)
            axpy(n, 1, misses, gradients[i])
        return 0

    cdef bint choose_directions(self, Point at, const flag* wanted, double rise) except -1:
        """With a rise, they follow the curved rows too. Say whether its constraints are independent.

        If they are not, an edge may break one of them, and is tilted inwards.
        """
        cdef Polyhedron polyhedron = self.polyhedron
        cdef ActiveSet frame = self.frame
        cdef Workspace scratch
        cdef idx i, j, k, n = self.n
        cdef idx m = polyhedron.rows.m
        cdef double* direction
        cdef double* inward = NULL
        cdef double tilt, terms, rate, nearness
        self.is_factored = False
        # In restoration, the way across a row is the very one that matters.
        cdef bint is_regular = False, follows_curved = rise > 0 and self.ray.lagrangian.weight > 0
        for nearness in (1, NEARER, 0):
            self.model.load(frame, polyhedron.rows, m, 0)
            frame.begin()
            self.find_sides(at, rise, nearness)
            is_regular = self.enter_all(wanted, follows_curved)
            if is_regular:
                break
        if not is_regular:
            scratch = Workspace()
            inward = scratch.reals(n)
            if not self.point_inward(wanted, inward):
                inward = NULL
            self.model.load(frame, polyhedron.rows, m, 0)
            frame.begin()
            self.enter_all(wanted, follows_curved)
        for k in range(n):
            direction, self.kind[k] = self.directions + k * n, FACE
            if k >= frame.count:
                for j in range(n):
                    direction[j] = frame.basis[j * frame.width + k]
                continue
            i = frame.member[k]
            self.kind[k] = NORMAL if i >= n + polyhedron.m else EDGE
            if i < n + polyhedron.m and (self.pinned[i] or (wanted and i < n and wanted[i] == SKIPPED)):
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
            if inward == NULL or self.kind[k] == ACROSS:
                continue
            tilt = 0
            for j in range(n + m):
                if self.side[j] and frame.state[j] != ACTIVE and not (j < n + polyhedron.m and self.pinned[j]):
                    rate = self.side[j] * frame.product(j, inward, &terms)
                    if rate > 0:
                        tilt = larger(tilt, -self.side[j] * frame.product(j, direction, &terms) / rate)
            if tilt > 0:
                axpy(n, TILT_MARGIN * tilt, inward, direction)
                scale(n, 1 / self.model.norm(direction), direction)
        if is_regular:
            return True
        # A bound that the others imply is kept only to rounding.
        for j in range(n):
            for k in range(n):
                if (self.side[j] or self.pinned[j]) and self.kind[k] != ACROSS and (
                    self.pinned[j] or self.kind[k] == FACE or self.side[j] * self.directions[k * n + j] < 0
                ):
                    self.directions[k * n + j] = 0
        return False

    cdef void find_sides(self, Point at, double rise, double nearness) noexcept:
        """A constraint counts as reached if it leaves no room for a difference."""
        cdef Polyhedron polyhedron = self.polyhedron
        cdef ActiveSet frame = self.frame
        cdef idx i, j, k, n = self.n
        cdef double value, near, size, below, above
        cdef double step = sqrt(rise or self.ray.noise.shown()) if rise or self.has_model() else INFINITY
        cdef double share = NEAR if rise or self.model.secants.added > n else NEAR_AT_FIRST
        for j in range(n):
            frame.step[j] = polyhedron.size(j, at.x[j])
        for k in range(n + frame.m):
            i = k - n - polyhedron.m
            frame.product(k, frame.step, &size)
            frame.product(k, frame.norm, &near)
            near = nearness * smaller(step * near, share * size)
            if i >= 0:
                below = at.c[i] - self.evaluator.constraints.low[i]
                above = self.evaluator.constraints.high[i] - at.c[i]
                self.side[k] = self.evaluator.constraints.keep_feasible[i] * ((below <= near) - (above <= near))
                continue
            value = at.x[k] if k < n else at.activity[k - n]
            below, above = value - polyhedron.lower[k], polyhedron.upper[k] - value
            near = larger(near, 0 if k < n else ROW_ROUNDING * at.terms[k - n])
            self.pinned[k] = below + above <= PINNED * fabs(value) or (
                polyhedron.lower[k] == polyhedron.upper[k]
            )
            self.side[k] = 0 if self.pinned[k] else (1 if below <= above else -1) * (
                smaller(below, above) <= near
            )

    cdef bint enter_all(self, const flag* wanted, bint follows_curved) noexcept:
        """Equalities first. Say whether every inequality that x is at could enter."""
        cdef Polyhedron polyhedron = self.polyhedron
        cdef ActiveSet frame = self.frame
        cdef idx k, n = self.n, linear = n + polyhedron.m
        cdef bint is_regular = True
        for k in range(linear):
            if self.pinned[k] or (wanted and k < n and wanted[k] == SKIPPED):
                is_regular &= frame.enter(k, 1) or k >= n
        for k in range(n + frame.m):
            if self.side[k] and not (k < linear and self.pinned[k]) and not (
                wanted and k < n and wanted[k] == SKIPPED
            ):
                is_regular &= frame.enter(k, self.side[k])
        for k in range(linear, n + frame.m):
            if follows_curved and not self.side[k] and (self.ray.lagrangian.multiplier[k - linear] != 0 or (
                self.evaluator.constraints.low[k - linear] == self.evaluator.constraints.high[k - linear]
            )):
                frame.enter(k, 1)
        return is_regular

    cdef bint point_inward(self, const flag* wanted, double* inward) except -1:
        """Find a direction that leaves all the reached constraints that can be left, and pin the
        others: those in a proof that there is no such direction."""
        cdef Polyhedron polyhedron = self.polyhedron
        cdef ActiveSet frame = self.frame
        cdef idx i, k, n = self.n, linear = n + polyhedron.m, m = frame.m
        while True:
            self.model.load(frame, polyhedron.rows, m, 0)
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
