"""Limited-memory BFGS in compact form (Byrd, Nocedal and Schnabel, 1994), for many variables."""

from blas_types cimport blas_int
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dgemv
from scipy.linalg.cython_lapack cimport dgetrf, dgetrs

from pvmin._core.linalg.normal cimport BATCH, add_weighted_gram
from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport ahead, axpy, clip, copy, dot, fill, flag, idx, is_finite, larger, prefetch
from pvmin._core.linalg.workspace cimport Workspace, to_indices
from pvmin._core.problem.start cimport projection_for
from pvmin._core.qp.coupled cimport Coupled
from pvmin._core.qp.projection cimport Projection
from pvmin._core.step.secant cimport Secant
from pvmin._core.step.secants cimport Secants
from pvmin._former.model cimport Correction
from pvmin._former.state cimport Point, State
from pvmin._former.working_set cimport NOTHING, POINT, WorkingSet, range_of

include "../_core/tuning.pxi"


cdef class LimitedMemory(Correction):
    def __init__(self, State state):
        Correction.__init__(self, state)
        cdef idx most = 2 * state.secants.capacity, m = state.m + state.p
        space = self.space
        self.middle, self.middle_lu = space.empty(most * most), space.empty(most * most)
        self.gram, self.system = space.empty(most * most), space.empty(most * most)
        self.middle_order = <blas_int*>space.take(most * sizeof(blas_int))
        self.system_order = <blas_int*>space.take(most * sizeof(blas_int))
        self.batch, self.mix = space.empty(max(min(BATCH, state.n), 3) * most), space.empty(most)
        self.columns = <double**>space.take(most * sizeof(double*))
        self.listed, self.listed_weight = space.indices(BATCH), space.reals(BATCH)
        self.products, self.solved = space.reals(most), space.reals(most)
        self.best_products, self.best_solved = space.reals(most), space.reals(most)
        self.best_multiplier, self.best_moved = space.reals(m), space.reals(m)
        self.cost, self.stiffness = space.empty(state.n), space.empty(state.n)
        self.best, self.counted, self.tall_room = state.working.step, space.flags(state.n), -1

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
        cdef WorkingSet working = state.working
        cdef idx k, count = state.open_count
        cdef double floor = 0, size, share
        cdef bint is_coupled = isinstance(rows, Coupled)
        if state.p or not rows.holds(count, state.open):
            rows.load(count, state.open)
            working.holds = NOTHING
        if working.holds != POINT or at is not state.here:
            working.gather(count, state.open, at.x, at.g)
        copy(rows.m, state.rows.multiplier, rows.base)
        fill(rows.m, 0, rows.shift)
        cdef double* cost = self.cost
        cdef double* stiffness = self.stiffness
        cdef double* lower = rows.lower
        cdef double* upper = rows.upper
        cdef double* weight = rows.weight
        cdef double* shape = state.metric.shape
        for k in range(count):
            lower[k], upper[k] = range_of(working, k).lower - working.x[k], range_of(working, k).upper - working.x[k]
        for k in range(count if is_coupled else 0):
            floor = larger(floor, fabs(working.g[k]) * larger(fabs(working.x[k]), range_of(working, k).unit))
        for k in range(count if state.caution.is_on else 0):
            share = state.caution.share(state.open[k])
            lower[k], upper[k] = share * lower[k], share * upper[k]
        # Near the answer the gradient is nearly a sum of rows; the step comes from what is left.
        rows.subtract(working.g, rows.base, cost)
        # Projections from far away are slow and inexact. Overlapping rows spread one variable's
        # pull to the others.
        floor *= stiffening / (REMOTE * REMOTE)
        cdef double level = larger(state.metric.level, floor / (stiffening * REMOTE)), own
        state.metric.level, self.is_raised = level, False
        for k in range(count):
            prefetch(shape + ahead(count, state.open, k))
            own, size = level * shape[state.open[k]], larger(fabs(working.x[k]), range_of(working, k).unit)
            if (floor > own * size * size) if is_coupled else (
                fabs(cost[k]) > REMOTE * own * size and (-lower[k] if cost[k] > 0 else upper[k]) > 0
            ):
                own = floor / (size * size) if is_coupled else fabs(cost[k]) / (REMOTE * size)
                self.is_raised = True
            stiffness[k], weight[k] = own, 1 / own
        return rows.weigh()

    cdef bint repays(self, Secant secant) noexcept:
        """Not if f is separable and the diagonal in use has it right. Nor in the first steps, which find
        the face, if that is wide: the next step would take twice the work."""
        cdef State state = self.state
        if state.metric.is_separable() and state.metric.misfit < 1 + LITTLE and not (
            self.is_raised or state.is_differenced
        ):
            return False
        return state.secants.added >= 2 or secant.count <= SECANT_WORK / 4

    cdef int gather(self) except -1:
        """Bring the secants to the working set, and factor the middle matrix."""
        cdef State state = self.state
        cdef Secants secants = state.secants
        cdef Projection rows = self.projection
        cdef idx i, j, at, count = rows.count, pairs = secants.count
        cdef double diagonal
        cdef blas_int k, info = 0
        # Steps that go on and on, for a face of this size, show a hard problem. It repays a longer memory.
        cdef double work = SECANT_WORK * clip(secants.added / larger(10, count / 50.0) - 1, 0.25, 5)
        pairs = min(pairs, max(min(1 + secants.added // 10, FEW_DIRECTIONS), <idx>sqrt(work / (count + 1))))
        pairs = min(pairs, 1) if state.metric.is_separable() else pairs
        # Steps on a far wider face cost more than they tell.
        while pairs and secants.widths[secants.count - pairs] > 4 * count + SECANT_WORK / 100:
            pairs -= 1
        secants.keep(pairs)
        self.k = k = 2 * pairs
        if not count * k <= self.tall_room <= 8 * (count + MANY) * max(k, 1):
            self.tall = None
            self.tall_room, self.tall = count * k * 3 // 2, Workspace()
            self.vectors = self.tall.empty(self.tall_room)
        if k == 0:
            return 0
        secants.arrange(count, rows.variable)
        with nogil:
            for i in range(pairs):
                self.columns[i], self.columns[pairs + i] = self.vectors + i * count, self.vectors + (pairs + i) * count
                for at in range(count):
                    self.vectors[i * count + at] = self.stiffness[at] * secants.s[i][at]
                copy(count, secants.packed_y[i], self.columns[pairs + i])
            self.multiply_steps()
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

    cdef void multiply_steps(self) noexcept nogil:
        """Leave the steps' products in D in `system`. Far beyond the working set, only the oldest have moved."""
        cdef idx i, at, size, inside, first = 0, pairs = self.k // 2, moving = pairs
        cdef idx* touched = self.state.secants.touched
        cdef idx* ends = self.state.secants.ends
        cdef double* weight = self.listed_weight
        fill(pairs * pairs, 0, self.system)
        while moving:
            if ends[moving - 1] <= first:
                moving -= 1
                continue
            size = min(self.state.secants.touched_count - first, BATCH, max(ends[moving - 1] - first, FEW_VARIABLES))
            inside = max(min(self.projection.count - first, size), 0)
            copy(inside, self.stiffness + first, weight)
            for at in range(inside, size):
                weight[at] = self.state.metric.level * self.state.metric.shape[touched[first + at]]
            fill(moving * moving, 0, self.gram)
            add_weighted_gram(size, first, NULL, weight, moving, self.state.secants.s, 1, self.batch, self.gram)
            for i in range(moving):
                axpy(i + 1, 1, self.gram + i * moving, self.system + i * pairs)
            first += size

    cdef void weighted_gram(self, bint is_new) noexcept nogil:
        """``V.T @ W @ V`` over the free variables; after a small change of face, by difference."""
        cdef idx at, sign, held, changed = 0, k = self.k, count = self.projection.count
        cdef flag* free = self.projection.free
        cdef flag* counted = self.counted
        cdef double* weight = self.projection.weight
        cdef double* own = self.listed_weight
        cdef idx* listed = self.listed
        if not is_new:
            for at in range(count):
                changed += free[at] != counted[at]
        if is_new or 4 * changed > count:
            fill(k * k, 0, self.gram)
            changed = 0
            for at in range(count):
                counted[at] = False
                changed += free[at]
            # Leaving out a few would cost more than it saves.
            if 2 * changed > count:
                self.add_all_free()
                changed = 0
        for sign in range(1, -2 if changed else 1, -2):
            held = 0
            for at in range(count):
                listed[held], own[held] = at, weight[at]
                held += free[at] - counted[at] == sign
                if held == BATCH or at == count - 1:
                    add_weighted_gram(held, 0, listed, own, k, self.columns, sign, self.batch, self.gram)
                    held = 0
        memcpy(counted, free, count * sizeof(flag))

    cdef void add_all_free(self) noexcept nogil:
        """Add to `gram` over the whole working set, with a weight of 0 for what is not free."""
        cdef idx at, size, first = 0, count = self.projection.count
        cdef flag* free = self.projection.free
        cdef double* weight = self.projection.weight
        cdef double* own = self.listed_weight
        while first < count:
            size = min(count - first, BATCH)
            for at in range(size):
                own[at] = weight[first + at] * free[first + at]
            add_weighted_gram(size, first, NULL, own, self.k, self.columns, 1, self.batch, self.gram)
            first += BATCH

    cdef void multiply(self, bint is_transposed, const double* v, double* out) noexcept nogil:
        cdef blas_int k = self.k, count = self.projection.count, unit = 1
        cdef double one = 1, zero = 0
        if k and count and (is_transposed or dot(k, v, v) != 0):
            dgemv(b"T" if is_transposed else b"N", &count, &k, &one, self.vectors, &count, <double*>v,
                  &unit, &zero, out, &unit)
        else:
            fill(k if is_transposed else count, 0, out)

    cdef double newton_mix(self, bint is_first) except? -1:
        """Move `mix` to the model's minimum on the last face, by Woodbury's identity.

        Return by how much that minimum lies below the last step.
        """
        cdef idx i, j
        cdef blas_int k = self.k, one = 1, info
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
            reduced[k] = g[rows.variable[k]]
        rows.subtract(reduced, whole.multiplier, reduced)
        rows.fit(reduced, self.best_moved)
        for i in range(rows.m):
            if whole.below[i] < whole.above[i] and not (
                whole.multiplier[i] * (whole.multiplier[i] + self.best_moved[i]) > 0
            ):
                self.best_moved[i] = -whole.multiplier[i]
            whole.multiplier[i] += self.best_moved[i]
        return Correction.price(self, g, reduced)

    cdef int reduce(self, Secant secant) except -1:
        cdef Projection rows = self.projection
        # A sum of steps on the user's Hessian can range over several faces.
        if not rows.holds(secant.count, secant.variable):
            return Correction.reduce(self, secant)
        rows.fit(secant.y, self.best_moved)
        rows.subtract(secant.y, self.best_moved, secant.along)
        return 0
