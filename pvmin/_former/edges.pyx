"""Differences among many variables: each direction moves one, and the basic ones in its rows."""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport clip, copy, flag, idx, indices_of, larger, reals_of, smaller
from pvmin._core.linalg.workspace cimport contiguous
from pvmin._core.problem.start cimport move_inside
from pvmin._former.bracket cimport bracket, probe_rise
from pvmin._former.state cimport Point, State
from pvmin._former.stencil cimport KNOWN, SKIPPED, WANTED, Stencil

import numpy as np

from pvmin._core.measure.basis import choose_basis

include "../_core/tuning.pxi"


cdef class EdgeStencil(Stencil):
    """A direction costs its nonzeros. Those that a degenerate corner blocks are measured from a
    point just inside the set."""

    def __init__(self, State state, settings):
        Stencil.__init__(self, state, settings)
        cdef idx n = state.n, m = state.m, rows = state.rows.m
        space = self.space
        self.columns, state.rows.m = Rows(m), m
        state.rows.transpose(NULL, self.columns)
        state.rows.m = rows
        self.reached, self.blocked = space.flags(m), space.flags(n + m)
        self.activity, self.rates, self.slot = space.reals(m), space.reals(m), space.indices(n + m)
        self.pivot, self.pivot_entry = space.indices(m), space.reals(m)

    cdef int measure(self, Point at, flag* wanted) except -1:
        cdef State state = self.state
        cdef idx i, j, k, n = state.n, m = state.m
        cdef double slack
        cdef bint any_blocked = False
        self.at, self.wanted, self.is_shifted, self.needs_mending = at, wanted, False, False
        self.centre(at)
        copy(m, at.activity, self.activity)
        for k in range(n + m):
            self.pinned[k] |= state.region.lower[k] == state.region.upper[k]
        for i in range(m):
            slack = smaller(at.activity[i] - state.region.low[i], state.region.high[i] - at.activity[i])
            self.reached[i] = self.pinned[n + i] or slack <= JACOBIAN_STEP * at.terms[i]
        # Slopes are added to what is known only if they share its basic variables.
        if not (self.choose_pivots() if state.region.is_disjoint else self.choose_basics()):
            for j in range(n):
                wanted[j] = WANTED if wanted[j] == KNOWN else wanted[j]
        for k in range(n + m):
            self.blocked[k] = False
        for k in range(n + m):
            if self.aim(k) and (
                larger(self.forward, self.backward) * self.relative(NULL) <= FEASIBLE
            ):
                self.blocked[k] = any_blocked = True
        if any_blocked and self.inside == NULL:
            self.find_inside()
            return self.measure(at, wanted)
        self.sweep(n + m)
        if any_blocked:
            self.shift_inward()
            self.sweep(n + m)
        return 0

    cdef double spare_room(self, idx j) noexcept:
        """How fit a variable is to be basic: 1 if it can move well to either side, 0 if to one."""
        cdef double x = self.origin[j], size = self.state.region.size(j, x)
        cdef double room = smaller(x - self.state.region.lower[j], self.state.region.upper[j] - x)
        return smaller(room / (sqrt(JACOBIAN_STEP) * size + TINY), 1) * (
            1 if self.wanted[j] == KNOWN else 0.5
        )

    cdef bint choose_pivots(self) noexcept:
        cdef Rows rows = self.state.rows
        cdef idx i, j, k
        cdef double best, fitness
        cdef bint any_known, are_known = True
        for i in range(self.state.m):
            self.pivot[i], best, any_known = -1, 0, False
            for k in range(rows.starts[i], rows.starts[i + 1] if self.reached[i] else 0):
                j = rows.column[k]
                if self.wanted[j] == SKIPPED or self.pinned[j]:
                    continue
                any_known |= self.wanted[j] == KNOWN
                fitness = self.spare_room(j) / sqrt(self.state.metric.shape[j])
                fitness *= 1 + REMOTE * (self.wanted[j] == KNOWN)
                fitness += EPS * smaller(self.origin[j] - self.state.region.lower[j], self.state.region.unit[j])
                fitness = fitness * fabs(rows.value[k]) + TINY
                if fitness > best:
                    best, self.pivot[i], self.pivot_entry[i] = fitness, j, rows.value[k]
            are_known &= not any_known or self.wanted[self.pivot[i]] == KNOWN
        return are_known

    cdef bint choose_basics(self) except -1:
        cdef State state = self.state
        cdef Rows rows = state.rows
        cdef idx i, j, k, n = state.n, count = 0, height = 0, row = 0
        cdef bint any_known = False, are_known = True
        for k in range(n + state.m):
            self.slot[k] = -1
            if not self.pinned[k] and (self.wanted[k] != SKIPPED if k < n else self.reached[k - n]):
                self.slot[k] = count
                count += 1
            height += k >= n and self.reached[k - n]
        self.basics = np.zeros(0, dtype=np.intp)
        if height == 0 or count == 0:
            return True
        if <double>height * count > MOST_NUMBERS / 10:
            raise ValueError(
                f"jac is needed: differences under {height} overlapping rows in {n} variables "
                "would take too much memory. Pass jac."
            )
        matrix, sizes, room = np.zeros((height, count)), np.ones(count), np.zeros(count)
        members = np.empty(count, dtype=np.intp)
        cdef double* entries = reals_of(matrix)
        for k in range(n + state.m):
            if self.slot[k] >= 0:
                indices_of(members)[self.slot[k]] = k
                if k < n:
                    reals_of(sizes)[self.slot[k]] = 1 / sqrt(state.metric.shape[k])
                    reals_of(room)[self.slot[k]] = self.spare_room(k)
                    any_known |= self.wanted[k] == KNOWN
        for i in range(state.m):
            if self.reached[i]:
                j = self.slot[n + i]
                if j >= 0:
                    entries[row * count + j], reals_of(sizes)[j] = -1, TINY
                for k in range(rows.starts[i], rows.starts[i + 1]):
                    if self.slot[rows.column[k]] >= 0:
                        entries[row * count + self.slot[rows.column[k]]] = rows.value[k]
                        if j >= 0:
                            reals_of(sizes)[j] = larger(
                                reals_of(sizes)[j],
                                fabs(rows.value[k]) * reals_of(sizes)[self.slot[rows.column[k]]] / 10,
                            )
                row += 1
        with np.errstate(all="ignore"):
            basics, moves = choose_basis(matrix, sizes, room)
        self.basics, self.moves = members[basics], contiguous(moves)
        for k in range(len(self.basics)):
            j = indices_of(self.basics)[k]
            self.slot[j] = -1
            are_known &= j >= n or self.wanted[j] == KNOWN
        return are_known or not any_known

    cdef bint aim(self, idx k) except -1:
        """The rows come first, since a row's multiplier changes every entry of that row."""
        cdef State state = self.state
        cdef idx i, j, at, n = state.n, m = state.m, rank
        cdef double* moves
        cdef double total = 0
        self.leader, self.count = k + n if k < m else k - m, 0
        j = self.leader
        if self.pinned[j] or self.blocked[k] != self.is_shifted or (j < n and self.wanted[j] != WANTED):
            return False
        if j < n:
            self.index[0], self.value[0], self.count = j, 1, 1
        if not state.region.is_disjoint:
            if self.slot[j] < 0:
                return False
            rank = len(self.basics)
            moves = reals_of(self.moves) + self.slot[j] * rank if rank else NULL
            for at in range(rank):
                if moves[at] != 0 and indices_of(self.basics)[at] < n:
                    self.index[self.count] = indices_of(self.basics)[at]
                    self.value[self.count] = moves[at]
                    self.count += 1
        elif j >= n and self.pivot[k] >= 0:
            self.index[0], self.value[0], self.count = self.pivot[k], 1 / self.pivot_entry[k], 1
        elif j < n and self.columns.starts[j] < self.columns.starts[j + 1]:
            at = self.columns.starts[j]
            i = self.columns.column[at]
            if self.pivot[i] == j:
                return False
            if self.pivot[i] >= 0:
                self.index[1], self.count = self.pivot[i], 2
                self.value[1] = -self.columns.value[at] / self.pivot_entry[i]
        if self.count == 0 or (j >= n and self.wanted[self.index[0]] != WANTED):
            return False
        for at in range(self.count):
            total += self.value[at] * self.value[at] * state.metric.shape[self.index[at]]
        self.norm = sqrt(total) * sqrt(state.metric.level)
        # In a valley the diagonal is far too soft. Each secant bounds the curvature from below.
        for i in range(state.secants.count):
            total = 0
            for at in range(self.count):
                total += self.value[at] * state.secants.y[i][self.index[at]]
            self.norm = larger(self.norm, fabs(total))
        for at in range(self.count):
            self.value[at] /= self.norm
        self.find_room()
        return True

    cdef void find_room(self) noexcept:
        cdef State state = self.state
        cdef Rows columns = self.columns
        cdef idx i, j, k, at
        cdef double up, down, rate, terms = 0
        self.forward = self.backward = INFINITY
        self.needs_mending = False
        for k in range(self.count):
            j, rate = self.index[k], self.value[k]
            up = (state.region.upper[j] - self.origin[j]) / fabs(rate)
            down = (self.origin[j] - state.region.lower[j]) / fabs(rate)
            self.forward = smaller(self.forward, up if rate > 0 else down)
            self.backward = smaller(self.backward, down if rate > 0 else up)
            for at in range(columns.starts[j], columns.starts[j + 1]):
                self.rates[columns.column[at]] += rate * columns.value[at]
        for k in range(self.count):
            j = self.index[k]
            for at in range(columns.starts[j], columns.starts[j + 1]):
                i, terms = columns.column[at], fabs(self.value[k] * columns.value[at])
                rate, self.rates[i] = self.rates[i], 0
                if rate == 0:
                    continue
                if self.reached[i] and (self.pinned[state.n + i] or fabs(rate) <= CONTRADICTION * terms):
                    # What is left is rounding, which matters only to a row with tiny terms.
                    self.needs_mending |= fabs(rate) * sqrt(state.noise) * CLEAR > EPS * self.at.terms[i]
                    continue
                up = larger(state.region.high[i] - self.activity[i], 0) / fabs(rate)
                down = larger(self.activity[i] - state.region.low[i], 0) / fabs(rate)
                self.forward = smaller(self.forward, up if rate > 0 else down)
                self.backward = smaller(self.backward, down if rate > 0 else up)

    cdef bint difference(self) except -1:
        """Once the gradient has been sharpened, a slope that is not plainly large is bracketed."""
        cdef State state = self.state
        cdef double error = self.error
        cdef bint is_held = smaller(self.forward, self.backward) == 0
        if not self.is_sharp or self.at is not state.here and state.p:
            return Stencil.difference(self)
        if is_held or self.answers:
            if not Stencil.difference(self):
                return False
            self.error = error
            if is_held and fabs(self.slope[0]) > CLEAR * CLEAR * sqrt(state.noise):
                return True
        if not bracket(self, probe_rise(state), NULL):
            return Stencil.difference(self)
        error = 2 * fabs(self.rise) / (self.length * self.length)
        if self.leader < state.n and error < 0.1:
            state.metric.set(self.leader, error * state.metric.level * state.metric.shape[self.leader])
        return True

    cdef int record(self, idx k) except -1:
        cdef State state = self.state
        cdef idx i, at, n = state.n
        cdef double miss
        cdef double* gradient
        for i in range(not state.functions.is_differenced, 1 + state.constraints.differenced):
            gradient = self.at.slopes + (i - 1) * n if i else self.at.g
            miss = self.slope[1 + state.constraints.without_jac[i - 1] if i else 0]
            for at in range(self.count):
                miss -= gradient[self.index[at]] * self.value[at]
            if self.leader < n:
                gradient[self.leader] += miss * self.norm
            else:
                state.rows.accumulate(self.leader - n, miss * self.norm, gradient)
        return 0

    cdef int find_inside(self) except -1:
        """Once for a run. What cannot leave its bound is pinned, and needs no slope."""
        cdef State state = self.state
        cdef idx k, n = state.n
        cdef double value, terms
        self.inside = self.space.reals(n)
        copy(n, self.origin, self.inside)
        move_inside(state.region, self.inside, state.limits)
        for k in range(n + state.m):
            if k < n:
                value, terms = self.inside[k], state.region.size(k, self.inside[k])
            else:
                value = state.rows.measure(k - n, self.inside, &terms)
            self.pinned[k] |= smaller(value - state.region.lower[k], state.region.upper[k] - value) <= (
                FEASIBLE * terms
            )
        return 0

    cdef int shift_inward(self) except -1:
        cdef State state = self.state
        cdef idx j
        cdef double share = JACOBIAN_STEP / 10
        for j in range(state.n):
            self.origin[j] = clip(self.origin[j] + share * (self.inside[j] - self.origin[j]),
                                  state.region.lower[j], state.region.upper[j])
        if not state.region.mend(self.origin):
            return 0
        copy(state.m, state.region.activity, self.activity)
        copy(state.n, self.origin, self.point)
        state.sample(self.origin, self.base, None, self.base + 1, True)
        self.is_shifted = True
        return 0
