"""Rows that share variables: Newton's method on the projection's dual, and the central path where that crawls."""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcmp, memcpy

from pvmin._core.limits cimport Limits
from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.normal cimport equations_for
from pvmin._core.linalg.precision cimport EPS, TINY
from pvmin._core.linalg.vectors cimport axpy, clip, copy, dot, fill, flag, idx, is_finite, larger, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.qp.projection cimport Projection, balance

# A slack moves this much more easily than its row's variables.
cdef const double SLACK_WEIGHT = 1e5
# An elastic variable's target lies at most the violation over this away, or the step would drown in its rounding.
cdef const double ELASTIC_RESOLUTION = 1e-12
# As shares of the diagonal: the damping that makes dependent rows regular, and one at which factoring is given up.
cdef const double LEAST_DAMPING = 1e-13, HOPELESS_DAMPING = 1e3
# The factors by which it grows when a factorization fails, and falls after a full step.
cdef const double DAMPING_GROWTH = 100, DAMPING_DECAY = 10
# Beyond the first length a step counts as full. Below the second, it raises the damping.
cdef const double FULL_LENGTH = 0.9, SHORT_LENGTH = 0.3
# It keeps the multipliers of a set without interior bounded.
cdef const double INTERIOR_DAMPING = 1e-2
# Residuals, as shares of the step: the rows are met, and so nearly that one more step is the last.
cdef const double MET = 1e-11, POLISHED = 1e-12
# A step that tends to 0 is no measure of the residual, so the first guess counts too, divided by this.
cdef const double PULL_DISCOUNT = 100
# Newton steps that converge take far fewer.
cdef const idx NEWTON_STEPS = 40
# A full step that overshoots the dual's maximum by less than this share is not worth a search.
cdef const double OVERSHOOT = 1e-3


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
            self.residual, self.change, self.dual = space.reals(m), space.reals(m), space.reals(m)
        self.count = count
        memcpy(self.variable, variables, count * sizeof(idx))
        return self.equations.load(count, self.variable)

    cdef int weigh(self) except -1:
        cdef Rows rows = self.rows
        cdef idx i, place, at = self.count
        cdef double violation, weight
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
            violation = clip(0, rows.below[i], rows.above[i])
            if rows.penalty[i] < INFINITY and violation != 0:
                self.home[at - self.count] = place
                self.lower[at], self.upper[at] = smaller(-violation, 0), larger(-violation, 0)
                weight = self.weight[at] = smaller(weight, fabs(violation) / rows.penalty[i] / ELASTIC_RESOLUTION)
                self.target[at] = weight * (
                    (rows.penalty[i] if violation > 0 else -rows.penalty[i]) - self.base[i]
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
            self.equations.squares(weight, self.residual)
        while damping < HOPELESS_DAMPING:
            self.limits.check()
            for i in range(self.m):
                self.diagonal[i] = 1 if self.full[i] == 0 else damping * (
                    self.residual[i] + INTERIOR_DAMPING * self.full[i] if is_interior else self.full[i]
                )
            for k in range(self.count, self.total):
                self.diagonal[self.home[k - self.count]] += weight[k]
            self.factorizations += 1
            if self.equations.factor(weight, self.diagonal):
                return True
            damping = larger(DAMPING_GROWTH * damping, LEAST_DAMPING)
        return False

    cdef bint factor_face(self, double damping) except -1:
        cdef idx k
        if 0 <= self.factored_damping <= larger(damping, LEAST_DAMPING) and (
            memcmp(self.factored, self.free, self.total * sizeof(flag)) == 0
            and self.factored_damping >= smaller(damping, LEAST_DAMPING)
            and (damping <= LEAST_DAMPING or damping == self.factored_damping)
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
        if error > MET and follow_central_path(self):
            error, self.shortfall = self.newton(True), self.duality_gap()
        copy(self.m, self.goal, self.residual)
        fill(self.m, 0, self.change)
        for k in range(self.count, self.total):
            self.residual[self.home[k - self.count]] += self.step[k]
        self.elastic_cost = 0
        for i in range(self.m):
            place = self.equations.place[i]
            self.shift[i], self.moved[i] = self.dual[place], self.residual[place]
            if rows.penalty[i] < INFINITY:
                self.elastic_cost += rows.penalty[i] * fabs(
                    clip(self.moved[i], rows.below[i], rows.above[i]) - self.moved[i]
                )
        return error <= MET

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
        """Damped Newton steps with an exact line search. Return the residual as a share of the step.

        The damping gives a direction where the free variables cannot meet the rows, as on a
        degenerate face. Short steps raise it, and full steps lower it.
        """
        cdef idx i, k, turn, polished = 0, m = self.m, total = self.total
        cdef double size, error = INFINITY, first = 0, damping = LEAST_DAMPING, length, v
        if not is_finishing:
            self.transposed(self.dual, self.price)
            for k in range(total):
                self.point[k] = self.target[k] + self.weight[k] * self.price[k]
        for turn in range(NEWTON_STEPS + 1):
            size = error = 0
            for k in range(total):
                v = self.step[k] = clip(self.point[k], self.lower[k], self.upper[k])
                self.free[k] = (v == self.point[k]) & (self.lower[k] < self.upper[k])
                if v * v > size * self.weight[k]:
                    size = v * v / self.weight[k]
            size = sqrt(size)
            first = first if first > 0 else size
            self.pull = larger(self.pull, first)
            self.times(self.step, self.residual)
            for i in range(m):
                self.residual[i] = self.goal[i] - self.residual[i]
                v = fabs(self.residual[i]) - self.rounding[i]
                if self.full[i] == 0:
                    self.residual[i] = self.residual[i] if v > 0 else 0
                elif not v <= 0:
                    error = larger(error, v / sqrt(self.full[i])) if v == v else INFINITY
            error /= size + self.pull / PULL_DISCOUNT + TINY
            # Rows with small terms need every digit, and one more step costs little.
            polished += error <= POLISHED
            if error <= EPS or polished > 1 or turn == NEWTON_STEPS or not self.factor_face(damping):
                break
            copy(m, self.residual, self.change)
            self.equations.solve(self.change)
            self.transposed(self.change, self.price)
            length = self.search(dot(m, self.change, self.residual))
            if not length > 0 or (polished and length < 1):
                break
            for k in range(total):
                self.point[k] += length * self.weight[k] * self.price[k]
            axpy(m, length, self.change, self.dual)
            if length > FULL_LENGTH:
                damping = larger(damping / DAMPING_DECAY, LEAST_DAMPING)
            else:
                damping = clip(damping * sqrt(SHORT_LENGTH / length), LEAST_DAMPING, 1)
        return error

    cdef double search(self, double slope) except? -1:
        """The best length of the dual step whose products with the columns are in `price`.

        Only the variables that meet or leave a bound on the way need to be followed. All is in terms
        of the change, so that the slope keeps its digits as the residual gets small.
        """
        cdef idx k, count = 0
        cdef double* price = self.price
        cdef double* moved = self.masked
        cdef double end, curvature, straight = 0
        for k in range(self.total):
            end = self.point[k] + self.weight[k] * price[k]
            moved[k] = clip(end, self.lower[k], self.upper[k]) - self.step[k]
        curvature = dot(self.total, price, moved)
        if not curvature > (1 + OVERSHOOT) * slope:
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
        if self.factor_face(LEAST_DAMPING):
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
        if not self.factor_face(LEAST_DAMPING):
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


# Mehrotra's method takes 10 to 30 steps.
cdef const idx PATH_STEPS = 60
# Complementarity that finds a degenerate step to half its digits.
cdef const double PATH_ACCURACY = 1e-15
# The first damping that is tried there. It is less than on a face, since each step is disturbed by it.
cdef const double PATH_DAMPING = 1e-14
# Of each corrector step, which the damping disturbs.
cdef const idx REFINEMENTS = 2
# The usual fraction to the boundary, and a length at which the path has stalled.
cdef const double TO_BOUNDARY = 0.995, STALLED = 1e-6
# Below this ratio of slack to multiplier, a bound is surely active.
cdef const double SURELY_ACTIVE = 1e-4


cdef bint follow_central_path(Coupled rows) except -1:
    """Mehrotra's predictor and corrector. Say whether it ran.

    It leaves the multipliers in `rows.dual` and the step in `rows.point`. The variables are scaled to weights of 1.
    """
    cdef Workspace space = Workspace()
    cdef idx i, j, k, corrector, n = rows.total, m = rows.m, sides = 0
    cdef double* root = space.reals(n)
    cdef double* pull = space.reals(n)
    cdef double* u = space.reals(n)
    cdef double* ease = space.reals(n)
    cdef double* residual = space.reals(n)
    cdef double* move = space.reals(n)
    cdef double* work = space.reals(n)
    cdef double* origin = space.reals(n)
    cdef double* change = space.reals(m)
    cdef double* goal = space.reals(m)
    # Each finite bound has ``sense * u[owner] - edge == slack``, which stays positive.
    cdef idx* owner = space.indices(2 * n)
    cdef double* sense = space.reals(2 * n)
    cdef double* edge = space.reals(2 * n)
    cdef double* slack = space.reals(2 * n)
    cdef double* price = space.reals(2 * n)
    cdef double* wanted = space.reals(2 * n)
    cdef double* slack_step = space.reals(2 * n)
    cdef double* price_step = space.reals(2 * n)
    cdef double size = 0, mean, reached, length = 0, off
    for j in range(n):
        work[j] = clip(rows.target[j], rows.lower[j], rows.upper[j])
        if rows.lower[j] < rows.upper[j]:
            work[j] = clip(0 if j >= rows.count else work[j], rows.lower[j], rows.upper[j])
            root[j] = sqrt(rows.weight[j])
            pull[j] = (rows.target[j] - work[j]) / root[j]
            size = larger(size, fabs(pull[j]) if j < rows.count else 0)
            for k in range(2):
                off = rows.upper[j] if k else rows.lower[j]
                if is_finite(off):
                    owner[sides], sense[sides] = j, 1 - 2 * k
                    edge[sides] = sense[sides] * (off - work[j]) / root[j]
                    sides += 1
        ease[j] = root[j] * root[j]
    copy(n, work, origin)
    fill(m, 0, rows.dual)
    rows.times(work, goal)
    for i in range(m):
        rows.change[i] = goal[i] = rows.goal[i] - goal[i]
    if sides == 0 or not rows.factor(ease, LEAST_DAMPING, False):
        return False
    rows.equations.solve(rows.change)
    rows.transposed(rows.change, work)
    for j in range(n):
        size = larger(size, fabs(root[j] * work[j]))
    for k in range(sides):
        slack[k] = larger(-edge[k], size)
        price[k] = size * size / slack[k]
    for _ in range(PATH_STEPS):
        mean = dot(sides, slack, price) / sides
        off = EPS * size * size
        for j in range(rows.count):
            off = larger(off, u[j] * u[j])
        if not mean > PATH_ACCURACY * larger(off, sqrt(EPS) * size * size):
            break
        rows.transposed(rows.dual, work)
        for j in range(n):
            residual[j], ease[j] = pull[j] - u[j] + root[j] * work[j], 1
        for k in range(sides):
            residual[owner[k]] += sense[k] * price[k]
            ease[owner[k]] += price[k] / slack[k]
            wanted[k] = -slack[k] * price[k]
        for j in range(n):
            ease[j] = 1 / ease[j]
            work[j] = root[j] * root[j] * ease[j]
        if not rows.factor(work, PATH_DAMPING, True):
            break
        for corrector in range(2):
            for j in range(n):
                move[j] = residual[j]
            for k in range(sides):
                off = sense[k] * u[owner[k]] - edge[k] - slack[k]
                move[owner[k]] += sense[k] * (wanted[k] - price[k] * off) / slack[k]
            for j in range(n):
                move[j] *= ease[j]
            fill(m, 0, change)
            # The damping and the equations' condition leave an error, which refinement removes.
            for _ in range(1 + REFINEMENTS * corrector):
                for j in range(n):
                    work[j] = root[j] * (u[j] + move[j])
                rows.times(work, rows.change)
                for i in range(m):
                    rows.change[i] = goal[i] - rows.change[i]
                rows.equations.solve(rows.change)
                axpy(m, 1, rows.change, change)
                rows.transposed(rows.change, work)
                for j in range(n):
                    move[j] += ease[j] * root[j] * work[j]
            length = 0
            for k in range(sides):
                slack_step[k] = sense[k] * (u[owner[k]] + move[owner[k]]) - edge[k] - slack[k]
                price_step[k] = (wanted[k] - price[k] * slack_step[k]) / slack[k]
                length = larger(length, larger(-slack_step[k] / slack[k], -price_step[k] / price[k]))
            length = 1 / larger(1, length / TO_BOUNDARY)
            if not corrector:
                reached = 0
                for k in range(sides):
                    reached += (slack[k] + length * slack_step[k]) * (price[k] + length * price_step[k])
                reached = (reached / sides / mean) ** 3 * mean
                for k in range(sides):
                    wanted[k] += reached - slack_step[k] * price_step[k]
        if not (length > STALLED and is_finite(dot(m, change, change))):
            break
        axpy(n, length, move, u)
        axpy(m, length, change, rows.dual)
        axpy(sides, length, slack_step, slack)
        axpy(sides, length, price_step, price)
    for j in range(n):
        rows.point[j] = origin[j] + root[j] * u[j]
    # A bound whose slack and price are both small stays free, and can take up the rows' residual.
    for k in range(sides):
        if slack[k] < SURELY_ACTIVE * price[k]:
            j = owner[k]
            rows.point[j] = (rows.lower[j] if sense[k] > 0 else rows.upper[j]) - (
                sense[k] * root[j] * smaller(price[k], SURELY_ACTIVE * size)
            )
    return True
