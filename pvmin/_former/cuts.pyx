"""Linearizations of kinked functions, from both sides of their kinks."""

from libc.math cimport INFINITY, fabs

from pvmin._core.linalg.matrix cimport OBJECTIVE_CUT, Rows
from pvmin._core.linalg.vectors cimport copy, fill, idx, larger
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._former.state cimport Point, State

include "../_core/tuning.pxi"


cdef class Cuts:
    def __init__(self, State state):
        cdef idx most = 2 * (state.n + state.p) + SPARE
        space = self.space = Workspace()
        self.state, self.capacity = state, most
        self.owner, self.idle, self.sense = space.indices(most), space.indices(most), space.reals(most)
        self.is_retired = space.flags(most)
        self.points, self.gradients = space.reals(most * state.n), space.reals(most * state.n)
        self.values, self.errors, self.inaccuracy = space.reals(most), space.reals(most), space.reals(most)
        self.multipliers, self.concavity, self.slopes = space.reals(most), space.reals(most), space.reals(state.n)

    cdef int add(self, idx owner, Point at, double inaccuracy) except -1:
        """If there is no room, the cut that has been idle longest makes way."""
        cdef State state = self.state
        cdef idx k, other, oldest = 0, n = state.n
        if self.count == self.capacity:
            for k in range(self.count):
                oldest = k if self.idle[k] > self.idle[oldest] else oldest
            self.drop(oldest)
        k = self.count
        self.owner[k], self.idle[k], self.sense[k], self.multipliers[k] = owner, 0, 1, 0
        self.inaccuracy[k], self.concavity[k], self.is_retired[k] = inaccuracy, 0, False
        copy(n, at.x, self.points + k * n)
        if owner == OBJECTIVE:
            self.values[k] = at.f
            copy(n, at.g, self.gradients + k * n)
        else:
            self.values[k] = at.c[owner]
            fill(n, 0, self.gradients + k * n)
            at.jacobian.accumulate(owner, 1, self.gradients + k * n)
            if at.c[owner] - state.constraints.low[owner] < state.constraints.high[owner] - at.c[owner]:
                self.sense[k] = -1
        self.compare(k, state.here.x, self.value_at(k, state.here))
        for other in range(k):
            if self.owner[other] == owner and self.sense[other] == self.sense[k]:
                self.compare(other, at.x, self.values[k])
                self.compare(k, self.points + other * n, self.values[other])
        self.count += 1
        self.added += 1
        return 0

    cdef void drop(self, idx k) noexcept:
        cdef idx n = self.state.n, last = self.count - 1
        self.count = last
        if k < last:
            self.owner[k], self.idle[k], self.sense[k] = self.owner[last], self.idle[last], self.sense[last]
            self.values[k], self.multipliers[k] = self.values[last], self.multipliers[last]
            self.concavity[k], self.is_retired[k] = self.concavity[last], self.is_retired[last]
            self.errors[k], self.inaccuracy[k] = self.errors[last], self.inaccuracy[last]
            copy(n, self.points + last * n, self.points + k * n)
            copy(n, self.gradients + last * n, self.gradients + k * n)

    cdef double error_at(self, idx k, const double* x, double value, double* slack) noexcept:
        """How far the function is beyond the cut; and how much of that may be inexactness."""
        cdef State state = self.state
        cdef idx j, n = state.n
        cdef double cut = self.values[k], term, moved = 0, terms = fabs(value)
        for j in range(n):
            term = self.gradients[k * n + j] * (x[j] - self.points[k * n + j])
            cut += term
            moved += fabs(term)
            terms += fabs(self.gradients[k * n + j] * x[j])
        slack[0] = CLEAR * (EPS * (terms + moved) + state.noise * (self.owner[k] == OBJECTIVE))
        slack[0] += self.inaccuracy[k] * moved
        return self.sense[k] * (value - cut)

    cdef double distance(self, idx k, const double* x) noexcept:
        """The square of it, in terms of how far each variable's move alone would change f."""
        cdef idx j, n = self.state.n
        cdef double total = 0
        for j in range(n):
            total += (self.slopes[j] * (x[j] - self.points[k * n + j])) ** 2
        return total

    cdef void compare(self, idx k, const double* x, double value) noexcept:
        """A cut that passes a value is from a concave stretch, or wrong."""
        cdef double slack, error = -self.error_at(k, x, value, &slack)
        if error > FLOOR * slack:
            self.concavity[k] = larger(self.concavity[k], 2 * error / (self.distance(k, x) + TINY))
            self.has_concavity = True

    cdef double value_at(self, idx k, Point at) noexcept:
        return at.f if self.owner[k] == OBJECTIVE else at.c[self.owner[k]]

    cdef double downshift(self, idx k, Point at) noexcept:
        """Kiwiel's measure of locality: the error, unless distance may hide a larger one."""
        cdef double slack, error = fabs(self.error_at(k, at.x, self.value_at(k, at), &slack))
        if self.concavity[k]:
            error = larger(error, self.concavity[k] * self.distance(k, at.x))
        return error

    cdef int pose(self) except -1:
        """Append the cuts to the rows."""
        cdef State state = self.state
        cdef Rows rows = state.rows
        cdef idx i, k, row
        for k in range(self.count):
            i, row = self.owner[k], rows.m
            self.errors[k] = self.downshift(k, state.here)
            rows.add_dense(self.gradients + k * state.n, OBJECTIVE_CUT if i == OBJECTIVE else i)
            rows.below[row], rows.above[row], rows.rounding[row] = -INFINITY, INFINITY, state.noise
            rows.multiplier[row] = -self.sense[k] * (self.idle[k] == 0)
            if self.is_retired[k]:
                continue
            if i == OBJECTIVE:
                rows.above[row] = self.errors[k]
                continue
            rows.rounding[row] = rows.rounding[state.m + i]
            if self.sense[k] > 0:
                rows.above[row] = state.constraints.high[i] - state.here.c[i] + self.errors[k]
            else:
                rows.below[row] = state.constraints.low[i] - state.here.c[i] - self.errors[k]
        return 0

    cdef void read_multipliers(self) noexcept:
        cdef Rows rows = self.state.rows
        cdef idx k
        for k in range(self.count):
            self.multipliers[k] = fabs(rows.multiplier[rows.m - self.count + k])
            self.idle[k] = 0 if self.multipliers[k] else self.idle[k] + 1
