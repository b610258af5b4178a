"""Limited-memory BFGS in compact form (Byrd, Nocedal and Schnabel, 1994), for many variables."""

from libc.math cimport fabs, sqrt
from scipy.linalg.cython_blas cimport dgemv
from scipy.linalg.cython_lapack cimport dgetrf, dgetrs

from pvmin._core.correction.model cimport Correction
from pvmin._core.correction.secants cimport Secants
from pvmin._core.rows.coupled cimport Coupled
from pvmin._core.rows.matrix cimport Rows
from pvmin._core.rows.projection cimport Projection, add_gram
from pvmin._core.rows.start cimport projection_for
from pvmin._core.state cimport Point, State
from pvmin._core.vectors cimport axpy, clip, copy, dot, fill, idx, is_finite, larger
from pvmin._core.workspace cimport Workspace, to_indices

include "../tuning.pxi"

cdef enum:
    BATCH = 256


cdef class LimitedMemory(Correction):
    def __init__(self, State state):
        Correction.__init__(self, state)
        cdef idx most = 2 * state.secants.capacity, m = state.m + state.p
        space = self.space
        self.middle, self.middle_lu = space.reals(most * most), space.reals(most * most)
        self.gram, self.system = space.reals(most * most), space.reals(most * most)
        self.middle_order = <int*>space.take(most * sizeof(int))
        self.system_order = <int*>space.take(most * sizeof(int))
        self.batch, self.mix = space.reals(2 * BATCH * most), space.reals(most)
        self.products, self.solved = space.reals(most), space.reals(most)
        self.best_products, self.best_solved = space.reals(most), space.reals(most)
        self.best_multiplier, self.best_moved = space.reals(m), space.reals(m)
        self.least_curvature = space.reals(state.n)
        self.room = self.tall_room = -1

    cdef int renew_rows(self) except -1:
        """Follow the nonlinear rows. The analysis of their pattern lasts while the pattern does."""
        cdef Rows rows = self.state.rows
        if self.projection is not None and self.state.p == 0:
            return 0
        if self.state.p:
            pattern = (
                to_indices(rows.m + 1, rows.starts).tobytes(),
                to_indices(rows.starts[rows.m], rows.column).tobytes(),
            )
            if isinstance(self.projection, Coupled) and pattern == self.pattern:
                return (<Coupled>self.projection).equations.read(rows)
            self.pattern = pattern
        self.projection = projection_for(rows, self.state.limits)
        if isinstance(self.projection, Coupled):
            # Normal equations lose the digits that the weights spread over.
            self.state.metric.spread = FIT_SPREAD
        return 0

    cdef int load(self, Point at, double stiffening) except -1:
        cdef State state = self.state
        self.renew_rows()
        cdef Projection rows = self.projection
        cdef idx j, k, count = state.open_count
        cdef double* shape = state.metric.shape
        cdef double floor = 0, size, share
        cdef bint is_coupled = isinstance(rows, Coupled)
        if count > self.room:
            self.room, self.local = min(2 * count, state.n), Workspace()
            self.cost, self.best = self.local.reals(self.room), self.local.reals(self.room)
            self.counted = self.local.flags(self.room)
        rows.load(count, state.open)
        copy(rows.m, state.rows.multiplier, rows.base)
        fill(rows.m, 0, rows.shift)
        for k in range(count):
            j = rows.variable[k]
            self.cost[k] = at.g[j]
            share = state.caution.share(j) if state.caution.is_on else 1
            rows.lower[k] = share * (state.region.lower[j] - at.x[j])
            rows.upper[k] = share * (state.region.upper[j] - at.x[j])
            size = larger(fabs(at.x[j]), state.region.unit[j])
            floor = larger(floor, fabs(at.g[j]) * size)
        # Near the answer the gradient is nearly a sum of rows; the step comes from what is left.
        rows.subtract(rows.base, self.cost)
        # Projections from far away are slow and inexact. Overlapping rows spread one variable's
        # pull to the others.
        floor *= stiffening * is_coupled / (REMOTE * REMOTE)
        state.metric.level = larger(state.metric.level, floor / (stiffening * REMOTE))
        for k in range(count):
            j = rows.variable[k]
            size = larger(fabs(at.x[j]), state.region.unit[j])
            self.least_curvature[j] = floor / (size * size) if is_coupled else (
                fabs(self.cost[k]) / (REMOTE * size)
                * (rows.lower[k] < 0 if self.cost[k] > 0 else rows.upper[k] > 0)
            )
            rows.weight[k] = 1 / larger(state.metric.level * shape[j], self.least_curvature[j])
        return rows.weigh()

    cdef int gather(self) except -1:
        """Bring the secants to the working set, and factor the middle matrix."""
        cdef State state = self.state
        cdef Secants secants = state.secants
        cdef Projection rows = self.projection
        cdef idx i, j, at, first, last, count = rows.count, pairs = secants.count
        cdef double* row
        cdef double diagonal
        cdef int k, info = 0
        # Steps that go on and on show a hard problem, which repays a longer memory.
        cdef double work = SECANT_WORK * clip(secants.added / 10.0 - 1, 1, 5)
        pairs = min(pairs, max(FEW_DIRECTIONS, <idx>sqrt(work / (count + 1))))
        pairs = min(pairs, 1) if state.metric.is_separable() else pairs
        # Steps on a far wider face cost more than they tell.
        while pairs and secants.widths[secants.count - pairs] > 4 * count + SECANT_WORK / 100:
            pairs -= 1
        secants.keep(pairs)
        self.k = k = 2 * pairs
        if count * k > self.tall_room:
            self.tall = None
            self.tall_room, self.tall = count * k * 3 // 2, Workspace()
            self.vectors = self.tall.reals(self.tall_room)
        if k == 0:
            return 0
        with nogil:
            for at in range(count):
                j, row, diagonal = rows.variable[at], self.vectors + at * k, 1 / rows.weight[at]
                for i in range(pairs):
                    row[i], row[pairs + i] = diagonal * secants.s[i][j], secants.y[i][j]
            fill(pairs * pairs, 0, self.system)
            first = 0
            while first < secants.touched_count:
                last = min(first + BATCH, secants.touched_count)
                for at in range(first, last):
                    j, row = secants.touched[at], self.batch + (at - first) * pairs
                    diagonal = sqrt(larger(state.metric.level * state.metric.shape[j], self.least_curvature[j]))
                    for i in range(pairs):
                        row[i] = diagonal * secants.s[i][j]
                add_gram(last - first, pairs, 1, self.batch, self.system)
                first = last
            fill(k * k, 0, self.middle)
            for i in range(pairs):
                for j in range(i + 1):
                    self.middle[i * k + j] = self.middle[j * k + i] = self.system[i * pairs + j]
                for j in range(i):
                    diagonal = secants.products[i * secants.capacity + j]
                    at = pairs + i if i - j <= secants.joined[i] else i
                    diagonal = -diagonal if at > i else diagonal
                    self.middle[at * k + pairs + j] = self.middle[(pairs + j) * k + at] = diagonal
                self.middle[(pairs + i) * (k + 1)] = -1
            copy(k * k, self.middle, self.middle_lu)
            dgetrf(&k, &k, self.middle_lu, &k, self.middle_order, &info)
        if info:
            self.k = 0
            self.forget()
        return 0

    cdef void weighted_gram(self, bint is_new) noexcept nogil:
        """``V.T @ W @ V`` over the free variables; after a small change of face, by difference."""
        cdef idx i, at, side, changed = 0, k = self.k, count = self.projection.count
        cdef idx held[2]
        cdef signed char* free = self.projection.free
        cdef double root
        cdef double* row
        for at in range(0 if is_new else count):
            changed += free[at] != self.counted[at]
        if is_new or 4 * changed > count:
            fill(k * k, 0, self.gram)
            for at in range(count):
                self.counted[at] = False
        held[0] = held[1] = 0
        for at in range(count):
            if free[at] != self.counted[at]:
                side, root = self.counted[at], sqrt(self.projection.weight[at])
                row = self.batch + (side * BATCH + held[side]) * k
                for i in range(k):
                    row[i] = root * self.vectors[at * k + i]
                self.counted[at] = free[at]
                held[side] += 1
                if held[side] == BATCH:
                    add_gram(BATCH, k, 1 - 2 * side, self.batch + side * BATCH * k, self.gram)
                    held[side] = 0
        for side in range(2):
            add_gram(held[side], k, 1 - 2 * side, self.batch + side * BATCH * k, self.gram)

    cdef void multiply(self, bint is_transposed, const double* v, double* out) noexcept nogil:
        cdef int k = self.k, count = self.projection.count, unit = 1
        cdef double one = 1
        fill(k if is_transposed else count, 0, out)
        if k and count:
            dgemv(b"N" if is_transposed else b"T", &k, &count, &one, self.vectors, &k, <double*>v,
                  &unit, &one, out, &unit)

    cdef double newton_mix(self, bint is_first) except? -1:
        """Move `mix` to the model's minimum on the last face, by Woodbury's identity.

        Return by how much that minimum lies below the last step.
        """
        cdef idx i, j
        cdef int k = self.k, one = 1, info
        cdef double total
        cdef double* change = self.batch
        cdef double* face = self.batch + 2 * k
        with nogil:
            self.weighted_gram(is_first)
        copy(k * k, self.gram, self.system)
        self.projection.subtract_normal_part(k, self.vectors, self.system)
        for i in range(k):
            for j in range(i):
                self.system[j * k + i] = self.system[i * k + j]
        for i in range(k):
            face[i] = self.solved[i] - self.mix[i]
        for i in range(k):
            change[k + i] = dot(k, self.system + i * k, face)
            change[i] = self.products[i] - dot(k, self.middle + i * k, self.mix)
        for i in range(k * k):
            self.system[i] = self.middle[i] - self.system[i]
        dgetrf(&k, &k, self.system, &k, self.system_order, &info)
        if info:
            return 0
        dgetrs(b"N", &k, &one, self.system, &k, self.system_order, change, &k, &info)
        total = dot(k, change, change + k) / 2
        axpy(k, 1, change, self.mix)
        return fabs(total) if is_finite(total) else 0

    cdef int price(self, const double* g, double* reduced) except -1:
        cdef Projection rows = self.projection
        cdef Rows whole = self.state.rows
        cdef idx i, k
        if rows is None or rows.m == 0 or self.state.p:
            return Correction.price(self, g, reduced)
        for k in range(rows.count):
            self.cost[k] = g[rows.variable[k]]
        rows.subtract(whole.multiplier, self.cost)
        rows.fit(self.cost, self.best_moved)
        for i in range(rows.m):
            if whole.below[i] < whole.above[i] and not (
                whole.multiplier[i] * (whole.multiplier[i] + self.best_moved[i]) > 0
            ):
                self.best_moved[i] = -whole.multiplier[i]
            whole.multiplier[i] += self.best_moved[i]
        return Correction.price(self, g, reduced)

    cdef int reduce(self, double* y) except -1:
        cdef Projection rows = self.projection
        cdef idx k
        if rows.m:
            for k in range(rows.count):
                self.cost[k] = y[rows.variable[k]]
            rows.fit(self.cost, self.best_moved)
            rows.subtract(self.best_moved, self.cost)
            for k in range(rows.count):
                y[rows.variable[k]] = self.cost[k]
        return 0
