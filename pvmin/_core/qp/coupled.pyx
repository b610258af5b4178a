"""Rows that share variables: Newton's method on the projection's dual."""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcmp, memcpy

from pvmin._core.limits cimport Limits
from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.normal cimport equations_for
from pvmin._core.linalg.vectors cimport axpy, clip, copy, dot, fill, flag, idx, larger, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.qp.central_path cimport follow_central_path
from pvmin._core.qp.projection cimport Projection, balance

include "../tuning.pxi"


cdef class Coupled(Projection):
    """An inequality gets a slack, and a violated elastic row a variable that pays its penalty."""

    def __init__(self, Rows rows, Limits limits):
        Projection.__init__(self, rows, limits)
        self.equations = equations_for(rows)

    cdef int load(self, idx count, idx* variables) except -1:
        cdef idx m = self.m
        if self.reserve(count + 2 * m):
            space = self.space
            self.home, self.factored = space.indices(2 * m), space.flags(self.room)
            self.kinked = space.empty_indices(self.room)
            self.point, self.price = space.empty(self.room), space.empty(self.room)
            self.masked, self.diagonal = space.reals(self.room), space.reals(m)
            self.goal, self.rounding, self.full = space.reals(m), space.reals(m), space.reals(m)
            self.miss, self.change, self.dual = space.reals(m), space.reals(m), space.reals(m)
        self.count = count
        memcpy(self.variable, variables, count * sizeof(idx))
        return self.equations.load(count, self.variable)

    cdef int weigh(self) except -1:
        cdef Rows rows = self.rows
        cdef idx i, place, at = self.count
        cdef double miss, weight
        self.equations.squares(self.weight, self.full)
        for i in range(self.m):
            place = self.equations.place[i]
            self.rounding[place], self.goal[place] = rows.rounding[i], rows.below[i]
            weight = SLACK_WEIGHT * self.full[place] if self.full[place] > 0 else 1
            if rows.below[i] < rows.above[i]:
                self.goal[place], self.home[at - self.count] = 0, place
                self.lower[at], self.upper[at] = rows.below[i], rows.above[i]
                self.weight[at], self.target[at] = weight, -weight * self.base[i]
                at += 1
            miss = clip(0, rows.below[i], rows.above[i])
            if rows.penalty[i] < INFINITY and miss != 0:
                self.home[at - self.count] = place
                self.lower[at], self.upper[at] = smaller(-miss, 0), larger(-miss, 0)
                weight = self.weight[at] = smaller(weight, fabs(miss) / rows.penalty[i] / DEPENDENT)
                self.target[at] = weight * (
                    (rows.penalty[i] if miss > 0 else -rows.penalty[i]) - self.base[i]
                )
                at += 1
        self.total, self.factored_damping = at, -1
        return 0

    cdef void times(self, const double* v, double* out) noexcept:
        cdef idx k
        self.equations.times(v, out)
        for k in range(self.count, self.total):
            out[self.home[k - self.count]] -= v[k]

    cdef void transposed(self, const double* multiplier, double* out) noexcept:
        cdef idx k
        self.equations.transposed(multiplier, out)
        for k in range(self.count, self.total):
            out[k] = -multiplier[self.home[k - self.count]]

    cdef bint factor(self, const double* weight, double damping, bint is_interior) except -1:
        """The damping makes dependent rows regular; it grows until it does."""
        cdef idx i, k
        self.factored_damping = -1
        if is_interior:
            self.equations.squares(weight, self.miss)
        while damping < 1e3:
            self.limits.check()
            for i in range(self.m):
                self.diagonal[i] = 1 if self.full[i] == 0 else damping * (
                    self.miss[i] + INTERIOR_DAMPING * self.full[i] if is_interior else self.full[i]
                )
            for k in range(self.count, self.total):
                self.diagonal[self.home[k - self.count]] += weight[k]
            if self.equations.factor(weight, self.diagonal):
                return True
            damping = larger(100 * damping, DUST)
        return False

    cdef bint factor_face(self, double damping) except -1:
        cdef idx k
        if 0 <= self.factored_damping <= larger(damping, DUST) and (
            memcmp(self.factored, self.free, self.total * sizeof(flag)) == 0
            and self.factored_damping >= smaller(damping, DUST)
            and (damping <= DUST or damping == self.factored_damping)
        ):
            return True
        for k in range(self.total):
            self.masked[k] = self.weight[k] * self.free[k]
        if not self.factor(self.masked, damping, False):
            return False
        memcpy(self.factored, self.free, self.total * sizeof(flag))
        self.factored_damping = damping
        return True

    cdef bint project(self) except -1:
        """Few Newton steps are needed from a good start; from a bad one, the central path first."""
        cdef idx i, k, place
        cdef Rows rows = self.rows
        for i in range(self.m):
            self.dual[self.equations.place[i]] = self.shift[i]
        self.pull = self.shortfall = 0
        cdef double error = self.newton(False)
        if error > FEASIBLE and follow_central_path(self):
            error, self.shortfall = self.newton(True), self.duality_gap()
        copy(self.m, self.goal, self.miss)
        fill(self.m, 0, self.change)
        for k in range(self.count, self.total):
            self.miss[self.home[k - self.count]] += self.step[k]
        self.elastic_cost = 0
        for i in range(self.m):
            place = self.equations.place[i]
            self.shift[i], self.moved[i] = self.dual[place], self.miss[place]
            if rows.penalty[i] < INFINITY:
                self.elastic_cost += rows.penalty[i] * fabs(
                    clip(self.moved[i], rows.below[i], rows.above[i]) - self.moved[i]
                )
        return error <= FEASIBLE

    cdef double duality_gap(self) noexcept:
        cdef idx k
        cdef double z, v, gap = 0
        self.transposed(self.dual, self.price)
        for k in range(self.total):
            z = self.target[k] + self.weight[k] * self.price[k]
            v = clip(z, self.lower[k], self.upper[k])
            gap += (self.step[k] - v) * (self.step[k] + v - 2 * z) / (2 * self.weight[k])
        return gap

    cdef double newton(self, bint is_finishing) except -1:
        """Damped Newton steps with an exact line search. Return the miss as a share of the step.

        The damping gives a direction where the free variables cannot meet the rows, as on a
        degenerate face. Short steps raise it, and full steps lower it.
        """
        cdef idx i, k, turn, polished = 0, m = self.m, total = self.total
        cdef double size, error = INFINITY, first = 0, damping = DUST, length, v
        if not is_finishing:
            self.transposed(self.dual, self.price)
            for k in range(total):
                self.point[k] = self.target[k] + self.weight[k] * self.price[k]
        for turn in range(INNER_STEPS + 1):
            size = error = 0
            for k in range(total):
                v = self.step[k] = clip(self.point[k], self.lower[k], self.upper[k])
                self.free[k] = (v == self.point[k]) & (self.lower[k] < self.upper[k])
                if v * v > size * self.weight[k]:
                    size = v * v / self.weight[k]
            size = sqrt(size)
            first = first if first > 0 else size
            self.pull = larger(self.pull, first)
            self.times(self.step, self.miss)
            for i in range(m):
                self.miss[i] = self.goal[i] - self.miss[i]
                v = fabs(self.miss[i]) - self.rounding[i]
                if self.full[i] == 0:
                    self.miss[i] = self.miss[i] if v > 0 else 0
                elif not v <= 0:
                    error = larger(error, v / sqrt(self.full[i])) if v == v else INFINITY
            error /= size + self.pull / 100 + TINY
            # Rows with small terms need every digit, and one more step costs little.
            polished += error <= DEPENDENT
            if error <= EPS or polished > 1 or turn == INNER_STEPS or not self.factor_face(damping):
                break
            copy(m, self.miss, self.change)
            self.equations.solve(self.change)
            self.transposed(self.change, self.price)
            length = self.search(dot(m, self.change, self.miss))
            if not length > 0 or (polished and length < 1):
                break
            for k in range(total):
                self.point[k] += length * self.weight[k] * self.price[k]
            axpy(m, length, self.change, self.dual)
            if length > 0.9:
                damping = larger(damping / 10, DUST)
            else:
                damping = clip(damping * sqrt(0.3 / length), DUST, 1)
        return error

    cdef double search(self, double slope) except? -1:
        """The best length of the dual step whose products with the columns are in `price`.

        Only the variables that meet or leave a bound on the way need to be followed. All is in terms
        of the change, so that the slope keeps its digits as the miss gets small.
        """
        cdef idx k, count = 0
        cdef double* price = self.price
        cdef double* moved = self.masked
        cdef double end, bend, straight = 0
        for k in range(self.total):
            end = self.point[k] + self.weight[k] * price[k]
            moved[k] = clip(end, self.lower[k], self.upper[k]) - self.step[k]
        bend = dot(self.total, price, moved)
        if not bend > (1 + SLIGHT) * slope:
            return 1
        cdef Workspace scratch = Workspace()
        cdef idx* kinked = self.kinked
        cdef bint is_straight
        for k in range(self.total):
            end = self.point[k] + self.weight[k] * price[k]
            is_straight = self.free[k] & (self.lower[k] <= end) & (end <= self.upper[k])
            straight += self.weight[k] * price[k] * price[k] * is_straight
            is_straight |= moved[k] == 0
            kinked[count] = k
            count += not is_straight
        cdef idx size = count + 1, at
        cdef double* z = scratch.reals(5 * size)
        for at in range(count):
            k = kinked[at]
            z[at], z[size + at], z[2 * size + at] = self.point[k] - self.step[k], self.weight[k], price[k]
            z[3 * size + at], z[4 * size + at] = self.lower[k] - self.step[k], self.upper[k] - self.step[k]
        # One unbounded variable stands for all that stay free.
        z[size + count], z[2 * size + count] = straight, straight > 0
        z[3 * size + count], z[4 * size + count] = -INFINITY, INFINITY
        return balance(size, z, z + size, z + 2 * size, z + 3 * size, z + 4 * size, slope, 0, 0, 1)

    cdef int fit(self, const double* v, double* multiplier) except -1:
        cdef idx i, k
        fill(self.m, 0, multiplier)
        if self.factor_face(DUST):
            for k in range(self.count):
                self.price[k] = self.weight[k] * self.free[k] * v[k]
            self.equations.times(self.price, self.change)
            self.equations.solve(self.change)
            for i in range(self.m):
                multiplier[i] = self.change[self.equations.place[i]]
        return 0

    cdef void subtract(self, const double* v, const double* multiplier, double* out) noexcept:
        cdef idx i, k
        for i in range(self.m):
            self.change[self.equations.place[i]] = multiplier[i]
        self.equations.transposed(self.change, self.price)
        for k in range(self.count):
            out[k] = v[k] - self.price[k]

    cdef int subtract_normal_part(self, idx k, const double* vectors, double* gram) except -1:
        cdef Workspace scratch = Workspace()
        cdef idx i, j, m = self.m, count = self.count
        cdef double* products = scratch.reals(m * k)
        cdef double* weighted = scratch.empty(count * k)
        if not self.factor_face(DUST):
            return 0
        with nogil:
            for i in range(count):
                self.price[i] = self.weight[i] * self.free[i]
            for j in range(k):
                for i in range(count):
                    weighted[j * count + i] = self.price[i] * vectors[j * count + i]
            self.equations.times_many(k, weighted, products)
            for j in range(k):
                copy(m, products + j * m, self.change)
                self.equations.solve(self.change)
                for i in range(j + 1):
                    gram[j * k + i] -= dot(m, self.change, products + i * m)
        return 0
