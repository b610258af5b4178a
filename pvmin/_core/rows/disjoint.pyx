"""Rows that share no variable: boxes, simplices and their products."""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from pvmin._core.gram cimport BATCH, add_gram
from pvmin._core.limits cimport Limits
from pvmin._core.rows.matrix cimport Rows
from pvmin._core.rows.projection cimport Projection, balance
from pvmin._core.vectors cimport clip, dot, idx, smaller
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
        self.starts, self.inverse = own.indices(rows.m + 2), own.reals(rows.m)
        self.order, self.cursor = own.indices(rows.m + 1), own.indices(rows.m + 1)
        for j in range(rows.n):
            self.owner[j] = rows.m
        for i in range(rows.m):
            for k in range(rows.starts[i], rows.starts[i + 1]):
                self.owner[rows.column[k]], self.entry[rows.column[k]] = i, rows.value[k]

    cdef int load(self, idx count, idx* variables) except -1:
        cdef idx i, j, k, at
        if self.reserve(count):
            self.a, self.pull = self.space.reals(self.room), self.space.reals(self.room)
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
        memcpy(variables, self.variable, count * sizeof(idx))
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
        """A batch of rows at a time, so that one row's division overlaps the next one's sums."""
        cdef idx k, rank, first = 0
        cdef bint met = True
        cdef Aim aims[BATCH]
        with nogil:
            self.elastic_cost = 0
            while first < self.m:
                for rank in range(first, min(first + BATCH, self.m)):
                    self.aim(rank, aims + rank - first)
                for rank in range(first, min(first + BATCH, self.m)):
                    met &= self.settle(rank, aims + rank - first)
                first += BATCH
            for k in range(self.starts[self.m], self.count):
                self.step[k] = clip(self.target[k], self.lower[k], self.upper[k])
                self.free[k] = (self.lower[k] < self.target[k]) & (self.target[k] < self.upper[k])
        return met

    cdef inline void aim(self, idx rank, Aim* aim) noexcept nogil:
        """Choose the row's side, and take one Newton step. On a face that has settled, that is exact."""
        cdef idx k, i = self.order[rank], first = self.starts[rank], last = self.starts[rank + 1]
        cdef double goal = self.rows.below[i], base = self.base[i], t = self.shift[i]
        cdef double least = -self.rows.penalty[i] - base, most = self.rows.penalty[i] - base
        cdef double u, pull, total = 0, diagonal = 0
        if goal < self.rows.above[i]:
            for k in range(first, last):
                u = self.target[k] - base * self.weight[k] * self.a[k]
                total += self.a[k] * clip(u, self.lower[k], self.upper[k])
            least = least if total > self.rows.above[i] else -base
            most = most if total < goal else -base
            goal, total = clip(total, goal, self.rows.above[i]), 0
        t = clip(t, least, most)
        for k in range(first, last):
            pull = self.weight[k] * self.a[k]
            u = self.target[k] + t * pull
            total += self.a[k] * clip(u, self.lower[k], self.upper[k])
            diagonal += pull * self.a[k] * (smaller(u - self.lower[k], self.upper[k] - u) > 0)
        aim.goal, aim.least, aim.most = goal, least, most
        aim.t = clip(t + (goal - total) / diagonal, least, most) if diagonal > 0 else t

    cdef inline bint settle(self, idx rank, Aim* aim) noexcept nogil:
        """Finish the row's projection, and say whether it is met."""
        cdef idx k, turn, i = self.order[rank], first = self.starts[rank], last = self.starts[rank + 1]
        cdef double goal = aim.goal, t = aim.t, u, v, pull, total = 0, terms = 0, diagonal = 0
        cdef bint is_free, is_active = aim.least < aim.most
        for turn in range(2):
            total = terms = diagonal = 0
            for k in range(first, last):
                pull = self.weight[k] * self.a[k]
                u = self.target[k] + t * pull
                v = self.step[k] = clip(u, self.lower[k], self.upper[k])
                is_free = self.free[k] = smaller(u - self.lower[k], self.upper[k] - u) > 0
                pull = self.pull[k] = pull * is_free
                diagonal += pull * self.a[k]
                total += self.a[k] * v
                terms += fabs(self.a[k] * v)
            u = goal - total
            if not (fabs(u) > 4 * EPS * (terms + fabs(t) * diagonal) and is_active) or turn:
                break
            t = balance(last - first, self.target + first, self.weight + first, self.a + first,
                        self.lower + first, self.upper + first, goal, t + u / diagonal if diagonal > 0 else t,
                        aim.least, aim.most)
        self.shift[i], self.moved[i] = t, goal
        self.inverse[rank] = 1 / diagonal if is_active and diagonal > 0 else 0
        cdef double penalty = self.rows.penalty[i]
        if penalty < INFINITY and (t == penalty - self.base[i] or t == -penalty - self.base[i]):
            self.elastic_cost += penalty * fabs(goal - total)
            self.moved[i], self.inverse[rank] = total, 0
            return True
        if fabs(u) <= self.rows.rounding[i] + 4 * EPS * terms:
            return True
        if diagonal == 0:
            return fabs(u) <= CONTRADICTION * (terms + fabs(goal))
        # A distant target leaves its rounding in the step.
        for k in range(first, last):
            self.step[k] = clip(self.step[k] + u * self.pull[k] / diagonal, self.lower[k], self.upper[k])
        return True

    cdef int fit(self, const double* v, double* multiplier) except -1:
        cdef idx i, k, first, last
        cdef double total
        for i in range(self.m):
            total, first, last = 0, self.starts[i], self.starts[i + 1]
            if last - first > SHORT:
                total = dot(last - first, self.pull + first, v + first)
            else:
                for k in range(first, last):
                    total += self.pull[k] * v[k]
            multiplier[self.order[i]] = total * self.inverse[i]
        return 0

    cdef void subtract(self, const double* v, const double* multiplier, double* out) noexcept:
        cdef idx i, k
        cdef double own
        for i in range(self.m):
            own = multiplier[self.order[i]]
            for k in range(self.starts[i], self.starts[i + 1]):
                out[k] = v[k] - own * self.a[k]
        for k in range(self.starts[self.m], self.count):
            out[k] = v[k]

    cdef int subtract_normal_part(self, idx k, const double* vectors, double* gram) except -1:
        cdef Workspace scratch = Workspace()
        cdef idx i, j, at, size, first = 0, start, end, count = self.count
        cdef double* sums = scratch.reals(min(self.m, BATCH) * k)
        cdef const double* one
        cdef const double* other
        cdef double total, second, root
        with nogil:
            while first < self.m:
                size = min(self.m - first, BATCH)
                for i in range(size):
                    start, end = self.starts[first + i], self.starts[first + i + 1]
                    root = sqrt(self.inverse[first + i])
                    for j in range(0, k, 2):
                        one, other = vectors + j * count, vectors + (j + 1) * count
                        if end - start > SHORT:
                            total = dot(end - start, self.pull + start, one + start)
                            second = dot(end - start, self.pull + start, other + start)
                        else:
                            total = second = 0
                            for at in range(start, end):
                                total, second = total + self.pull[at] * one[at], second + self.pull[at] * other[at]
                        sums[j * size + i], sums[(j + 1) * size + i] = root * total, root * second
                add_gram(size, k, -1, sums, gram)
                first += size
        return 0
