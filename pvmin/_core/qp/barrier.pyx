"""Primal-dual Newton steps on the logarithmic barrier, and with them a point in a polyhedron's relative interior."""

from libc.math cimport INFINITY, fabs

from pvmin._core.limits cimport Limits
from pvmin._core.linalg.kkt cimport KKT
from pvmin._core.linalg.matrix cimport LINEAR, Rows
from pvmin._core.linalg.precision cimport EPS
from pvmin._core.linalg.vectors cimport are_finite, axpy, clip, copy, fill, idx, is_finite, larger, reals_of, smaller
from pvmin._core.linalg.workspace cimport Workspace, zeros


# The residual of a step's equations; and at a linear row, which it misses by about that share of its length.
cdef const double ACCURACY = 1e-8, STRICT_ACCURACY = 1e-13
# x is at a row within so many times its rounding.
cdef const double AT_ROW = 1e12
# A slack's product with its price stays within this factor of mu, so that its curvature is near the barrier's own.
cdef const double OFF_CENTRE = 1e10
# A first slack need not exceed this share of the way between its two sides.
cdef const double MOST_OF_WIDTH = 0.25


cdef class Barrier:
    """Slacks, prices and multipliers. The caller owns x, and tells the `value` of each entry."""

    def __init__(self, Rows rows, Limits limits):
        cdef idx size = rows.n + rows.m
        space = self.space = Workspace()
        self.rows, self.n, self.size, self.kkt = rows, rows.n, size, KKT(rows.n, rows.m, limits)
        self.owner, self.sense, self.edge = space.indices(2 * size), space.empty(2 * size), space.empty(2 * size)
        self.slack, self.slack_step = space.empty(2 * size), space.empty(2 * size)
        self.price, self.price_step = space.empty(2 * size), space.empty(2 * size)
        self.stiffness, self.pull, self.diagonal = space.empty(size), space.empty(size), space.empty(size)
        self.step, self.multiplier = space.empty(size), space.reals(rows.m)

    cdef void begin(self, const double* lower, const double* upper, const double* value, const double* least,
                    double mu) noexcept:
        """The sides are borrowed. Each slack is at least that much, whatever its entry's value."""
        cdef idx k, side
        cdef double sense, edge
        self.lower, self.upper, self.sides = lower, upper, 0
        for k in range(self.size):
            for side in range(2):
                sense, edge = 1 - 2 * side, upper[k] if side else lower[k]
                if is_finite(edge) and lower[k] < upper[k]:
                    self.owner[self.sides], self.sense[self.sides], self.edge[self.sides] = k, sense, edge
                    self.slack[self.sides] = larger(
                        sense * (value[k] - edge), smaller(least[k], MOST_OF_WIDTH * (upper[k] - lower[k]))
                    )
                    self.price[self.sides] = mu / self.slack[self.sides]
                    self.sides += 1
        fill(self.rows.m, 0, self.multiplier)
        self.price_inequalities()

    cdef void price_inequalities(self) noexcept:
        cdef idx k
        for k in range(self.n, self.size):
            if self.lower[k] < self.upper[k]:
                self.multiplier[k - self.n] = 0
        for k in range(self.sides):
            if self.owner[k] >= self.n:
                self.multiplier[self.owner[k] - self.n] += self.sense[k] * self.price[k]

    cdef double miss(self, const double* value, idx side) noexcept:
        """By how much a side's slack falls short of its distance; 0 if that is rounding."""
        cdef idx k = self.owner[side]
        cdef double miss = self.sense[side] * (value[k] - self.edge[side]) - self.slack[side]
        return miss if fabs(miss) > (2 * EPS * fabs(value[k]) if k < self.n else self.rows.rounding[k - self.n]) else 0

    cdef double dual_error(self, const double* g, const double* size, double level) except -1:
        """The most that the multipliers and prices leave of the gradient, over its variable's size. Where the terms
        that cancel exceed the level, it counts for that much less."""
        cdef Workspace scratch = Workspace()
        cdef Rows rows = self.rows
        cdef idx i, j, k
        cdef double error = 0
        cdef double* left = scratch.empty(self.n)
        cdef double* terms = scratch.reals(self.n)
        rows.subtract(g, self.multiplier, left)
        for i in range(rows.m):
            for k in range(rows.starts[i], rows.starts[i + 1]):
                terms[rows.column[k]] += fabs(self.multiplier[i] * rows.value[k])
        for k in range(self.sides):
            if self.owner[k] < self.n:
                left[self.owner[k]] -= self.sense[k] * self.price[k]
        for j in range(self.n):
            if self.lower[j] < self.upper[j]:
                error = larger(error, fabs(left[j]) * size[j] / larger(1, terms[j] * size[j] / level))
        return error

    cdef bint factor(self, const double* typical, double shift, const double* give=NULL) except -1:
        """With that multiple of the typical curvature added. Each row may give way by `give` times the change of its
        multiplier. Say whether the step will be a minimum."""
        cdef idx k
        fill(self.size, 0, self.stiffness)
        for k in range(self.sides):
            self.stiffness[self.owner[k]] += self.price[k] / self.slack[k]
        for k in range(self.n):
            self.diagonal[k] = self.stiffness[k] + shift * typical[k] if self.lower[k] < self.upper[k] else INFINITY
        for k in range(self.n, self.size):
            self.diagonal[k] = 1 / self.stiffness[k] if self.lower[k] < self.upper[k] else 0
            self.diagonal[k] += give[k] if give else 0
        return self.kkt.factor(self.diagonal, typical)

    cdef bint find_step(self, const double* g, const double* value, double mu) noexcept:
        """Towards the point where each slack times its price is mu. Say whether it is finite."""
        cdef idx j, k, n = self.n
        cdef double moved
        fill(self.size, 0, self.pull)
        for k in range(self.sides):
            self.pull[self.owner[k]] += self.sense[k] * (mu - self.price[k] * self.miss(value, k)) / self.slack[k]
        self.rows.subtract(g, self.multiplier, self.step)
        for j in range(n):
            self.step[j] = self.pull[j] - self.step[j]
        for j in range(n, self.size):
            self.pull[j] -= self.multiplier[j - n]
            if self.lower[j] < self.upper[j]:
                self.step[j] = self.pull[j] / self.stiffness[j]
            else:
                self.step[j] = self.lower[j] - value[j]
        self.kkt.solve(self.step, STRICT_ACCURACY if self.is_at_linear_row(value) else ACCURACY, self.rows.rounding)
        for k in range(self.sides):
            j = self.owner[k]
            # A row's own change would do as well, but its rounding would swamp the price of a small slack.
            moved = self.step[j] if j < n else (self.pull[j] + self.step[j]) / self.stiffness[j]
            self.slack_step[k] = self.sense[k] * moved + self.miss(value, k)
            self.price_step[k] = (mu - self.price[k] * self.slack_step[k]) / self.slack[k] - self.price[k]
        return are_finite(self.size, self.step) and are_finite(self.sides, self.price_step)

    cdef bint is_at_linear_row(self, const double* value) noexcept:
        cdef idx i, k
        for i in range(self.rows.m):
            k = self.n + i
            if self.rows.origin[i] == LINEAR and (
                smaller(value[k] - self.lower[k], self.upper[k] - value[k]) <= AT_ROW * self.rows.rounding[i]
            ):
                return True
        return False

    cdef double longest(self, const double* positive, const double* step, double fraction) noexcept:
        """The multiple of a step, up to 1, that takes no slack or price more than that share of its way to 0."""
        cdef idx k
        cdef double steepest = fraction
        for k in range(self.sides):
            steepest = larger(steepest, -step[k] / positive[k])
        return fraction / steepest

    cdef void advance(self, const double* slack, double length, double fraction, double mu) noexcept:
        """x has taken that multiple of its step, and has those slacks. The prices go as far as they can."""
        cdef idx k
        cdef double own = self.longest(self.price, self.price_step, fraction)
        copy(self.sides, slack, self.slack)
        for k in range(self.sides):
            self.price[k] = clip(
                self.price[k] + own * self.price_step[k], mu / slack[k] / OFF_CENTRE, mu / slack[k] * OFF_CENTRE
            )
        axpy(self.rows.m, -length, self.step + self.n, self.multiplier)
        self.price_inequalities()


# In sizes: how far x is pushed inside.
cdef const double PUSH = 0.03
# The usual fraction to the boundary.
cdef const double TO_BOUNDARY = 0.99
# A set has no interior if the steps leave this share of the push undone.
cdef const double NO_ROOM = 1e-9
# A side cannot be left if its slack is within so many times the rows' errors, and below that share of its size.
cdef const double SQUEEZED = 100, THIN = 1e-7
# So many times what turns a price keeps it clear of 0.
cdef const double AMPLY = 2
# A search that converges takes far fewer steps.
cdef const idx MOST_STEPS = 100


cdef bint push_off_bounds(Rows rows, const double* lower, const double* upper, const double* size, double* x) except -1:
    """Move x off its bounds, if that leaves it well within every row. Say whether it does."""
    cdef Workspace scratch = Workspace()
    cdef idx k
    cdef double push
    cdef double* pushed = scratch.empty(rows.n)
    for k in range(rows.n + rows.m):
        push = smaller(PUSH * size[k], MOST_OF_WIDTH * (upper[k] - lower[k]))
        if k < rows.n:
            pushed[k] = clip(x[k], lower[k] + push, upper[k] - push)
        elif not lower[k] + push < rows.times(k - rows.n, pushed) < upper[k] - push:
            return False
    copy(rows.n, pushed, x)
    return True


cdef class RelativeInterior:
    """A side that the set does not let x leave is an implicit equality, and is pinned: its entry's `lower` and `upper`
    are both put there."""

    def __init__(self, idx n, idx m):
        self.n, self.size, self.proofs = n, n + m, []

    cdef bint enter(self, Rows rows, double* lower, double* upper, const double* size, double* x,
                    Limits limits) except -1:
        """Move a feasible x a little off every other side, and say whether that succeeded.

        The steps minimize the distance from x under a barrier. The slacks begin too large, and a whole step ends that.
        """
        if push_off_bounds(rows, lower, upper, size, x):
            return True
        cdef Workspace space = Workspace()
        cdef Barrier barrier = Barrier(rows, limits)
        cdef idx j, k, n = self.n
        cdef double length, undone = 1, mu = PUSH * PUSH
        cdef bint is_new = True
        cdef double* start = space.empty(self.size)
        cdef double* value = space.empty(self.size)
        cdef double* least = space.empty(self.size)
        cdef double* typical = space.empty(n)
        cdef double* g = space.empty(n)
        cdef double* slack = space.empty(2 * self.size)
        barrier.kkt.load(rows, None)
        for k in range(self.size):
            start[k], least[k] = x[k] if k < n else rows.times(k - n, x), PUSH * size[k]
        for j in range(n):
            typical[j] = 1 / (size[j] * size[j])
        for _ in range(MOST_STEPS):
            if is_new:
                copy(self.size, start, value)
                barrier.begin(lower, upper, value, least, mu)
                undone, is_new = 1, False
            for j in range(n):
                g[j] = typical[j] * (value[j] - x[j])
            if not (barrier.factor(typical, 1) and barrier.find_step(g, value, mu)):
                return False
            length = barrier.longest(barrier.slack, barrier.slack_step, TO_BOUNDARY)
            axpy(n, length, barrier.step, value)
            for k in range(n, self.size):
                value[k] = rows.times(k - n, value)
            for k in range(barrier.sides):
                slack[k] = barrier.slack[k] + length * barrier.slack_step[k]
            barrier.advance(slack, length, TO_BOUNDARY, mu)
            undone *= 1 - length
            if undone <= NO_ROOM:
                is_new = self.pin(barrier, value, size, start, lower, upper)
                if not is_new and length == 1:
                    for j in range(n):
                        x[j] = clip(value[j], lower[j], upper[j])
                    return True
        return False

    cdef bint pin(self, Barrier barrier, const double* value, const double* size, const double* start, double* lower,
                  double* upper) except -1:
        """The sides whose slacks are only lent by the errors of the rows. Say if there are any.

        Their prices have grown without bound, and cancel against the multipliers. That is the proof that they cannot be
        left (Farkas), and is kept.
        """
        cdef idx j, k, n = self.n
        cdef double error = 0
        for k in range(barrier.sides):
            error = larger(error, fabs(barrier.miss(value, k)) / size[barrier.owner[k]])
        for j in range(n, self.size):
            if lower[j] == upper[j]:
                error = larger(error, fabs(value[j] - start[j]) / larger(size[j], fabs(start[j])))
        prices, multipliers = zeros(self.size), zeros(self.size - n)
        for k in range(barrier.sides):
            j = barrier.owner[k]
            if barrier.slack[k] < smaller(SQUEEZED * error, THIN) * size[j]:
                lower[j] = upper[j] = clip(start[j], lower[j], upper[j])
                reals_of(prices)[j] += barrier.sense[k] * barrier.price[k]
        if not prices.any():
            return False
        for j in range(n, self.size):
            reals_of(multipliers)[j - n] = barrier.multiplier[j - n] if lower[j] == upper[j] else 0
        self.proofs.append((prices, multipliers))
        return True

    cdef int orient(self, Rows rows, const double* g, double* multiplier) except -1:
        """As an equality, a pinned side may have got a price of the wrong sign. Add enough of each proof to turn it."""
        cdef Workspace scratch = Workspace()
        cdef idx k, n = self.n
        cdef double share
        cdef double* price = scratch.empty(self.size)
        for prices, multipliers in reversed(self.proofs):
            rows.subtract(g, multiplier, price)
            copy(self.size - n, multiplier, price + n)
            share = 0
            for k in range(self.size):
                if reals_of(prices)[k] != 0:
                    share = larger(share, -price[k] / reals_of(prices)[k])
            axpy(self.size - n, AMPLY * share, reals_of(multipliers), multiplier)
        return 0
