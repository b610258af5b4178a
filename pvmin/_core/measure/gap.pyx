"""The gap: how far the tangent plane falls within the set, bounded from above by duality."""

from libc.math cimport INFINITY, copysign, fabs

from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.selection cimport quantile
from pvmin._core.linalg.vectors cimport idx, is_finite, larger, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.qp.subproblem cimport Subproblem
from pvmin._core.step.pricing cimport Pricing

# Up to this many entries, trying each of a row's multipliers beats a search, whose every branch is mispredicted.
cdef const idx SHORT_ROW = 8


cdef class Gap:
    """Any multipliers give a bound. Each row's is improved in turn, from the step's; on
    rows that share no variable that gives the gap itself."""

    def __init__(self, Polyhedron polyhedron):
        self.polyhedron = polyhedron

    cdef double measure(self, Subproblem subproblem, const double* multiplier, const double* reach,
                        const double* error) except? -1:
        """Over all the variables. Each stays within its `reach`; without that, within ``max(1, abs(x))`` on
        a side that nothing bounds. If there is an `error`, each reduced slope counts for that much less."""
        cdef Polyhedron polyhedron = self.polyhedron
        cdef Rows rows = subproblem.rows
        cdef idx i, j, k, n = subproblem.n
        cdef const double* x = subproblem.x
        cdef double gap = 0, price, r
        cdef Workspace scratch = Workspace()
        cdef double* room = scratch.empty(2 * n)
        self.rows, self.reduced, self.room = rows, scratch.empty(n), room
        self.keys, self.weights, self.is_local = scratch.empty(n + 1), scratch.empty(n + 1), False
        for j in range(n):
            room[2 * j], room[2 * j + 1] = (
                larger(x[j] - polyhedron.floor[j], 0),
                larger(polyhedron.ceiling[j] - x[j], 0),
            )
        if reach or not polyhedron.is_boxed:
            for k in range(2 * n):
                if reach:
                    room[k] = smaller(room[k], reach[k // 2])
                elif room[k] == INFINITY:
                    room[k] = larger(fabs(x[k // 2]), 1)
        rows.subtract(subproblem.g, multiplier, self.reduced)
        for i in range(rows.m):
            # Prices that are right to within the error are better left alone.
            price = multiplier[i] if error else self.reprice(i, multiplier[i])
            if price != 0:
                gap += fabs(price * (rows.below[i] if price > 0 else rows.above[i]))
        for j in range(n):
            r = self.reduced[j]
            gap += (larger(fabs(r) - error[j], 0) if error else fabs(r)) * room[2 * j + (r < 0)]
        if not polyhedron.is_boxed:
            for j in range(n):
                r = self.reduced[j]
                self.is_local |= r != 0 and not is_finite(polyhedron.floor[j] if r > 0 else polyhedron.ceiling[j])
        return gap if is_finite(gap) else INFINITY

    cdef double measure_known(self, Subproblem subproblem, const double* multiplier, Pricing pricing) except? -1:
        """Over what has been priced: the other variables stay where they are."""
        if pricing.is_complete:
            return self.measure(subproblem, multiplier, NULL, NULL)
        cdef Workspace scratch = Workspace()
        cdef double* reach = scratch.empty(subproblem.n)
        cdef idx j
        for j in range(subproblem.n):
            reach[j] = (
                0
                if not pricing.known[j]
                else INFINITY
                if self.polyhedron.is_boxed
                else larger(fabs(subproblem.x[j]), 1)
            )
        return self.measure(subproblem, multiplier, reach, NULL)

    cdef double reprice_short(self, idx i) noexcept:
        """The change of an equality's multiplier, by trying each that leaves some variable no slope."""
        cdef Rows rows = self.rows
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
        cdef Rows rows = self.rows
        cdef idx j, k, count = 0
        cdef double a, r, rate, sign, rising = 0, falling = 0, t, reached = 0, nearest = INFINITY
        cdef double* room = self.room
        cdef double* keys = self.keys
        cdef double* weights = self.weights
        if rows.below[i] == 0 == rows.above[i] and 0 < rows.starts[i + 1] - rows.starts[i] <= SHORT_ROW:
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
