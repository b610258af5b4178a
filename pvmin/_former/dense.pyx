"""Full BFGS in square-root form, for few variables. It resolves a condition of 1e14 and more."""

from blas_types cimport blas_int
from libc.math cimport INFINITY, fabs, sqrt
from scipy.linalg.cython_lapack cimport dgeqlf, dtrtri

from pvmin._core.linalg.matrix cimport OBJECTIVE_CUT, Rows
from pvmin._core.linalg.quads cimport combine, padded, padded_axpy, padded_dot
from pvmin._core.linalg.root cimport add_rows, find_diagonal, flatten, invert, multiply, multiply_transposed
from pvmin._core.linalg.vectors cimport clip, copy, dot, fill, idx, is_finite, larger, scale, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.qp.active_set cimport IMPLIED, ActiveSet
from pvmin._core.step.secant cimport Secant
from pvmin._core.step.secants cimport Secants
from pvmin._former.model cimport Correction
from pvmin._former.state cimport Point, State

include "../_core/tuning.pxi"


cdef class Dense(Correction):
    def __init__(self, State state):
        Correction.__init__(self, state)
        cdef idx n = state.n, width = padded(n), most = state.secants.capacity
        space = self.space
        self.width, self.root, self.inverse = width, space.reals(n * width), space.reals(n * width)
        self.diagonal, self.u, self.work = space.reals(width), space.reals(width), space.empty(3 * width + most)
        self.s, self.y = space.reals(width), space.reals(width)
        self.conjugate, self.block = space.empty(2 * width * most), space.empty(width * most)
        self.elastic, self.active = space.indices(state.p), ActiveSet(state.limits)
        self.is_dense = self.is_stale = True

    cdef int refresh(self) except -1:
        """Bring `root`, `inverse` and `diagonal` up to date."""
        cdef State state = self.state
        cdef idx i, n = state.n, width = self.width
        cdef double total = 0
        if not self.is_stale:
            return 0
        if not self.is_settled:
            self.replay()
        find_diagonal(n, self.root, self.diagonal)
        invert(n, self.root, self.inverse, self.work)
        for i in range(n):
            total += fabs(self.inverse[i * (width + 1)]) + fabs(self.inverse[i * width + n - 1])
            total += fabs(self.root[i * (width + 1)])
        self.is_stale = False
        if not is_finite(total) and (self.is_settled or state.secants.count):
            self.forget()
            self.refresh()
        return 0

    cdef void replay(self) noexcept:
        """Update the diagonal by every secant. Those of a block are conjugate, so all their steps can be
        flattened before any change is added."""
        cdef State state = self.state
        cdef idx i, count = 0, n = state.n, width = self.width
        cdef double level = sqrt(state.metric.level)
        self.conjugate_secants()
        fill(n * width, 0, self.root)
        for i in range(n):
            self.root[i * (width + 1)] = level * sqrt(state.metric.shape[i])
        for i in range(state.secants.count):
            if flatten(n, self.root, self.conjugate + 2 * i * width, self.work):
                copy(width, self.conjugate + (2 * i + 1) * width, self.block + count * width)
                count += 1
            if count and (i + 1 == state.secants.count or not state.secants.joined[i + 1]):
                add_rows(n, self.root, count, self.block, self.work)
                count = 0

    cdef void conjugate_secants(self) noexcept:
        """Make each conjugate to the earlier ones of its block, so that they do not undo one another."""
        cdef Secants secants = self.state.secants
        cdef idx i, j, n = self.state.n, width = self.width
        cdef double share
        cdef double* s
        if self.oldest != secants.added - secants.count:
            self.oldest, self.conjugated = secants.added - secants.count, 0
        while self.conjugated < secants.count:
            i = self.conjugated
            secants.joined[i] = min(secants.joined[i], secants.joined[i - 1] + 1) if i else 0
            s = self.conjugate + 2 * i * width
            fill(2 * width, 0, s)
            secants.expand(i, s)
            for j in range(n):
                s[width + j] = secants.change(i, j)
            for j in range(i - secants.joined[i], i):
                share = padded_dot(width, s, self.conjugate + (2 * j + 1) * width)
                padded_axpy(2 * width, -share, self.conjugate + 2 * j * width, s)
            share = padded_dot(width, s, s + width)
            # Where the curvature varies, a step can pass for new and yet leave only rounding.
            if secants.joined[i] and not share > NOVEL / FLOOR:
                secants.joined[i] = 0
                continue
            scale(2 * width, 1 / sqrt(share) if share > 0 else 0, s)
            self.conjugated += 1

    cdef void times_root(self, const double* s, double* out) noexcept:
        copy(self.state.n, s, self.s)
        multiply(self.state.n, self.root, self.s, out)

    cdef void times(self, const double* s, double* out) noexcept:
        """It leaves the root's product in `u`."""
        self.times_root(s, self.u)
        multiply_transposed(self.state.n, self.root, self.u, self.work)
        copy(self.state.n, self.work, out)

    cdef void update(self, Secant secant) noexcept:
        cdef idx n = self.state.n
        secant.expand_step(self.s)
        secant.expand_change(1, self.y)
        cdef double curvature = dot(n, self.s, self.y)
        if 0 < curvature < INFINITY and flatten(n, self.root, self.s, self.work):
            scale(n, 1 / sqrt(curvature), self.y)
            add_rows(n, self.root, 1, self.y, self.work)
            fill(self.width, 0, self.y)

    cdef int absorb(self, Secant secant) except -1:
        cdef State state = self.state
        if state.secants.count == state.secants.capacity and state.n > FEW_VARIABLES:
            self.is_settled = True
        if self.is_settled:
            self.update(secant)
        self.is_stale = True
        return Correction.absorb(self, secant)

    cdef void invalidate(self) noexcept:
        self.is_stale = True

    cdef int forget(self) except -1:
        self.is_settled, self.is_stale = False, True
        return Correction.forget(self)

    cdef double inflation(self) noexcept:
        """The largest variance inflation factor: how narrow a valley the model has, in any units."""
        cdef idx j
        cdef double largest = 0
        cdef double* row
        for j in range(self.state.n):
            row = self.inverse + j * self.width
            largest = larger(largest, self.diagonal[j] * padded_dot(self.width, row, row))
        return largest

    cdef int adopt(self, double* directions) except -1:
        """Become the model in which these n directions are conjugate, and of length 1."""
        cdef Workspace scratch = Workspace()
        cdef blas_int n = self.state.n, info, room = 64 * n
        cdef idx i, j
        cdef double* matrix = scratch.empty(n * n)
        for i in range(n):
            for j in range(n):
                matrix[j * n + i] = directions[i * n + j]
        dgeqlf(&n, &n, matrix, &n, self.u, scratch.empty(room), &room, &info)
        dtrtri(b"L", b"N", &n, matrix, &n, &info)
        if info == 0:
            fill(n * self.width, 0, self.root)
            for i in range(n):
                copy(n - i, matrix + i * (n + 1), self.root + i * (self.width + 1))
            self.is_settled = self.is_stale = True
        return self.refresh()

    cdef int load(self, ActiveSet active, idx m, idx extras) except -1:
        """Give an active set this model, and the first m rows."""
        cdef idx j, n = self.state.n
        self.refresh()
        active.prepare(self.state.rows, m, n + extras)
        for j in range(n):
            copy(n, self.inverse + j * self.width, active.basis + j * active.width)
        return 0

    cdef int minimize(self, Point at, double* step) except -1:
        cdef State state = self.state
        cdef Rows rows = state.rows
        cdef ActiveSet active = self.active
        cdef idx i, j, k, n = state.n
        cdef double near, side
        cdef bint is_hard = self.solve(at, False), may_give = False
        for i in range(state.m, rows.m):
            may_give |= rows.penalty[i] < INFINITY
            if rows.origin[i] >= 0:
                is_hard &= fabs(active.multiplier[active.size + i]) <= rows.penalty[state.m + rows.origin[i]]
        if may_give and not is_hard:
            self.solve(at, True)
        for j in range(n):
            step[j] = clip(active.step[j], active.below[j], active.above[j])
            # A bound that others imply is met only to rounding.
            near = DUST * smaller(state.region.unit[j], active.norm[j] * sqrt(
                dot(active.size, active.coordinates, active.coordinates)
            )) if active.state[j] == IMPLIED else 0
            step[j] = active.below[j] if step[j] - active.below[j] <= near else step[j]
            step[j] = active.above[j] if active.above[j] - step[j] <= near else step[j]
        self.times(step, self.bent)
        self.bend = dot(n, self.u, self.u)
        # From the optimality conditions, where the multipliers' share of the gradient cancels.
        self.slope = -self.bend
        for j in range(n):
            self.slope += active.multiplier[j] * step[j]
        for i in range(rows.m):
            rows.multiplier[i] = active.multiplier[active.size + i]
            if rows.multiplier[i] != 0:
                side = rows.below[i] if rows.multiplier[i] > 0 else rows.above[i]
                k = active.extra[i]
                side -= active.extra_value[i] * active.step[k] if k >= 0 else 0
                self.slope += rows.multiplier[i] * side
        if self.epigraph_unit > 0:
            self.slope = self.epigraph_step = active.step[n]
        return 0

    cdef bint solve(self, Point at, bint is_elastic) except -1:
        """Extra variables come after x: first the epigraph's, then the elastic ones."""
        cdef State state = self.state
        cdef Rows rows = state.rows
        cdef ActiveSet active = self.active
        cdef Workspace scratch
        cdef idx i, j, k, n = state.n, size = n + (self.epigraph_unit > 0)
        cdef double miss
        cdef double* cost = at.g
        for i in range(state.p):
            self.elastic[i] = -1
            if is_elastic and rows.penalty[state.m + i] < INFINITY:
                self.elastic[i] = size
                size += 1
        self.load(active, rows.m, size - n)
        fill(n, 0, active.below)
        fill(n, 0, active.above)
        for k in range(state.open_count):
            j = state.open[k]
            active.below[j] = state.caution.share(j) * (state.region.lower[j] - at.x[j])
            active.above[j] = state.caution.share(j) * (state.region.upper[j] - at.x[j])
        for i in range(state.p if self.is_cut else 0):
            if self.is_cut[i]:
                active.below[size + state.m + i], active.above[size + state.m + i] = -INFINITY, INFINITY
        if size > n:
            scratch = Workspace()
            cost = scratch.reals(size)
            copy(n, at.g, cost)
        if self.epigraph_unit > 0:
            fill(n, 0, cost)
            cost[n], active.basis[n * (active.width + 1)] = 1, sqrt(self.epigraph_unit)
            active.below[n], active.above[n] = -INFINITY, INFINITY
        for i in range(state.m, rows.m):
            if i >= state.m + state.p:
                active.watched[size + i] = (rows.multiplier[i] > 0) - (rows.multiplier[i] < 0)
            k = n if rows.origin[i] == OBJECTIVE_CUT else self.elastic[rows.origin[i]]
            if k < 0:
                continue
            if rows.origin[i] == OBJECTIVE_CUT:
                active.extra[i], active.extra_value[i] = n, -1
                continue
            j = state.m + rows.origin[i]
            miss = clip(0, rows.below[j], rows.above[j])
            active.extra[i], active.extra_value[i] = k, 1 if miss > 0 else -1
            cost[k], active.below[k], active.above[k] = rows.penalty[j], 0, INFINITY
            active.basis[k * (active.width + 1)] = sqrt(SLACK_WEIGHT * fabs(miss) / rows.penalty[j])
        return active.solve(cost, is_elastic or state.p == 0) and active.conflict < 0

    cdef int reduce(self, Secant secant) except -1:
        cdef ActiveSet active = self.active
        cdef idx i, j, n = self.state.n
        cdef double* y = self.y
        secant.expand_change(1, y)
        combine(n, active.count, active.width, y, active.basis, active.mix)
        active.back_substitute(active.mix, active.mix)
        for i in range(active.count):
            if active.member[i] >= active.size:
                self.state.rows.accumulate(active.member[i] - active.size, -active.sense[i] * active.mix[i], y)
        for j in range(secant.count):
            secant.along[j] = y[secant.variable[j]]
        return 0
