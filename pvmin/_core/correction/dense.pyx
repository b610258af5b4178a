"""Full BFGS in square-root form, for few variables. It resolves a condition of 1e14 and more."""

from libc.math cimport INFINITY, fabs, sqrt
from scipy.linalg.cython_lapack cimport dgeqlf, dtrtri

from pvmin._core.correction.model cimport Correction
from pvmin._core.correction.secant cimport Secant
from pvmin._core.correction.secants cimport Secants
from pvmin._core.rows.active_set cimport IMPLIED, ActiveSet
from pvmin._core.rows.matrix cimport OBJECTIVE_CUT, Rows
from pvmin._core.state cimport Point, State
from pvmin._core.vectors cimport axpy, clip, copy, dot, fill, idx, is_finite, larger, scale, smaller
from pvmin._core.workspace cimport Workspace

include "../tuning.pxi"


cdef class Dense(Correction):
    def __init__(self, State state):
        Correction.__init__(self, state)
        cdef idx n = state.n
        space = self.space
        self.root, self.inverse = space.reals(n * n), space.reals(n * n)
        self.diagonal, self.u, self.v = space.reals(n), space.reals(n), space.reals(n)
        self.s, self.y = space.reals(n), space.reals(n)
        self.conjugate = space.reals(2 * n * state.secants.capacity)
        self.elastic, self.active = space.indices(state.p), ActiveSet(state.limits)
        self.is_dense = self.is_stale = True

    cdef int refresh(self) except -1:
        """Bring `root`, `inverse` and `diagonal` up to date."""
        cdef State state = self.state
        cdef idx i, j, n = state.n
        cdef double total = 0
        cdef double* row
        if not self.is_stale:
            return 0
        if not self.is_settled:
            fill(n * n, 0, self.root)
            for j in range(n):
                self.root[j * (n + 1)] = sqrt(state.metric.level) * sqrt(state.metric.shape[j])
            self.replay()
        fill(n, 0, self.diagonal)
        for i in range(n - 1, -1, -1):
            row = self.inverse + i * n
            fill(n, 0, row)
            row[i] = 1
            for j in range(i, n):
                self.diagonal[j] += self.root[i * n + j] * self.root[i * n + j]
                if j > i:
                    axpy(n - j, -self.root[i * n + j], self.inverse + j * (n + 1), row + j)
            scale(n - i, 1 / self.root[i * (n + 1)], row + i)
            total += fabs(row[i]) + fabs(row[n - 1]) + fabs(self.root[i * (n + 1)])
        self.is_stale = False
        if not is_finite(total) and (self.is_settled or state.secants.count):
            self.forget()
            self.refresh()
        return 0

    cdef int replay(self) except -1:
        """Update by every secant. Made conjugate, those of a block do not undo one another."""
        cdef Secants secants = self.state.secants
        cdef idx i, j, n = self.state.n
        cdef double share
        cdef double* s
        cdef double* y
        for i in range(secants.count):
            s, y = self.conjugate + 2 * i * n, self.conjugate + (2 * i + 1) * n
            secants.expand(i, s)
            for j in range(n):
                y[j] = secants.change(i, j)
            for j in range(max(i - secants.joined[i], 0), i):
                share = dot(n, s, self.conjugate + (2 * j + 1) * n)
                axpy(2 * n, -share, self.conjugate + 2 * j * n, s)
            share = dot(n, s, y)
            scale(2 * n, 1 / sqrt(share) if share > 0 else 0, s)
            self.update(s, y)
        return 0

    cdef void times_root(self, const double* s, double* out) noexcept:
        cdef idx i, n = self.state.n
        for i in range(n):
            out[i] = dot(n - i, self.root + i * (n + 1), s + i)

    cdef void times(self, const double* s, double* out) noexcept:
        cdef idx i, n = self.state.n
        self.times_root(s, self.u)
        fill(n, 0, out)
        for i in range(n):
            axpy(n - i, self.u[i], self.root + i * (n + 1), out + i)

    cdef void update(self, const double* s, const double* y) noexcept:
        """BFGS adds ``outer(u, v)`` to the root; Givens's rotations make it a triangle again."""
        cdef idx i, n = self.state.n
        cdef double* u = self.u
        cdef double* v = self.v
        cdef double* row
        cdef double curvature = dot(n, s, y), r
        self.times(s, v)
        cdef double length = sqrt(dot(n, u, u))
        if not (0 < curvature < INFINITY and 0 < length < INFINITY):
            return
        scale(n, 1 / length, u)
        scale(n, -1 / length, v)
        axpy(n, 1 / sqrt(curvature), y, v)
        r = u[n - 1]
        for i in range(n - 2, -1, -1):
            row = self.root + i * (n + 1)
            r = rotate(n - i, u[i], r, row, row + n)
        axpy(n, r, v, self.root)
        for i in range(n - 1):
            row = self.root + i * (n + 1)
            rotate(n - i, row[0], row[n], row, row + n)
            row[n] = 0

    cdef int absorb(self, Secant secant) except -1:
        cdef State state = self.state
        if state.secants.count == state.secants.capacity and state.n > FEW_VARIABLES:
            self.is_settled = True
        if self.is_settled:
            secant.expand_step(self.s)
            secant.expand_change(1, self.y)
            self.update(self.s, self.y)
        self.is_stale = True
        return Correction.absorb(self, secant)

    cdef void invalidate(self) noexcept:
        self.is_stale = True

    cdef int forget(self) except -1:
        self.is_settled, self.is_stale = False, True
        return Correction.forget(self)

    cdef double inflation(self) noexcept:
        """The largest variance inflation factor: how narrow a valley the model has, in any units."""
        cdef idx j, n = self.state.n
        cdef double largest = 0
        for j in range(n):
            largest = larger(largest, self.diagonal[j] * dot(n, self.inverse + j * n, self.inverse + j * n))
        return largest

    cdef int adopt(self, double* directions) except -1:
        """Become the model in which these n directions are conjugate, and of length 1."""
        cdef Workspace scratch = Workspace()
        cdef int n = self.state.n, info, room = 64 * n
        cdef idx i, j
        cdef double* matrix = scratch.reals(n * n)
        for i in range(n):
            for j in range(n):
                matrix[j * n + i] = directions[i * n + j]
        dgeqlf(&n, &n, matrix, &n, self.u, scratch.reals(room), &room, &info)
        dtrtri(b"L", b"N", &n, matrix, &n, &info)
        if info == 0:
            for i in range(n):
                fill(i, 0, self.root + i * n)
                copy(n - i, matrix + i * (n + 1), self.root + i * (n + 1))
            self.is_settled = self.is_stale = True
        return self.refresh()

    cdef int load(self, ActiveSet active, idx m, idx extras) except -1:
        """Give an active set this model, and the first m rows."""
        cdef idx j, n = self.state.n, size = n + extras
        self.refresh()
        active.prepare(self.state.rows, m, size)
        for j in range(n):
            copy(n - j, self.inverse + j * (n + 1), active.basis + j * (size + 1))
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
            cost[n], active.basis[n * (size + 1)] = 1, sqrt(self.epigraph_unit)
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
            active.basis[k * (size + 1)] = sqrt(SLACK_WEIGHT * fabs(miss) / rows.penalty[j])
        return active.solve(cost, is_elastic or state.p == 0) and active.conflict < 0

    cdef int reduce(self, Secant secant) except -1:
        cdef ActiveSet active = self.active
        cdef idx i, j, n = self.state.n
        cdef double* y = self.y
        secant.expand_change(1, y)
        fill(active.count, 0, active.mix)
        for j in range(n):
            axpy(active.count, y[j], active.basis + j * active.size, active.mix)
        active.back_substitute(active.mix, active.mix)
        for i in range(active.count):
            if active.member[i] >= active.size:
                self.state.rows.accumulate(active.member[i] - active.size, -active.sense[i] * active.mix[i], y)
        for j in range(secant.count):
            secant.along[j] = y[secant.variable[j]]
        return 0


cdef inline double rotate(idx n, double a, double b, double* first, double* second) noexcept:
    """Rotate two rows as (a, b) turns to (r, 0), and return r."""
    cdef idx j
    cdef double r, c, s, top = larger(fabs(a), fabs(b))
    if b == 0:
        return a
    r = sqrt(a * a + b * b) if 1e-140 < top < 1e140 else top * sqrt((a / top) ** 2 + (b / top) ** 2)
    c, s = a / r, b / r
    for j in range(n):
        first[j], second[j] = c * first[j] + s * second[j], c * second[j] - s * first[j]
    return r
