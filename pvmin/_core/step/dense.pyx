"""Full BFGS in square-root form, for few variables. It resolves a condition of 1e14 and more."""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.quads cimport combine, padded, padded_axpy, padded_dot
from pvmin._core.linalg.root cimport add_rows, find_diagonal, flatten, invert, multiply, multiply_transposed
from pvmin._core.linalg.vectors cimport clip, copy, dot, fill, flag, idx, is_finite, larger, scale, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.evaluator cimport Evaluator
from pvmin._core.problem.magnitudes cimport Diagonal
from pvmin._core.qp.active_set cimport ActiveSet
from pvmin._core.qp.subproblem cimport FAILED, RELAXED, SOLVED, Step, Subproblem, room_down, room_up
from pvmin._core.step.metric cimport Metric
from pvmin._core.step.secant cimport Secant
from pvmin._core.step.secants cimport Secants
from pvmin._core.step.solver cimport StepSolver

# Up to this many variables, replaying all the secants costs little beside the rest of a step.
cdef const idx ALWAYS_REPLAYED = 32
# What a secant must keep of its curvature when it is made conjugate to its block.
cdef const double LEAST_CONJUGATE = 1e-4
# A step that ends within this share of its length from a bound ends on it: the rest is its rounding.
cdef const double STEP_ROUNDING = 1e-13
# A curved row whose multiple is so many times the gradient is being cancelled by others.
cdef const double CANCELLING = 30
# Dependent rows differ in their slopes by the error of differences; and off the rows, by so many times their miss.
cdef const double LEAST_SLOPE_ERROR = 1e-6, MOST_SLOPE_ERROR = 1e-2, SLOPE_PER_MISS = 10


cdef class Dense(StepSolver):
    def __init__(self, Evaluator evaluator, Metric metric, Secants secants=None):
        StepSolver.__init__(self, evaluator, metric, secants)
        cdef idx n = self.n, width = padded(n), most = self.secants.capacity
        space = self.space
        self.width, self.root, self.inverse = width, space.reals(n * width), space.reals(n * width)
        self.own_diagonal, self.u, self.work = space.reals(width), space.reals(width), space.empty(3 * width + most)
        self.s, self.y = space.reals(width), space.reals(width)
        self.conjugate, self.block = space.empty(2 * width * most), space.empty(width * most)
        self.active, self.is_stale = ActiveSet(self.limits), True

    cdef int refresh(self) except -1:
        """Bring `root`, `inverse` and the diagonal up to date."""
        cdef idx i, n = self.n, width = self.width
        cdef double total = 0
        if not self.is_stale:
            return 0
        if not self.is_settled:
            self.replay()
        find_diagonal(n, self.root, self.own_diagonal)
        invert(n, self.root, self.inverse, self.work)
        for i in range(n):
            total += fabs(self.inverse[i * (width + 1)]) + fabs(self.inverse[i * width + n - 1])
            total += fabs(self.root[i * (width + 1)])
        self.is_stale = False
        if not is_finite(total) and (self.is_settled or self.secants.count):
            self.reset()
            self.refresh()
        return 0

    cdef void seed(self) noexcept:
        """Set the root to that of the model before any secant."""
        cdef idx i
        cdef double level = sqrt(self.metric.level)
        fill(self.n * self.width, 0, self.root)
        for i in range(self.n):
            self.root[i * (self.width + 1)] = level * sqrt(self.metric.shape[i])

    cdef void replay(self) noexcept:
        """Update the seed by every secant. Those of a block are conjugate, so all their steps can be
        flattened before any change is added."""
        cdef idx i, count = 0, n = self.n, width = self.width
        self.conjugate_secants()
        self.seed()
        for i in range(self.secants.count):
            if flatten(n, self.root, self.conjugate + 2 * i * width, self.work):
                copy(width, self.conjugate + (2 * i + 1) * width, self.block + count * width)
                count += 1
            if count and (i + 1 == self.secants.count or not self.secants.joined[i + 1]):
                add_rows(n, self.root, count, self.block, self.work)
                count = 0

    cdef void conjugate_secants(self) noexcept:
        """Make each conjugate to the earlier ones of its block, so that they do not undo one another."""
        cdef Secants secants = self.secants
        cdef idx i, j, n = self.n, width = self.width
        cdef double share
        cdef double* s
        if self.oldest != secants.added - secants.count:
            self.oldest, self.conjugated = secants.added - secants.count, 0
        while self.conjugated < secants.count:
            i = self.conjugated
            secants.joined[i] = min(secants.joined[i], secants.joined[i - 1] + 1) if i else 0
            s = self.conjugate + 2 * i * width
            fill(2 * width, 0, s)
            secants.expand(i, s)
            for j in range(n):
                s[width + j] = secants.change(i, j)
            for j in range(i - secants.joined[i], i):
                share = padded_dot(width, s, self.conjugate + (2 * j + 1) * width)
                padded_axpy(2 * width, -share, self.conjugate + 2 * j * width, s)
            share = padded_dot(width, s, s + width)
            # Where the curvature varies, a step can pass for new and yet leave only rounding.
            if secants.joined[i] and not share > LEAST_CONJUGATE:
                secants.joined[i] = 0
                continue
            scale(2 * width, 1 / sqrt(share) if share > 0 else 0, s)
            self.conjugated += 1

    cdef void update_root(self, Secant secant) noexcept:
        cdef idx n = self.n
        secant.expand_step(self.s)
        secant.expand_change(1, self.y)
        cdef double curvature = dot(n, self.s, self.y)
        if 0 < curvature < INFINITY and flatten(n, self.root, self.s, self.work):
            scale(n, 1 / sqrt(curvature), self.y)
            add_rows(n, self.root, 1, self.y, self.work)
            fill(self.width, 0, self.y)

    cdef int absorb(self, Secant secant) except -1:
        if self.secants.count == self.secants.capacity and self.n > ALWAYS_REPLAYED:
            self.is_settled = True
        if self.is_settled:
            self.update_root(secant)
        self.is_stale = True
        return StepSolver.absorb(self, secant)

    cdef int reset(self) except -1:
        self.is_settled, self.is_stale = False, True
        return StepSolver.reset(self)

    cdef int rescale(self, double level) except -1:
        self.is_stale = True
        return StepSolver.rescale(self, level)

    cdef StepSolver diagonal_twin(self):
        return Dense(self.evaluator, self.metric)

    cdef Diagonal diagonal(self) except *:
        self.refresh()
        return Diagonal(1, self.own_diagonal)

    cdef double norm(self, const double* s) noexcept:
        """The length of s in the model. It leaves the root's product with s in `u`."""
        copy(self.n, s, self.s)
        multiply(self.n, self.root, self.s, self.u)
        return sqrt(dot(self.n, self.u, self.u))

    cdef int load(self, ActiveSet active, Rows rows, idx m, idx extras) except -1:
        """Give an active set this model, and the first m rows."""
        cdef idx j
        self.refresh()
        active.prepare(rows, m, self.n + extras)
        for j in range(self.n):
            copy(self.n, self.inverse + j * self.width, active.basis + j * active.width)
        return 0

    cdef int solve(self, Subproblem subproblem, Step step) except -1:
        """With hard rows, unless they conflict or some multiplier exceeds its row's penalty."""
        cdef Rows rows = subproblem.rows
        cdef Workspace scratch = Workspace() if rows.m > subproblem.linear else None
        cdef flag* is_implied = NULL if scratch is None else scratch.flags(rows.m)
        cdef idx i
        cdef bint is_met = self.minimize_independent(subproblem, is_implied), may_give = False, is_overpriced = False
        for i in range(subproblem.linear, rows.m):
            may_give |= rows.penalty[i] < INFINITY
            is_overpriced |= fabs(self.active.multiplier[self.active.size + i]) > rows.penalty[i]
        step.status = SOLVED
        if may_give and (is_overpriced or not is_met):
            step.status = RELAXED
            self.minimize(subproblem, True, is_implied)
        step.gather(subproblem, subproblem.variable)
        self.read_step(subproblem, step)
        if self.active.is_unfinished or not is_finite(step.reduction):
            step.status = FAILED
        return 0

    cdef bint minimize_independent(self, Subproblem subproblem, flag* is_implied) except -1:
        """Curved rows that depend on one another look independent by their errors, and would then block a direction
        at huge multipliers. Leave out the dearest, for as long as the step meets it anyway. Say if all rows
        were met."""
        cdef Rows rows = subproblem.rows
        cdef idx i
        cdef double violation, moved, terms
        cdef bint is_met = self.minimize(subproblem, False, is_implied)
        while is_met and is_implied:
            i = self.most_cancelled(subproblem, &violation)
            if i < 0:
                break
            is_implied[i] = True
            is_met = self.minimize(subproblem, False, is_implied)
            moved = rows.measure(i, self.active.step, &terms)
            terms *= clip(violation, LEAST_SLOPE_ERROR, MOST_SLOPE_ERROR)
            if not (is_met and fabs(clip(moved, rows.below[i], rows.above[i]) - moved) <= terms + rows.rounding[i]):
                is_implied[i] = False
                return self.minimize(subproblem, False, is_implied)
        return is_met

    cdef idx most_cancelled(self, Subproblem subproblem, double* violation) noexcept:
        """The curved row whose multiple outweighs the gradient most, if by far; or -1.

        `violation` gets the largest miss of a row that has a multiplier, as a share of its scale.
        """
        cdef Rows rows = subproblem.rows
        cdef idx i, j, k, found = -1
        cdef double most = 0, size, multiplier
        for j in range(self.n):
            most += CANCELLING * fabs(subproblem.g[j]) * self.evaluator.polyhedron.size(j, subproblem.x[j])
        violation[0] = 0
        for i in range(subproblem.linear, rows.m):
            size, multiplier = 0, fabs(self.active.multiplier[self.active.size + i])
            if multiplier == 0:
                continue
            for k in range(rows.starts[i], rows.starts[i + 1]):
                j = rows.column[k]
                size += fabs(rows.value[k]) * self.evaluator.polyhedron.size(j, subproblem.x[j])
            violation[0] = larger(violation[0], SLOPE_PER_MISS * fabs(clip(0, rows.below[i], rows.above[i])) / size)
            if multiplier * size > most:
                found, most = i, multiplier * size
        return found

    cdef bint minimize(self, Subproblem subproblem, bint is_elastic, const flag* is_implied) except -1:
        """Say whether all the rows were met. An elastic one counts as met."""
        cdef Rows rows = subproblem.rows
        cdef ActiveSet active = self.active
        cdef idx i, j, k, n = self.n
        cdef bint may_give = False
        self.load(active, rows, rows.m, 0)
        for i in range(subproblem.linear, rows.m):
            may_give |= rows.penalty[i] < INFINITY
            if is_implied[i]:
                active.below[n + i], active.above[n + i] = -INFINITY, INFINITY
            elif is_elastic and rows.penalty[i] < INFINITY:
                active.make_elastic(i)
        fill(n, 0, active.below)
        fill(n, 0, active.above)
        for k in range(subproblem.count):
            j = subproblem.variable[k]
            active.below[j] = room_down(subproblem, j, subproblem.x[j])
            active.above[j] = room_up(subproblem, j, subproblem.x[j])
        return active.solve(subproblem.g, is_elastic or not may_give)

    cdef void read_step(self, Subproblem subproblem, Step step) noexcept:
        cdef ActiveSet active = self.active
        cdef Rows rows = subproblem.rows
        cdef idx i, j, k, n = self.n
        cdef double near, side, length = sqrt(dot(active.size, active.coordinates, active.coordinates))
        cdef double* d = self.s
        for j in range(n):
            d[j] = clip(active.step[j], active.below[j], active.above[j])
            near = STEP_ROUNDING * smaller(subproblem.unit[j], active.norm[j] * length)
            d[j] = active.below[j] if d[j] - active.below[j] <= near else d[j]
            d[j] = active.above[j] if active.above[j] - d[j] <= near else d[j]
        multiply(n, self.root, d, self.u)
        multiply_transposed(n, self.root, self.u, self.work)
        for k in range(step.count):
            step.d[k], step.product[k] = d[step.variable[k]], self.work[step.variable[k]]
        step.curvature, step.has_product = dot(n, self.u, self.u), True
        # From the optimality conditions, where the multipliers' share of the gradient cancels.
        step.slope = -step.curvature
        for j in range(n):
            step.slope += active.multiplier[j] * d[j]
        for i in range(rows.m):
            step.multiplier[i] = active.multiplier[active.size + i]
            if step.multiplier[i] != 0:
                side = rows.below[i] if step.multiplier[i] > 0 else rows.above[i]
                step.slope += step.multiplier[i] * (rows.times(i, d) if active.has_given[n + i] else side)
        step.reduction = -step.slope - step.curvature / 2

    cdef int reduce(self, Secant secant) except -1:
        cdef ActiveSet active = self.active
        cdef idx i, j, n = self.n
        cdef double* y = self.y
        secant.expand_change(1, y)
        combine(n, active.count, active.width, y, active.basis, active.mix)
        active.back_substitute(active.mix, active.mix)
        for i in range(active.count):
            if active.member[i] >= active.size:
                active.rows.accumulate(active.member[i] - active.size, -active.sense[i] * active.mix[i], y)
        for j in range(secant.count):
            secant.along[j] = y[secant.variable[j]]
        return 0
