"""Rows that share no variable: boxes, simplices and their products."""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.limits cimport Limits
from pvmin._core.rows.matrix cimport Rows
from pvmin._core.rows.projection cimport Projection, add_gram, balance
from pvmin._core.vectors cimport axpy, clip, fill, idx, scale
from pvmin._core.workspace cimport Workspace

include "../tuning.pxi"


cdef class Disjoint(Projection):
    """Each row is a continuous quadratic knapsack."""

    def __init__(self, Rows rows, Limits limits):
        Projection.__init__(self, rows, limits)
        cdef idx i, j, k
        own = self.own = Workspace()
        self.owner, self.entry = own.indices(rows.n), own.reals(rows.n)
        self.starts, self.diagonal = own.indices(rows.m + 3), own.reals(rows.m)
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
        for i in range(self.m + 3):
            self.starts[i] = 0
        if self.m <= 1 and self.rows.starts[self.m] == self.m * self.rows.n:
            self.starts[1] = self.starts[2] = count
            for k in range(count):
                self.variable[k], self.a[k] = variables[k], self.entry[variables[k]]
            return 0
        for k in range(count):
            self.starts[self.owner[variables[k]] + 2] += 1
        for i in range(self.m + 1):
            self.starts[i + 2] += self.starts[i + 1]
        for k in range(count):
            j = variables[k]
            at = self.starts[self.owner[j] + 1]
            self.starts[self.owner[j] + 1] = at + 1
            self.variable[at], self.a[at] = j, self.entry[j]
        return 0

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

    cdef bint project_row(self, idx i) noexcept nogil:
        cdef idx k, first = self.starts[i], last = self.starts[i + 1]
        cdef double goal = self.rows.below[i], base = self.base[i], t = self.shift[i]
        cdef double penalty = self.rows.penalty[i], least = -penalty - base, most = penalty - base
        cdef double u, v, total = 0, terms = 0, diagonal = 0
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
        if is_active:
            t = balance(last - first, self.target + first, self.weight + first, self.a + first,
                        self.lower + first, self.upper + first, goal, t, least, most)
        total = 0
        for k in range(first, last):
            u = self.target[k] + t * self.weight[k] * self.a[k]
            v = self.step[k] = clip(u, self.lower[k], self.upper[k])
            self.free[k] = (u == v) & (self.lower[k] < self.upper[k])
            diagonal += self.weight[k] * self.a[k] * self.a[k] * self.free[k]
            total += self.a[k] * v
            terms += fabs(self.a[k] * v)
        self.shift[i], self.moved[i] = t, goal
        self.diagonal[i] = diagonal if is_active else 0
        if penalty < INFINITY and (t == penalty - base or t == -penalty - base):
            self.elastic_cost += penalty * fabs(goal - total)
            self.moved[i], self.diagonal[i] = total, 0
            return True
        u = goal - total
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
            multiplier[i] = total / self.diagonal[i] if self.diagonal[i] > 0 else 0
        return 0

    cdef void subtract(self, const double* multiplier, double* out) noexcept:
        cdef idx i, k
        for i in range(self.m):
            for k in range(self.starts[i], self.starts[i + 1]):
                out[k] -= multiplier[i] * self.a[k]

    cdef int subtract_normal_part(self, idx k, const double* vectors, double* gram) except -1:
        cdef Workspace scratch = Workspace()
        cdef idx i, j, held = 0, batch = min(self.m, 256)
        cdef double* sums = scratch.reals(batch * k)
        cdef double* row
        with nogil:
            for i in range(self.m):
                if self.diagonal[i] > 0:
                    row = sums + held * k
                    fill(k, 0, row)
                    for j in range(self.starts[i], self.starts[i + 1]):
                        axpy(k, self.free[j] * self.weight[j] * self.a[j], vectors + j * k, row)
                    scale(k, 1 / sqrt(self.diagonal[i]), row)
                    held += 1
                if held == batch or i == self.m - 1:
                    add_gram(held, k, -1, sums, gram)
                    held = 0
        return 0
