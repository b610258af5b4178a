"""The gap: how far the tangent plane falls within the set, bounded from above by duality."""

from libc.math cimport INFINITY, copysign, fabs

from pvmin._core.linalg.matrix cimport OBJECTIVE_CUT, Rows
from pvmin._core.linalg.selection cimport quantile
from pvmin._core.linalg.vectors cimport copy, fill, idx, is_finite, larger, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._former.state cimport State


cdef class Gap:
    """Any multipliers give a bound. Each row's is improved in turn, from the correction's; on
    rows that share no variable that gives the gap itself."""

    def __init__(self, State state):
        self.state = state

    cdef double measure(self, const double* g, bint is_whole, bint is_reported) except? -1:
        """Over all the variables, or the working set. The rows are the last correction's.

        A side that nothing bounds is put at the variable's size, or at ``max(1, abs(x))`` in the
        figure that is reported.
        """
        cdef State state = self.state
        cdef Polyhedron region = state.region
        cdef Rows rows = state.rows
        cdef idx i, j, k, n = state.n
        cdef double* x = state.here.x
        cdef double gap = 0, rise = 0, multiplier, r, widest
        cdef Workspace scratch = Workspace()
        cdef double* room = scratch.empty(2 * n)
        self.reduced, self.room = scratch.empty(n), room
        self.keys, self.weights = scratch.empty(n + 1), scratch.empty(n + 1)
        fill(0 if is_whole else 2 * n, 0, room)
        for k in range(n if is_whole else state.open_count):
            j = k if is_whole else state.open[k]
            room[2 * j], room[2 * j + 1] = larger(x[j] - region.floor[j], 0), larger(region.ceiling[j] - x[j], 0)
        for k in range(0 if region.is_boxed else 2 * n):
            if room[k] == INFINITY:
                room[k] = larger(fabs(x[k // 2]), 1 if is_reported else region.unit[k // 2])
        copy(n, g, self.reduced)
        for i in range(rows.m):
            if rows.origin[i] != OBJECTIVE_CUT and rows.multiplier[i] != 0:
                rows.accumulate(i, -rows.multiplier[i], self.reduced)
        for i in range(rows.m):
            if rows.origin[i] == OBJECTIVE_CUT:
                continue
            multiplier = self.reprice(i, rows.multiplier[i])
            if multiplier != 0:
                gap += fabs(multiplier * (rows.below[i] if multiplier > 0 else rows.above[i]))
            if multiplier != 0 and rows.below[i] < rows.above[i]:
                widest = 0
                for k in range(rows.starts[i], rows.starts[i + 1]):
                    j = rows.column[k]
                    widest = larger(widest, fabs(rows.value[k]) * (room[2 * j] + room[2 * j + 1]))
                rise = larger(rise, fabs(multiplier) * smaller(widest, rows.above[i] - rows.below[i]))
        for j in range(n):
            r = self.reduced[j]
            gap += fabs(r) * room[2 * j + (r < 0)]
            rise = larger(rise, fabs(r) * room[2 * j + (r > 0)])
        self.rise = rise
        return gap if is_finite(gap) else INFINITY

    cdef double reprice_short(self, idx i) noexcept:
        """The change of an equality's multiplier, by trying each that leaves some variable no slope.
        On a few variables that beats a search, whose every branch is mispredicted."""
        cdef Rows rows = self.state.rows
        cdef idx j, k, other, best = 0, first = rows.starts[i], count = rows.starts[i + 1] - first
        cdef double t, r, least = INFINITY
        cdef double* changes = self.keys
        cdef double* gaps = self.weights
        for k in range(count):
            changes[k], gaps[k] = self.reduced[rows.column[first + k]] / rows.value[first + k], 0
        for other in range(count):
            j, t = rows.column[first + other], rows.value[first + other]
            for k in range(count):
                r = self.reduced[j] - changes[k] * t
                gaps[k] += larger(r * self.room[2 * j], -r * self.room[2 * j + 1])
        for k in range(count):
            best, least = k if gaps[k] < least else best, smaller(gaps[k], least)
        return changes[best]

    cdef double reprice(self, idx i, double multiplier) noexcept:
        """The best multiplier of one row, the others being fixed: a weighted median."""
        cdef Rows rows = self.state.rows
        cdef idx j, k, count = 0
        cdef double a, r, rate, sign, rising = 0, falling = 0, t, reached = 0, nearest = INFINITY
        cdef double* room = self.room
        cdef double* keys = self.keys
        cdef double* weights = self.weights
        if rows.below[i] == 0 == rows.above[i] and 0 < rows.starts[i + 1] - rows.starts[i] <= 8:
            t = self.reprice_short(i)
            rows.accumulate(i, -t, self.reduced)
            return multiplier + t
        for k in range(rows.starts[i], rows.starts[i + 1]):
            j, a = rows.column[k], rows.value[k]
            r = self.reduced[j]
            if r == 0:
                rising += fabs(a) * room[2 * j + (a > 0)]
                falling += fabs(a) * room[2 * j + (a < 0)]
            else:
                rate = copysign(room[2 * j + (r < 0)], r) * a
                rising, falling = rising - rate, falling + rate
        rising -= rows.below[i] if multiplier >= 0 else rows.above[i]
        falling += rows.above[i] if multiplier <= 0 else rows.below[i]
        if rising >= 0 and falling >= 0:
            return multiplier
        sign, rate = 1 if rising < 0 else -1, -smaller(rising, falling)
        for k in range(rows.starts[i], rows.starts[i + 1]):
            j, a = rows.column[k], sign * rows.value[k]
            keys[count], weights[count] = self.reduced[j] / a, fabs(a) * (room[2 * j] + room[2 * j + 1])
            count += keys[count] > 0
        if sign * multiplier < 0:
            keys[count], weights[count] = fabs(multiplier), rows.above[i] - rows.below[i]
            count += 1
        if count == 0:
            return multiplier
        for k in range(count):
            reached, nearest = weights[k] if keys[k] < nearest else reached, smaller(keys[k], nearest)
        t = nearest if reached >= rate else quantile(count, keys, weights, rate)
        rows.accumulate(i, -sign * t, self.reduced)
        return multiplier + sign * t
