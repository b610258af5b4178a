"""The gap: how far the tangent plane falls within the set, bounded from above by duality."""

from libc.math cimport INFINITY, fabs

from pvmin._core.rows.matrix cimport OBJECTIVE_CUT, Rows
from pvmin._core.rows.polyhedron cimport Polyhedron
from pvmin._core.selection cimport quantile
from pvmin._core.state cimport State
from pvmin._core.vectors cimport copy, fill, idx, is_finite, larger, smaller
from pvmin._core.workspace cimport Workspace


cdef class Gap:
    """Any multipliers give a bound. Each row's is improved in turn, from the correction's; on
    rows that share no variable that gives the gap itself."""

    def __init__(self, State state):
        space = self.space = Workspace()
        self.state, self.reduced = state, space.reals(state.n)
        self.down, self.up = space.reals(state.n), space.reals(state.n)
        self.keys, self.weights = space.reals(state.n + 1), space.reals(state.n + 1)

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
        cdef double gap = 0, rise = 0, multiplier, r, reach, widest
        if not is_whole:
            fill(n, 0, self.down)
            fill(n, 0, self.up)
        for k in range(n if is_whole else state.open_count):
            j = k if is_whole else state.open[k]
            self.down[j] = larger(x[j] - region.floor[j], 0)
            self.up[j] = larger(region.ceiling[j] - x[j], 0)
        for j in range(0 if region.is_boxed else n):
            reach = larger(fabs(x[j]), 1 if is_reported else region.unit[j])
            self.down[j] = self.down[j] if self.down[j] < INFINITY else reach
            self.up[j] = self.up[j] if self.up[j] < INFINITY else reach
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
                    widest = larger(widest, fabs(rows.value[k]) * (self.down[j] + self.up[j]))
                rise = larger(rise, fabs(multiplier) * smaller(widest, rows.above[i] - rows.below[i]))
        for j in range(n):
            r = self.reduced[j]
            gap += larger(r * self.down[j], -r * self.up[j])
            rise = larger(rise, larger(r * self.up[j], -r * self.down[j]))
        self.rise = rise
        return gap if is_finite(gap) else INFINITY

    cdef double reprice(self, idx i, double multiplier) noexcept:
        """The best multiplier of one row, the others being fixed: a weighted median."""
        cdef Rows rows = self.state.rows
        cdef idx j, k, count = 0, first = 0
        cdef double a, r, rate, sign, rising = 0, falling = 0, t
        for k in range(rows.starts[i], rows.starts[i + 1]):
            j, a = rows.column[k], rows.value[k]
            r = self.reduced[j]
            rate = self.up[j] if r < 0 else -self.down[j]
            rising += a * (self.up[j] if r == 0 and a > 0 else rate)
            falling -= a * (self.up[j] if r == 0 and a < 0 else rate)
        rising -= rows.below[i] if multiplier >= 0 else rows.above[i]
        falling += rows.above[i] if multiplier <= 0 else rows.below[i]
        if rising >= 0 and falling >= 0:
            return multiplier
        sign, rate = 1 if rising < 0 else -1, -smaller(rising, falling)
        for k in range(rows.starts[i], rows.starts[i + 1]):
            j, a = rows.column[k], sign * rows.value[k]
            if self.reduced[j] * a > 0:
                self.keys[count] = self.reduced[j] / a
                self.weights[count] = fabs(a) * (self.down[j] + self.up[j])
                first = count if self.keys[count] < self.keys[first] else first
                count += 1
        if sign * multiplier < 0:
            self.keys[count], self.weights[count] = fabs(multiplier), rows.above[i] - rows.below[i]
            first = count if self.keys[count] < self.keys[first] else first
            count += 1
        if count == 0:
            return multiplier
        if self.weights[first] >= rate:
            t = self.keys[first]
        else:
            t = quantile(count, self.keys, self.weights, rate)
        rows.accumulate(i, -sign * t, self.reduced)
        return multiplier + sign * t
