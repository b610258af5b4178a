"""Limited-memory BFGS in compact form (Byrd, Nocedal and Schnabel, 1994), for many variables."""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcmp
from scipy.linalg.cython_blas cimport dgemv
from scipy.linalg.cython_lapack cimport dgetrf, dgetrs

from pvmin._core.correction.model cimport Correction
from pvmin._core.correction.secants cimport Secants
from pvmin._core.rows.coupled cimport Coupled
from pvmin._core.rows.matrix cimport Rows
from pvmin._core.rows.projection cimport Projection, add_gram
from pvmin._core.rows.start cimport projection_for
from pvmin._core.state cimport Point, State
from pvmin._core.vectors cimport axpy, clip, copy, dot, fill, idx, is_finite, larger, smaller
from pvmin._core.workspace cimport Workspace, to_indices

include "../tuning.pxi"

import os  # DEBUG
cdef double SECANT_WORK = 2e5
cdef idx LEAST_SECANTS = 3
cdef double LONGEST_PULL = float(os.environ.get("LP", 300))
cdef int ROUNDS = int(os.environ.get("RD", 12))
cdef double CLEAR = 100
cdef double ENOUGH = 0.05
cdef double FIT_SPREAD = float(os.environ.get("FS", 1e8))

cdef enum:
    BATCH = 256


cdef class LimitedMemory(Correction):
    """Each round projects the model's Newton step on the last face, which shows the next face.

    That is the primal-dual active-set method. Every projection is feasible, and the best point
    of the segments between them is kept, so the model never rises.
    """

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
        cdef double floor = 0, size
        if count > self.room:
            self.room, self.local = min(2 * count, state.n), Workspace()
            self.cost, self.best = self.local.reals(self.room), self.local.reals(self.room)
            self.counted = self.local.flags(self.room)
        rows.load(count, state.open)
        copy(rows.m, state.rows.multiplier, rows.base)
        fill(rows.m, 0, rows.shift)
        # Near the answer the gradient is nearly a sum of rows; the step comes from what is left.
        Correction.price(self, at.g, self.along)
        for k in range(count):
            j = rows.variable[k]
            self.cost[k] = self.along[j]
            rows.lower[k] = state.region.lower[j] - at.x[j]
            rows.upper[k] = state.region.upper[j] - at.x[j]
            # Projections from far away are slow and inexact.
            size = larger(fabs(at.x[j]), state.region.unit[j])
            self.least_curvature[j] = fabs(self.cost[k]) / (LONGEST_PULL * size) * (
                rows.lower[k] < 0 if self.cost[k] > 0 else rows.upper[k] > 0
            )
            floor = larger(floor, larger(
                self.least_curvature[j], fabs(at.g[j]) / (LONGEST_PULL * LONGEST_PULL * size)
            ) / state.metric.guess[j])
        # Overlapping rows spread one variable's pull to the others.
        floor *= stiffening * isinstance(rows, Coupled)
        state.metric.level = larger(state.metric.level, floor / LONGEST_PULL)
        for k in range(count):
            j = rows.variable[k]
            self.least_curvature[j] = larger(self.least_curvature[j], floor * state.metric.guess[j])
            rows.weight[k] = 1 / larger(state.metric.level * shape[j], self.least_curvature[j])
        return rows.weigh()

    cdef int gather(self) except -1:
        """Bring the secants to the working set, and factor the middle matrix."""
        cdef State state = self.state
        cdef Secants secants = state.secants
        cdef Projection rows = self.projection
        cdef idx i, j, at, first, last, count = rows.count, pairs = secants.count
        cdef double* row
        cdef double* source
        cdef double* other
        cdef double diagonal
        cdef int k, info = 0
        pairs = min(pairs, max(LEAST_SECANTS, <idx>sqrt(SECANT_WORK / (count + 1))))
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
                    self.middle[i * k + pairs + j] = self.middle[(pairs + j) * k + i] = diagonal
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

    cdef double search(self) except? -1:
        """Leave the step in `best`, and return its cost."""
        cdef Projection rows = self.projection
        cdef idx i, turn, wasted = 0, count = rows.count
        cdef int k = self.k, one = 1, info
        cdef double linear, square, mixed, best_linear = 0, best_square = 0, t, least = 0, rest = 0
        cdef double value, entry
        cdef bint has_point = self.state.p == 0
        fill(count, 0, self.best)
        fill(k, 0, self.mix)
        fill(k, 0, self.best_products)
        fill(k, 0, self.best_solved)
        fill(rows.m, 0, self.best_moved)
        copy(rows.m, rows.base, self.best_multiplier)
        self.slope, self.has_failed = 0, False
        for turn in range(ROUNDS):
            if turn:
                self.multiply(False, self.mix, rows.target)
            for i in range(count):
                rows.target[i] = rows.weight[i] * ((rows.target[i] if turn else 0) - self.cost[i])
            self.state.limits.check()
            if not rows.project():
                self.has_failed = turn == 0
                break
            with nogil:
                square = mixed = 0
                for i in range(count):
                    entry = rows.step[i] / rows.weight[i]
                    square += entry * rows.step[i]
                    mixed += entry * self.best[i]
                if k:
                    self.multiply(True, rows.step, self.products)
                    copy(k, self.products, self.solved)
                    dgetrs(b"N", &k, &one, self.middle_lu, &k, self.middle_order, self.solved, &k,
                           &info)
                square = larger(square - dot(k, self.products, self.solved), EPS * square)
                mixed -= dot(k, self.best_products, self.solved)
                entry = dot(count, self.cost, rows.step) + dot(rows.m, rows.base, rows.moved)
                linear = entry + rows.elastic_cost
            value = linear + square / 2
            if turn == 0:
                self.has_failed = rows.shortfall > larger(-value, self.state.noise)
            # A whole step lands on its bounds exactly, so it is preferred if nearly as good.
            t = (best_linear + best_square - linear - mixed) / (square - 2 * mixed + best_square)
            t = 1 if not has_point or value <= least and (t > 0.75 or not t > 0) else clip(t, 0, 1)
            if t > 0 and is_finite(value):
                has_point = True
                for i in range(count):
                    self.best[i] = rows.step[i] if t == 1 else (
                        self.best[i] + t * (rows.step[i] - self.best[i])
                    )
                for i in range(k):
                    self.best_products[i] += t * (self.products[i] - self.best_products[i])
                    self.best_solved[i] += t * (self.solved[i] - self.best_solved[i])
                for i in range(rows.m if t >= 0.5 or turn == 0 else 0):
                    self.best_multiplier[i] = rows.base[i] + rows.shift[i]
                best_linear += t * (linear - best_linear)
                self.slope += t * (entry - self.slope)
                best_square = t * t * square + 2 * t * (1 - t) * mixed + (1 - t) ** 2 * best_square
                least = best_linear + best_square / 2
            else:
                wasted += 1
            if k == 0 or wasted == 2 or (turn and t == 1 and memcmp(self.counted, rows.free, count) == 0):
                break
            # The distance between the step's own mix and the one that made it bounds what is left.
            rest = self.newton_mix(turn == 0)
            if rest <= ENOUGH * ENOUGH * fabs(least) or (turn and t == 1 and rest <= ENOUGH * fabs(least)):
                break
        self.bend = best_square
        return least

    cdef int minimize(self, Point at, double* step) except -1:
        cdef State state = self.state
        cdef idx i, j, k
        for i in range(3):
            self.load(at, LONGEST_PULL if i == 2 else 1)
            self.gather()
            self.search()
            self.has_failed |= i == 2
            if not self.has_failed or self.slope < -CLEAR * state.noise:
                break
            # On a degenerate face the multipliers are not unique, and may have drifted far.
            fill(state.rows.m, 0, state.rows.multiplier)
        cdef Projection rows = self.projection
        self.multiply(False, self.best_solved, self.cost)
        for k in range(rows.count):
            j = rows.variable[k]
            step[j], self.bent[j] = self.best[k], self.best[k] / rows.weight[k] - self.cost[k]
        for i in range(rows.m):
            # An idle row's slack has a little curvature, and so a little multiplier.
            state.rows.multiplier[i] = self.best_multiplier[i]
            if state.rows.below[i] < rows.moved[i] < state.rows.above[i] or not is_finite(
                state.rows.below[i] if self.best_multiplier[i] > 0 else state.rows.above[i]
            ):
                state.rows.multiplier[i] = 0
        return 0

    cdef int price(self, const double* g, double* reduced) except -1:
        cdef Projection rows = self.projection
        cdef Rows whole = self.state.rows
        cdef idx i, k
        Correction.price(self, g, reduced)
        if rows is None or rows.m == 0:
            return 0
        for k in range(rows.count):
            self.cost[k] = reduced[rows.variable[k]]
        rows.fit(self.cost, self.best_moved)
        for i in range(rows.m):
            if whole.below[i] < whole.above[i] and not (
                whole.multiplier[i] * (whole.multiplier[i] + self.best_moved[i]) > 0
            ):
                self.best_moved[i] = -whole.multiplier[i]
            whole.multiplier[i] += self.best_moved[i]
        whole.subtract(self.best_moved, reduced)
        return 0

    cdef int reduce(self, double* y) except -1:
        cdef Projection rows = self.projection
        cdef idx k
        if rows.m:
            for k in range(rows.count):
                self.cost[k] = y[rows.variable[k]]
            rows.fit(self.cost, self.best_moved)
            self.state.rows.subtract(self.best_moved, y)
        return 0
