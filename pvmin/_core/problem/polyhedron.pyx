"""The bounds and linear rows, which hold at every call."""

from libc.math cimport INFINITY, fabs

from pvmin._core.linalg.vectors cimport clip, idx, larger, smaller

include "../tuning.pxi"


cdef class Polyhedron:
    """Made by `presolve`."""

    cdef double miss(self, const double* x) noexcept nogil:
        """The largest miss of a row, as a share of its own terms."""
        cdef idx i
        cdef double worst = 0, value, excess
        self.rows.measure_first(self.m, x, self.activity, self.terms)
        for i in range(self.m):
            value = self.activity[i]
            excess = larger(self.low[i] - value, value - self.high[i])
            if not excess <= worst * self.terms[i] and not excess <= 0:
                worst = larger(worst, excess / self.terms[i]) if excess < INFINITY else INFINITY
        return worst

    cdef bint mend(self, double* x) noexcept nogil:
        """Take the rounding out of a point within the bounds. Say whether it is now feasible."""
        cdef idx i, sweep
        cdef double worst = self.miss(x), before = INFINITY
        for sweep in range(INNER_STEPS):
            if worst <= CLEAN or (worst <= FEASIBLE / 2 and (worst > before / 2 or worst < DUST / 10)):
                return True
            for i in range(self.m):
                if sweep and self.is_dusty(i):
                    self.sweep_dust(i, x)
                self.relax(i, x)
            before, worst = worst, self.miss(x)
        for i in range(self.m):
            if not (larger(self.low[i] - self.activity[i], self.activity[i] - self.high[i])
                    <= larger(FEASIBLE / 2 * self.terms[i], DUST * self.typical(i))):
                return False
        return True

    cdef double typical(self, idx i) noexcept nogil:
        """The size of a row's terms when each variable is its unit."""
        cdef double terms
        self.rows.measure(i, self.unit, &terms)
        return terms

    cdef bint is_dusty(self, idx i) noexcept nogil:
        """On a degenerate face, all of a row's terms can be the rounding of other rows."""
        return larger(self.low[i] - self.activity[i], self.activity[i] - self.high[i]) > (
            FEASIBLE * self.terms[i]
        ) and self.terms[i] < FEASIBLE * self.typical(i)

    cdef void sweep_dust(self, idx i, double* x) noexcept nogil:
        cdef idx j, k
        for k in range(self.rows.starts[i], self.rows.starts[i + 1] if self.low[i] <= 0 <= self.high[i] else 0):
            j = self.rows.column[k]
            x[j] = clip(0, self.lower[j], self.upper[j])

    cdef void relax(self, idx i, double* x) noexcept nogil:
        """Kaczmarz's projection on one row, in relative terms, so that units do not matter."""
        cdef idx j, k
        cdef double terms, term, total = 0, moved
        cdef double value = self.rows.measure(i, x, &terms)
        cdef double excess = (value - clip(value, self.low[i], self.high[i])) / terms
        if not fabs(excess) > CLEAN or terms == 0:
            return
        for k in range(self.rows.starts[i], self.rows.starts[i + 1]):
            j = self.rows.column[k]
            if self.lower[j] < x[j] < self.upper[j]:
                term = self.rows.value[k] * x[j] / terms
                total += term * term
        if total == 0:
            return
        for k in range(self.rows.starts[i], self.rows.starts[i + 1]):
            j = self.rows.column[k]
            if self.lower[j] < x[j] < self.upper[j]:
                moved = 1 - excess * (self.rows.value[k] * x[j] / terms) / total
                x[j] = clip(x[j] * moved if fabs(moved) > DUST else 0, self.lower[j], self.upper[j])

    cdef void set_sides(self, const double* activity, const double* terms) noexcept nogil:
        """Give the rows their limits for a step from a point with these values and terms."""
        cdef idx i
        cdef double rounding, below, above
        for i in range(self.m):
            rounding = self.rows.rounding[i] = CLEAN * terms[i]
            below, above = self.low[i] - activity[i], self.high[i] - activity[i]
            self.rows.below[i] = below if fabs(below) > rounding else 0
            self.rows.above[i] = above if fabs(above) > rounding else 0

    cdef double room(self, const double* x, const double* activity, const double* direction, idx count,
                     const idx* moving, double sign, double rounding) noexcept nogil:
        """The ratio test: how far x can go along ``sign * direction``, which keeps equalities.

        It is 0 outside `moving`. A row does not block if its rate is within that share of its terms.
        """
        cdef idx i, j, k
        cdef double longest = INFINITY, rate, terms, largest = -1
        cdef double sides[2]
        for k in range(count):
            j = moving[k]
            rate = sign * direction[j]
            sides[0], sides[1] = self.upper[j] - x[j], x[j] - self.lower[j]
            # The sign picks the side without a branch. A rate of 0 gives inf or nan, which never win.
            longest = smaller(sides[rate < 0] / fabs(rate), longest)
        for i in range(self.m):
            if self.low[i] < self.high[i]:
                for k in range(count if largest < 0 else 0):
                    j = moving[k]
                    largest = larger(largest, fabs(direction[j]) / larger(self.unit[j], fabs(x[j])))
                rate = sign * self.rows.measure(i, direction, &terms)
                # All of the direction's terms in a row may be the rounding of its other entries.
                if fabs(rate) > rounding * terms and fabs(rate) > 10 * CLEAN * largest * self.typical(i):
                    longest = smaller(
                        longest, ((self.high[i] if rate > 0 else self.low[i]) - activity[i]) / rate
                    )
        return larger(longest, 0)

    cdef double size(self, idx j, double x) noexcept nogil:
        """A length on which variable j plausibly varies around x."""
        return smaller(larger(fabs(x), self.unit[j]), self.ceiling[j] - self.floor[j])

    cdef void collapse(self, const double* x) noexcept:
        """For a set that is known only by its vertices. Their box, at first one point, serves as the bounds."""
        cdef idx j
        cdef double top = 0
        for j in range(self.n):
            self.lower[j] = self.upper[j] = x[j]
            top = larger(top, self.unit[j])
        for j in range(self.n):
            self.unit[j] = top
        self.is_boxed, self.mask = True, -1

    cdef void extend_to(self, const double* vertex) noexcept:
        cdef idx j
        for j in range(self.n):
            self.lower[j], self.upper[j] = smaller(self.lower[j], vertex[j]), larger(self.upper[j], vertex[j])
