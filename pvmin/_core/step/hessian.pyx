"""The user's second derivatives: the method takes its steps on their quadratic model, and their sum is the step."""

from libc.math cimport INFINITY, fabs

from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.precision cimport EPS
from pvmin._core.linalg.vectors cimport are_finite, axpy, clip, copy, dot, fill, idx, larger, scale, smaller
from pvmin._core.linalg.workspace cimport to_array
from pvmin._core.problem.evaluator cimport Lagrangian
from pvmin._core.problem.magnitudes cimport Diagonal
from pvmin._core.qp.subproblem cimport Step, Subproblem, room_down, room_up
from pvmin._core.step.newton cimport Newton
from pvmin._core.step.pricing cimport Pricing
from pvmin._core.step.secant cimport Secant
from pvmin._core.step.solver cimport StepSolver

# The most moves between two gradients. They end sooner once one gains this share of their sum.
cdef const idx MOST_MOVES = 200
cdef const double FORCING = 1e-4
# A move is taken whole, and so lands on its bounds, if the model's minimum lies beyond this share of it.
cdef const double NEARLY_WHOLE = 0.6
# A step bears the Hessian out if its curvature is within this factor, and it was not cut below that length.
cdef const double BORNE_OUT = 3.3, SHORTEST_TRUE_STEP = 0.09
# Each step that belies it counts twice as much as one that bears it out. At this count it is given up.
cdef const idx MOST_DOUBT = 8


cdef class Hessian(StepSolver):
    def __init__(self, Pricing pricing, Lagrangian lagrangian, products):
        cdef StepSolver inner = pricing.solver
        StepSolver.__init__(self, inner.evaluator, inner.metric, inner.secants)
        cdef idx n = self.n
        space = self.space
        self.inner, self.pricing, self.lagrangian, self.products = inner, pricing, lagrangian, products
        self.newton, self.move, self.secant = Newton(n, self.limits), Step(n), Secant(n)
        self.x, self.g, self.d, self.change = space.empty(n), space.empty(n), space.empty(n), space.empty(n)
        self.lower, self.upper, self.moved = space.empty(n), space.empty(n), space.empty_indices(n)

    cdef bint is_trusted(self) noexcept:
        return self.doubt < MOST_DOUBT

    cdef int solve(self, Subproblem subproblem, Step step) except -1:
        cdef double gained = 0, gain
        cdef bint is_exact
        self.begin(subproblem, step)
        for _ in range(MOST_MOVES):
            self.pricing.admit(self.local, self.move)
            is_exact = self.newton.is_affordable(self.local) and self.newton.solve(self.local, self.move)
            if not is_exact:
                self.inner.solve(self.local, self.move)
            gain = self.descend(gained, is_exact)
            if gain == gained == 0:
                # It curves downwards, so the quasi-Newton model has to serve.
                return self.inner.solve(subproblem, step)
            gained += gain
            # Exact moves are few, and worth following until no pair is left.
            if gain <= (EPS if is_exact else FORCING) * gained:
                break
        return self.sum_up(subproblem, step)

    cdef int begin(self, Subproblem subproblem, Step step) except -1:
        cdef Rows rows = subproblem.rows, own = Rows(self.n)
        cdef idx i, j
        x, multipliers = to_array(self.n, subproblem.x), to_array(self.lagrangian.p, self.lagrangian.multiplier)
        asked = (x.tobytes(), multipliers.tobytes())
        if asked != self.asked:
            self.newton.use(self.products.at(x, multipliers))
            self.asked = asked
        for i in range(rows.m):
            own.add_from(rows, i, rows.origin[i])
            own.below[i], own.above[i] = rows.below[i], rows.above[i]
            own.rounding[i], own.penalty[i] = rows.rounding[i], rows.penalty[i]
        own.is_constant, own.ranked, own.is_redundant = rows.is_constant, rows.ranked, rows.is_redundant
        # The moves are summed from 0, since they may be far smaller than the rounding of x.
        fill(self.n, 0, self.x)
        copy(self.n, subproblem.g, self.g)
        for j in range(self.n):
            self.lower[j] = room_down(subproblem, j, subproblem.x[j])
            self.upper[j] = room_up(subproblem, j, subproblem.x[j])
        self.local = subproblem.with_gradient(self.g)
        self.local.x, self.local.rows = self.x, own
        self.local.lower, self.local.upper, self.local.mask = self.lower, self.upper, -1
        self.move.start_from(step)
        return self.pricing.arrive(None, 0, 0)

    cdef double descend(self, double gained, bint is_exact) except -1:
        """Make the move on the model, and return what it gained."""
        cdef Step move = self.move
        cdef Subproblem local = self.local
        cdef idx j, k
        cdef bint must_go = gained == 0 and local.rows.m > local.linear
        self.limits.check()
        move.expand(1, self.d)
        self.newton.times(move, self.d, self.change)
        cdef double curvature = dot(self.n, self.d, self.change), slope = move.slope
        if not (curvature > 0 and (slope < 0 or must_go) and are_finite(self.n, self.change)):
            return 0
        cdef double length = 1 if must_go or -slope > NEARLY_WHOLE * curvature else smaller(1, -slope / curvature)
        scale(self.n, length, self.d)
        scale(self.n, length, self.change)
        for k in range(move.count):
            j = move.variable[k]
            if self.d[j] == local.lower[j] - self.x[j]:
                self.x[j] = local.lower[j]
            elif self.d[j] == local.upper[j] - self.x[j]:
                self.x[j] = local.upper[j]
            else:
                self.x[j] = clip(self.x[j] + self.d[j], local.lower[j], local.upper[j])
        axpy(self.n, 1, self.change, self.g)
        self.shift_rows()
        if not is_exact:
            self.secant.load(move.count, move.variable, self.d, self.change)
            self.inner.update(self.secant, move, length)
        move.reduction = 0 if is_exact else move.reduction
        return fabs(length * slope + length * length * curvature / 2)

    cdef void shift_rows(self) noexcept:
        cdef Rows rows = self.local.rows
        cdef idx i
        cdef double moved, terms, miss
        for i in range(rows.m):
            moved = rows.measure(i, self.d, &terms)
            rows.below[i], rows.above[i] = rows.below[i] - moved, rows.above[i] - moved
            rows.rounding[i] += 4 * EPS * terms
            miss = clip(0, rows.below[i], rows.above[i])
            if rows.penalty[i] == INFINITY or fabs(miss) <= rows.rounding[i]:
                rows.below[i], rows.above[i], rows.penalty[i] = rows.below[i] - miss, rows.above[i] - miss, INFINITY

    cdef int sum_up(self, Subproblem subproblem, Step step) except -1:
        cdef idx j, k, count = 0
        fill(self.n, 0, self.d)
        for k in range(self.local.count):
            self.d[self.local.variable[k]] = 1
        for j in range(self.n):
            self.moved[count] = j
            count += self.d[j] != 0 or self.x[j] != 0
        cdef Subproblem spanned = subproblem.with_gradient(subproblem.g)
        spanned.count = count
        step.gather(spanned, self.moved)
        step.start_from(self.move)
        for k in range(count):
            j = self.moved[k]
            step.d[k], step.product[k] = self.x[j], self.g[j] - step.g[k]
        step.status, step.has_product = self.move.status, True
        step.slope, step.curvature = dot(count, step.g, step.d), fabs(dot(count, step.product, step.d))
        step.reduction = larger(-step.slope - step.curvature / 2, 0)
        return 0

    cdef int update(self, Secant secant, Step step, double length) except -1:
        """A true Hessian foretells any short step, however far it has overshot."""
        cdef double ratio = secant.curvature / (length * length * step.curvature)
        cdef bint is_borne_out = 1 / BORNE_OUT < ratio < BORNE_OUT and length > SHORTEST_TRUE_STEP
        self.doubt = max(0, self.doubt + (-1 if is_borne_out else 2))
        if self.products.remainder is not None and self.asked is not None:
            secant.expand_step(self.d)
            self.newton.times(step, self.d, self.g)
            secant.expand_change(1, self.change)
            axpy(self.n, -1, self.g, self.change)
            self.products.remainder.learn(
                to_array(self.n, self.d), to_array(self.n, self.change), to_array(self.n, self.metric.guess)
            )
        return self.inner.update(secant, step, length)

    cdef int reset(self) except -1:
        return self.inner.reset()

    cdef int absorb(self, Secant secant) except -1:
        return self.inner.absorb(secant)

    cdef int rescale(self, double level) except -1:
        return self.inner.rescale(level)

    cdef StepSolver diagonal_twin(self):
        return self.inner.diagonal_twin()

    cdef Diagonal diagonal(self) except *:
        return self.inner.diagonal()
