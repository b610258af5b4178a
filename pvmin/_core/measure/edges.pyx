"""Differences among many variables: each direction moves one, and the basic ones in its rows."""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.precision cimport EPS, TINY
from pvmin._core.linalg.vectors cimport clip, copy, flag, idx, indices_of, larger, reals_of, smaller
from pvmin._core.linalg.workspace cimport Workspace, contiguous
from pvmin._core.measure.differences cimport Differences
from pvmin._core.measure.ray cimport Ray
from pvmin._core.problem.evaluator cimport KNOWN, SKIPPED, WANTED, Point
from pvmin._core.problem.start cimport move_inside
from pvmin._core.step.solver cimport StepSolver

import numpy as np

from pvmin._core.measure.basis import choose_basis

# A row within this share of its terms from a side leaves no room for a difference.
cdef const double REACHED = 1e-6
# With this share of its size to both sides, a variable is fit to be basic.
cdef const double AMPLE_ROOM = 1e-3
# One whose slope is known is so much fitter, since what is known rests on it.
cdef const double KNOWN_PREFERENCE = 1e3
# With less than this share of its size, a direction or a variable has no room at all.
cdef const double NO_ROOM = 1e-11
# Blocked directions are measured from this share of the way to a point inside.
cdef const double SHIFT = 1e-7
# A row's rate below this share of its terms has cancelled.
cdef const double CANCELLED = 1e-9
# In roots of the noise, the longest step that a difference is expected to take.
cdef const double LONG_STEP = 100
# The basis is found by a dense factorization, of 80 MB at this size.
cdef const double MOST_BASIS_ENTRIES = 1e7


cdef class EdgeDifferences(Differences):
    """A direction costs its nonzeros. Those that a degenerate corner blocks are measured from a
    point just inside the set."""

    def __init__(self, StepSolver solver, Ray ray, settings):
        cdef idx j, n = solver.n, m = ray.polyhedron.m
        Differences.__init__(self, solver, ray, settings, n + m)
        cdef Rows linear = Rows(n)
        space = self.space
        for j in range(m):
            linear.add_from(self.polyhedron.rows, j, j)
        self.m, self.columns = m, Rows(m)
        linear.transpose(NULL, self.columns)
        self.reached, self.blocked, self.all_wanted = space.flags(m), space.flags(n + m), space.flags(n)
        self.activity, self.rates, self.slot = space.reals(m), space.reals(m), space.indices(n + m)
        self.pivot, self.pivot_entry = space.indices(m), space.reals(m)
        self.index, self.value, self.norms = space.empty_indices(n + 1), space.empty(n + 1), space.empty(n + m)
        for j in range(n):
            self.all_wanted[j] = WANTED

    cdef int span(self, Point at, flag* wanted) except -1:
        cdef idx i, j, k, n = self.n, m = self.m
        cdef double slack
        self.wanted, self.is_shifted, self.any_blocked = wanted or self.all_wanted, False, False
        copy(m, at.activity, self.activity)
        for k in range(n + m):
            self.pinned[k] |= self.polyhedron.lower[k] == self.polyhedron.upper[k]
        for i in range(m):
            slack = smaller(at.activity[i] - self.polyhedron.low[i], self.polyhedron.high[i] - at.activity[i])
            self.reached[i] = self.pinned[n + i] or slack <= REACHED * at.terms[i]
        # Slopes are added to what is known only if they share its basic variables.
        if not (self.choose_pivots() if self.polyhedron.is_disjoint else self.choose_basics()):
            for j in range(n):
                self.wanted[j] = WANTED if self.wanted[j] == KNOWN else self.wanted[j]
        for k in range(n + m):
            self.blocked[k], self.norms[k] = False, 0
            if self.aim(k) and larger(self.ray.forward, self.ray.backward) * self.ray.relative() <= NO_ROOM:
                self.blocked[k] = self.any_blocked = True
        if self.any_blocked and self.inside == NULL:
            self.find_inside()
            self.span(at, wanted)
        return 0

    cdef int sweep_frame(self) except -1:
        self.sweep()
        if not self.any_blocked:
            return 0
        cdef Workspace scratch = Workspace()
        cdef double* shifted = scratch.empty(self.n)
        cdef double* x = self.ray.at.x
        cdef idx j, k
        for j in range(self.n):
            shifted[j] = clip(
                x[j] + SHIFT * (self.inside[j] - x[j]), self.polyhedron.lower[j], self.polyhedron.upper[j]
            )
        if self.ray.shift_origin(shifted):
            copy(self.m, self.polyhedron.activity, self.activity)
            self.is_shifted = True
            self.sweep()
        copy(self.m, self.ray.at.activity, self.activity)
        self.is_shifted = False
        for k in range(self.size):
            self.spokes[k].is_free &= not self.blocked[k]
        return 0

    cdef int fit(self, idx count, double* slopes, double** gradients) except -1:
        cdef idx i, k, at
        cdef double miss
        for k in range(self.size):
            if not (self.spokes[k].is_measured and self.build(k)):
                continue
            for i in range(count):
                miss = slopes[i * self.size + k]
                for at in range(self.count):
                    miss -= gradients[i][self.index[at]] * self.value[at]
                if self.leader < self.n:
                    gradients[i][self.leader] += miss * self.norm
                else:
                    self.polyhedron.rows.accumulate(self.leader - self.n, miss * self.norm, gradients[i])
        return 0

    cdef double spare_room(self, idx j) noexcept:
        """How fit a variable is to be basic: 1 if it can move well to either side, 0 if to one."""
        cdef double x = self.ray.origin[j], size = self.polyhedron.size(j, x)
        cdef double room = smaller(x - self.polyhedron.lower[j], self.polyhedron.upper[j] - x)
        return smaller(room / (AMPLE_ROOM * size + TINY), 1) * (
            1 if self.wanted[j] == KNOWN else 0.5
        )

    cdef bint choose_pivots(self) noexcept:
        cdef Rows rows = self.polyhedron.rows
        cdef idx i, j, k
        cdef double best, fitness
        cdef bint any_known, are_known = True
        for i in range(self.m):
            self.pivot[i], best, any_known = -1, 0, False
            if not self.reached[i]:
                continue
            for k in range(rows.starts[i], rows.starts[i + 1]):
                j = rows.column[k]
                if self.wanted[j] == SKIPPED or self.pinned[j]:
                    continue
                any_known |= self.wanted[j] == KNOWN
                fitness = self.spare_room(j) / sqrt(self.solver.metric.shape[j])
                fitness *= 1 + KNOWN_PREFERENCE * (self.wanted[j] == KNOWN)
                fitness += EPS * smaller(self.ray.origin[j] - self.polyhedron.lower[j], self.polyhedron.unit[j])
                fitness = fitness * fabs(rows.value[k]) + TINY
                if fitness > best:
                    best, self.pivot[i], self.pivot_entry[i] = fitness, j, rows.value[k]
            are_known &= not any_known or self.wanted[self.pivot[i]] == KNOWN
        return are_known

    cdef bint choose_basics(self) except -1:
        cdef Rows rows = self.polyhedron.rows
        cdef idx i, j, k, n = self.n, count = 0, height = 0, row = 0
        cdef bint any_known = False, are_known = True
        for k in range(n + self.m):
            self.slot[k] = -1
            if not self.pinned[k] and (self.wanted[k] != SKIPPED if k < n else self.reached[k - n]):
                self.slot[k] = count
                count += 1
            height += k >= n and self.reached[k - n]
        self.basics = np.zeros(0, dtype=np.intp)
        if height == 0 or count == 0:
            return True
        if <double>height * count > MOST_BASIS_ENTRIES:
            raise ValueError(
                f"jac is needed: differences under {height} overlapping rows in {n} variables "
                "would take too much memory. Pass jac."
            )
        matrix, sizes, room = np.zeros((height, count)), np.ones(count), np.zeros(count)
        members = np.empty(count, dtype=np.intp)
        cdef double* entries = reals_of(matrix)
        for k in range(n + self.m):
            if self.slot[k] >= 0:
                indices_of(members)[self.slot[k]] = k
                if k < n:
                    reals_of(sizes)[self.slot[k]] = 1 / sqrt(self.solver.metric.shape[k])
                    reals_of(room)[self.slot[k]] = self.spare_room(k)
                    any_known |= self.wanted[k] == KNOWN
        for i in range(self.m):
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
        if self.blocked[k] != self.is_shifted or not self.build(k):
            return False
        self.aim_with_room()
        return True

    cdef bint build(self, idx k) except -1:
        """The rows come first, since a row's multiplier changes every entry of that row."""
        cdef idx i, j, at, n = self.n, m = self.m, rank
        cdef double* moves
        self.leader, self.count = k + n if k < m else k - m, 0
        j = self.leader
        if self.pinned[j] or (j < n and self.wanted[j] != WANTED):
            return False
        if j < n:
            self.index[0], self.value[0], self.count = j, 1, 1
        if not self.polyhedron.is_disjoint:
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
        self.norm = self.norms[k] = self.norms[k] or self.model_length()
        for at in range(self.count):
            self.value[at] /= self.norm
        return True

    cdef double model_length(self) noexcept:
        """In a valley the diagonal is far too soft. Each secant bounds the curvature from below."""
        cdef idx i, at
        cdef double total = 0, length
        for at in range(self.count):
            total += self.value[at] * self.value[at] * self.solver.metric.shape[self.index[at]]
        length = sqrt(total) * sqrt(self.solver.metric.level)
        for i in range(self.solver.secants.count):
            total = 0
            for at in range(self.count):
                total += self.value[at] * self.solver.secants.change(i, self.index[at])
            length = larger(length, fabs(total))
        return length

    cdef void aim_with_room(self) noexcept:
        cdef Rows columns = self.columns
        cdef idx i, j, k, at
        cdef double up, down, rate, terms = 0
        cdef double forward = INFINITY, backward = INFINITY
        cdef bint needs_mending = False
        for k in range(self.count):
            j, rate = self.index[k], self.value[k]
            up = (self.polyhedron.upper[j] - self.ray.origin[j]) / fabs(rate)
            down = (self.ray.origin[j] - self.polyhedron.lower[j]) / fabs(rate)
            forward = smaller(forward, up if rate > 0 else down)
            backward = smaller(backward, down if rate > 0 else up)
            for at in range(columns.starts[j], columns.starts[j + 1]):
                self.rates[columns.column[at]] += rate * columns.value[at]
        for k in range(self.count):
            j = self.index[k]
            for at in range(columns.starts[j], columns.starts[j + 1]):
                i, terms = columns.column[at], fabs(self.value[k] * columns.value[at])
                rate, self.rates[i] = self.rates[i], 0
                if rate == 0:
                    continue
                if self.reached[i] and (self.pinned[self.n + i] or fabs(rate) <= CANCELLED * terms):
                    # What is left is rounding, which matters only to a row with tiny terms.
                    needs_mending |= fabs(rate) * sqrt(self.ray.noise.level) * LONG_STEP > EPS * self.ray.at.terms[i]
                    continue
                up = larger(self.polyhedron.high[i] - self.activity[i], 0) / fabs(rate)
                down = larger(self.activity[i] - self.polyhedron.low[i], 0) / fabs(rate)
                forward = smaller(forward, up if rate > 0 else down)
                backward = smaller(backward, down if rate > 0 else up)
        self.ray.aim_at_entries(self.count, self.index, self.value, forward, backward, needs_mending)

    cdef int find_inside(self) except -1:
        """Once for a run. What cannot leave its bound is pinned, and needs no slope."""
        cdef idx k, n = self.n
        cdef double value, terms
        self.inside = self.space.reals(n)
        copy(n, self.ray.origin, self.inside)
        move_inside(self.polyhedron, self.inside, self.solver.limits)
        for k in range(n + self.m):
            if k < n:
                value, terms = self.inside[k], self.polyhedron.size(k, self.inside[k])
            else:
                value = self.polyhedron.rows.measure(k - n, self.inside, &terms)
            self.pinned[k] |= smaller(value - self.polyhedron.lower[k], self.polyhedron.upper[k] - value) <= (
                NO_ROOM * terms
            )
        return 0
