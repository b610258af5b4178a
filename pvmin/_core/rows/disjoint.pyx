"""Rows that share no variable: boxes, simplices and their products."""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.gram cimport BATCH, add_gram
from pvmin._core.limits cimport Limits
from pvmin._core.rows.matrix cimport Rows
from pvmin._core.rows.projection cimport Projection, balance
from pvmin._core.vectors cimport clip, dot, idx
from pvmin._core.workspace cimport Workspace

include "../tuning.pxi"

cdef enum:
    SHORT = FEW_VARIABLES


cdef class Disjoint(Projection):
    """Each row is a continuous quadratic knapsack."""

    def __init__(self, Rows rows, Limits limits):
        Projection.__init__(self, rows, limits)
        cdef idx i, j, k
        own = self.own = Workspace()
        self.owner, self.entry = own.indices(rows.n), own.reals(rows.n)
        self.starts, self.diagonal = own.indices(rows.m + 2), own.reals(rows.m)
        self.order, self.cursor = own.indices(rows.m + 1), own.indices(rows.m + 1)
        for j in range(rows.n):
            self.owner[j] = rows.m
        for i in range(rows.m):
            for k in range(rows.starts[i], rows.starts[i + 1]):
                self.owner[rows.column[k]], self.entry[rows.column[k]] = i, rows.value[k]

    cdef int load(self, idx count, const idx* variables) except -1:
        cdef idx i, j, k, at
        if self.reserve(count):
            self.a = self.space.reals(self.room)
        self.count = count
        if self.m <= 1 and self.rows.starts[self.m] == self.m * self.rows.n:
            self.starts[self.m] = self.m * count
            for k in range(count):
                self.variable[k], self.a[k] = variables[k], self.entry[variables[k]]
            return 0
        for i in range(self.m + 1):
            self.cursor[i] = 0
        for k in range(count):
            self.cursor[self.owner[variables[k]]] += 1
        self.sort_rows()
        at = 0
        for k in range(self.m + 1):
            i, self.starts[k] = self.order[k], at
            at, self.cursor[i] = at + self.cursor[i], at
        for k in range(count):
            j = variables[k]
            at = self.cursor[self.owner[j]]
            self.cursor[self.owner[j]] = at + 1
            self.variable[at], self.a[at] = j, self.entry[j]
        return 0

    cdef void sort_rows(self) noexcept:
        """By length, within each batch. A short loop whose end is mispredicted costs five times as much."""
        cdef idx i, length, first = 0, last
        cdef idx places[SHORT + 2]
        while first < self.m:
            last = min(first + BATCH, self.m)
            for length in range(SHORT + 2):
                places[length] = 0 if length else first
            for i in range(first, last):
                places[min(self.cursor[i], SHORT) + 1] += 1
            for length in range(SHORT):
                places[length + 1] += places[length]
            for i in range(first, last):
                length = min(self.cursor[i], SHORT)
                self.order[places[length]] = i
                places[length] += 1
            first = last
        self.order[self.m] = self.m

    cdef bint project(self) except -1:
        cdef idx i, k
        cdef bint met = True
        with nogil:
            self.elastic_cost = 0
            for i in range(self.m):
                met &= self.project_row(i)
            for k in range(self.starts[self.m], self.count):
                self.step[k] = clip(self.target[k], self.lower[k], self.upper[k])
                self.free[k] = self.step[k] == self.target[k] and self.lower[k] < self.upper[k]
        return met

    cdef bint project_row(self, idx rank) noexcept nogil:
        cdef idx k, turn, i = self.order[rank], first = self.starts[rank], last = self.starts[rank + 1]
        cdef double goal = self.rows.below[i], base = self.base[i], t = self.shift[i]
        cdef double penalty = self.rows.penalty[i], least = -penalty - base, most = penalty - base
        cdef double u, v, pull, total = 0, terms = 0, diagonal = 0
        cdef bint is_active = True
        if goal < self.rows.above[i]:
            for k in range(first, last):
                u = self.target[k] - base * self.weight[k] * self.a[k]
                total += self.a[k] * clip(u, self.lower[k], self.upper[k])
            if total < goal:
                least = -base
            elif total > self.rows.above[i]:
                goal, most = self.rows.above[i], -base
            else:
                goal, t, is_active = total, -base, False
        t = clip(t, least, most) if is_active else t
        # On a face that has settled, one Newton step is exact.
        for turn in range(3):
            total = terms = diagonal = 0
            for k in range(first, last):
                pull = self.weight[k] * self.a[k]
                u = self.target[k] + t * pull
                v = self.step[k] = clip(u, self.lower[k], self.upper[k])
                self.free[k] = (u == v) & (self.lower[k] < self.upper[k])
                diagonal += pull * self.a[k] * self.free[k]
                total += self.a[k] * v
                terms += fabs(self.a[k] * v)
            u = goal - total
            if turn == 2 or not (is_active and fabs(u) > 4 * EPS * (terms + fabs(t) * diagonal)):
                break
            if turn == 0 and diagonal > 0:
                t = clip(t + u / diagonal, least, most)
            else:
                t = balance(last - first, self.target + first, self.weight + first, self.a + first,
                            self.lower + first, self.upper + first, goal, t, least, most)
        self.shift[i], self.moved[i] = t, goal
        self.diagonal[rank] = diagonal if is_active else 0
        if penalty < INFINITY and (t == penalty - base or t == -penalty - base):
            self.elastic_cost += penalty * fabs(goal - total)
            self.moved[i], self.diagonal[rank] = total, 0
            return True
        if fabs(u) <= self.rows.rounding[i] + 4 * EPS * terms:
            return True
        if diagonal == 0:
            return fabs(u) <= CONTRADICTION * (terms + fabs(goal))
        # A distant target leaves its rounding in the step.
        for k in range(first, last):
            v = self.step[k] + self.free[k] * u * self.weight[k] * self.a[k] / diagonal
            self.step[k] = clip(v, self.lower[k], self.upper[k])
        return True

    cdef int fit(self, const double* v, double* multiplier) except -1:
        cdef idx i, k
        cdef double total
        for i in range(self.m):
            total = 0
            for k in range(self.starts[i], self.starts[i + 1]):
                total += self.free[k] * self.weight[k] * self.a[k] * v[k]
            multiplier[self.order[i]] = total / self.diagonal[i] if self.diagonal[i] > 0 else 0
        return 0

    cdef void subtract(self, const double* multiplier, double* out) noexcept:
        cdef idx i, k
        cdef double own
        for i in range(self.m):
            own = multiplier[self.order[i]]
            for k in range(self.starts[i], self.starts[i + 1]):
                out[k] -= own * self.a[k]

    cdef int subtract_normal_part(self, idx k, const double* vectors, double* gram) except -1:
        cdef Workspace scratch = Workspace()
        cdef idx i, j, at, size, first = 0, start, count = self.count
        cdef double* sums = scratch.reals(min(self.m, BATCH) * k)
        cdef double* unit = self.target
        cdef double total
        with nogil:
            while first < self.m:
                size = min(self.m - first, BATCH)
                for i in range(first, first + size):
                    total = 1 / sqrt(self.diagonal[i]) if self.diagonal[i] > 0 else 0
                    for at in range(self.starts[i], self.starts[i + 1]):
                        unit[at] = total * self.free[at] * self.weight[at] * self.a[at]
                for j in range(k):
                    for i in range(size):
                        start = self.starts[first + i]
                        sums[j * size + i] = dot(
                            self.starts[first + i + 1] - start, unit + start, vectors + j * count + start
                        )
                add_gram(size, k, -1, sums, gram)
                first += size
        return 0
