"""What the parts of a run share: the problem, the iterate and the step."""

from libc.math cimport INFINITY, NAN, fabs

from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport ahead, are_finite, copy, dot, flag, idx, is_finite, larger, prefetch, reals_of, smaller
from pvmin._core.linalg.workspace cimport Workspace, zeros
from pvmin._core.problem.constraints cimport Constraints
from pvmin._core.problem.functions cimport Functions, Gradient
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.problem.start cimport mend_by_projection
from pvmin._core.step.metric cimport Metric
from pvmin._core.step.secant cimport Secant
from pvmin._former.caution cimport Caution
from pvmin._former.working_set cimport NOTHING, POINT, STEP, WorkingSet

include "../_core/tuning.pxi"


cdef class Point(Gradient):
    """A point of the polyhedron, and what is known there."""


cdef class State:
    def __init__(self, Functions functions, Constraints constraints, Polyhedron region):
        cdef idx n = region.n, p = constraints.count
        self.functions, self.limits, self.constraints = functions, functions.limits, constraints
        self.region, self.rows, self.metric = region, region.rows, Metric(region)
        self.n, self.m, self.p, self.caution = n, region.m, p, Caution(region)
        self.is_differenced = functions.is_differenced or constraints.differenced > 0
        if <double>constraints.differenced * n > MOST_NUMBERS / 4:
            raise ValueError(
                f"jac is needed for the constraints: differences of {constraints.differenced} "
                f"nonlinear rows in {n} variables would not fit. Give each its sparse jac, or "
                "pass linear ones as a LinearConstraint."
            )
        space = self.space = Workspace()
        self.here, self.trial, self.spare = self.new_point(), self.new_point(), self.new_point()
        self.open, self.step = space.empty_indices(n), space.reals(n)
        self.working, self.secant = WorkingSet(region), Secant(n)
        self.multiplier, self.weight = space.reals(self.m + p), space.reals(p)
        self.row_noise, self.row_spread, self.best = space.reals(p), space.reals(p), space.empty(n)
        self.best_value, self.highest_value, self.first_value = INFINITY, -INFINITY, NAN
        self.open_all()

    cdef Point new_point(self):
        cdef Point point = Point.__new__(Point)
        space = point.space = Workspace()
        point.x, point.c, point.array = space.empty(self.n), space.reals(self.p), zeros(self.n)
        point.g = reals_of(point.array)
        point.activity, point.terms = space.reals(self.m), space.reals(self.m)
        point.slopes = space.reals(self.constraints.differenced * self.n)
        point.f, point.jacobian = NAN, Rows(self.n) if self.p else None
        return point

    cdef WorkingSet packed(self):
        """The iterate and its step, over the working set."""
        cdef idx k
        if self.working.holds != STEP:
            self.working.gather(self.open_count, self.open, self.here.x, self.here.g)
            for k in range(self.open_count):
                self.working.step[k] = self.step[self.open[k]]
        return self.working

    cdef bint evaluate(self, Point point) except -1:
        """Mend the point and call the functions, unless it is infeasible. Say if all is finite."""
        cdef idx i
        point.f = NAN
        # The array holds a new x, and a limit may end the run before it is called there.
        if self.last_called == point.x:
            self.last_called = NULL
        if not (self.region.mend(point.x) or self.p == 0 and mend_by_projection(
            self.region, point.x, self.limits
        )):
            return False
        copy(self.m, self.region.activity, point.activity)
        copy(self.m, self.region.terms, point.terms)
        self.constraints.verify(point.x)
        self.sample(point.x, &point.f, point, point.c, True)
        for i in range(self.p):
            if not is_finite(point.c[i]):
                return False
        return is_finite(point.f)

    cdef int sample(self, const double* x, double* f, Gradient g, double* c, bint everything) except -1:
        """Values at a feasible x: all of them, or only those that differences need.

        fun comes first, since constraints may read what it stored; but a constraint that is to be
        kept comes before it, and then f is nan where that one fails.
        """
        cdef Constraints constraints = self.constraints
        cdef bint is_guarded = self.keeps_rows
        f[0] = NAN
        if is_guarded and not constraints.reads_state:
            constraints.evaluate(x, c, True)
            if not constraints.keeps(c):
                return 0
        if everything or self.functions.is_differenced or constraints.reads_state:
            f[0] = self.functions.value(x, g)
            self.last_called = x
        else:
            self.limits.check()
            f[0], self.last_called = 0, NULL
        if self.p and not (is_guarded and not constraints.reads_state):
            constraints.evaluate(x, c, everything or is_guarded)
            if is_guarded and not constraints.keeps(c):
                f[0] = NAN
        if self.p == 0:
            self.note(x, f[0])
        return 0

    cdef bint differentiate(self, Point point, const flag* wanted) except -1:
        """The derivatives that the user gives: of f, for the wanted variables or NULL for all, and
        then of the nonlinear rows. Say whether all are finite."""
        cdef Functions functions = self.functions
        cdef Workspace scratch
        cdef idx j, count = 0
        cdef idx* indices
        if functions.has_jac and not functions.is_paired:
            functions.gradient(point.x, point)
        elif not (functions.has_jac or functions.is_differenced):
            scratch = Workspace()
            indices = scratch.indices(self.n)
            for j in range(self.n):
                indices[count] = j
                count += wanted == NULL or wanted[j] == 1
            functions.partials(point.x, count, indices, point.g)
        if not self.differentiate_rows(point):
            return False
        if are_finite(self.n, point.g):
            return True
        for j in range(self.n):
            if self.region.lower[j] == self.region.upper[j] and not is_finite(point.g[j]):
                point.g[j] = 0
        return are_finite(self.n, point.g)

    cdef bint differentiate_rows(self, Point point) except -1:
        if self.p:
            self.constraints.differentiate(point.x, point.slopes, point.jacobian)
        return self.p == 0 or are_finite(point.jacobian.starts[self.p], point.jacobian.value)

    cdef void note(self, const double* x, double f) noexcept:
        """Offer a feasible point as the best so far."""
        if f < self.best_value:
            self.best_value, self.has_best = f, True
            self.unsaved = x
            if not self.is_searching:
                self.save_best()

    cdef void save_best(self) noexcept:
        if self.unsaved:
            copy(self.n, self.unsaved, self.best)
        self.unsaved = NULL

    cdef double violation(self, const double* c, idx i) noexcept:
        return larger(larger(self.constraints.low[i] - c[i], c[i] - self.constraints.high[i]), 0)

    cdef bint is_far(self) noexcept:
        return self.reach() * LOUDEST > self.first_reach

    cdef bint are_rows_drowned(self) noexcept:
        """Whether noise leaves it open that the nonlinear rows hold. The farther x has gone, the less the size
        of their terms excuses."""
        cdef idx i
        if self.p == 0:
            return False
        cdef bint is_endless = self.reach() > ENDLESS * self.first_reach
        cdef double terms, noise, share = 0 if is_endless else CLEAR * EPS if self.is_far() else LOUDEST
        for i in range(self.p):
            noise = self.rows.rounding[self.m + i] if is_endless else self.row_noise[i]
            self.here.jacobian.measure(i, self.here.x, &terms)
            # Differences can inflate the slopes by which a miss has passed for rounding, but not these.
            if self.violation(self.here.c, i) > (
                FLOOR * noise + STRICTNESS * CONTRADICTION * self.row_spread[i] + share * terms
            ) or not (
                noise <= LOUDEST * self.row_spread[i] + share * terms
                or self.constraints.low[i] + CLEAR * noise < self.here.c[i] < self.constraints.high[i] - CLEAR * noise
            ):
                return True
        return False

    cdef double merit(self, Point point) noexcept:
        """Han and Powell's exact penalty function."""
        return point.f + self.penalty(point.c)

    cdef double penalty(self, const double* c) noexcept:
        cdef idx i
        cdef double total = 0
        for i in range(self.p):
            total += self.weight[i] * self.violation(c, i)
        return total

    cdef double lagrangian(self, double f, const double* c) noexcept:
        """Its change from the iterate. The linear rows are left out, as they have no curvature."""
        cdef idx i
        f -= self.here.f
        for i in range(self.p):
            f -= self.multiplier[self.m + i] * (c[i] - self.here.c[i])
        return f

    cdef void lagrangian_change(self, Point before, Point after, double* out) noexcept:
        """The change of its gradient."""
        cdef idx i, j
        for j in range(self.n):
            out[j] = after.g[j] - before.g[j]
        for i in range(self.p):
            if self.multiplier[self.m + i] != 0:
                after.jacobian.accumulate(i, -self.multiplier[self.m + i], out)
                before.jacobian.accumulate(i, self.multiplier[self.m + i], out)

    cdef void find_secant(self, double* scratch) noexcept:
        """From the iterate to the trial point, which is then the one that is packed.

        Under nonlinear rows it borrows a vector.
        """
        cdef WorkingSet working = self.packed()
        cdef Secant secant = self.secant
        cdef idx j, k, count = self.open_count
        cdef double slope = 0
        cdef double* x = self.trial.x
        cdef double* g = self.trial.g
        for k in range(count):
            j = ahead(count, self.open, k)
            prefetch(x + j)
            prefetch(g + j)
            j = self.open[k]
            secant.s[k], secant.y[k] = x[j] - working.x[k], g[j] - working.g[k]
            slope += secant.s[k] * working.g[k]
            working.x[k], working.g[k] = x[j], g[j]
        secant.slope, working.holds = slope, POINT
        secant.after, secant.before, secant.is_altered = g, self.here.g, False
        secant.is_local = self.is_mid_stage and not (self.p or self.is_differenced)
        if self.p:
            self.lagrangian_change(self.here, self.trial, scratch)
            secant.after, secant.before = scratch, NULL
            for k in range(count):
                secant.y[k] = scratch[self.open[k]]
        secant.count, secant.variable, secant.curvature = count, self.open, dot(count, secant.s, secant.y)

    cdef double progress(self) noexcept:
        """How far f has come. From an infeasible start it may have had to rise."""
        return larger(larger(fabs(self.first_value - self.here.f), self.highest_value - self.here.f), 0)

    cdef double yardstick(self) noexcept:
        """What a relative tolerance is a share of: the progress, or the size of f if that is less."""
        return smaller(self.progress(), fabs(self.here.f))

    cdef double variation(self) noexcept:
        """How much the tangent plane varies over the sizes of the variables that are off their bounds."""
        cdef idx j
        cdef double total = 0
        for j in range(self.n):
            total += fabs(self.here.g[j]) * self.region.size(j, self.here.x[j]) * (not self.is_held(self.here.x, j))
        return total

    cdef double rounding_at(self, const double* x) noexcept:
        """The noise that f gains on the way to x, where the tangent plane's terms may cancel."""
        cdef idx j
        cdef double total = 0
        for j in range(self.n):
            total += fabs(self.here.g[j] * (x[j] - self.here.x[j]))
        return EPS * total

    cdef double reach(self) noexcept:
        """The largest entry of x."""
        cdef idx k
        cdef double top = 0
        for k in range(self.open_count):
            top = larger(top, fabs(self.here.x[self.open[k]]))
        return top

    cdef bint is_held(self, const double* x, idx j) noexcept:
        return x[j] == self.region.lower[j] or x[j] == self.region.upper[j]

    cdef idx support(self) noexcept:
        """How many variables are off their bounds."""
        cdef idx k, count = 0
        for k in range(self.open_count):
            count += not self.is_held(self.here.x, self.open[k])
        return count

    cdef void open_all(self) noexcept:
        """If all are open already, they keep their order."""
        cdef idx j, count = 0
        cdef double* lower = self.region.lower
        cdef double* upper = self.region.upper
        self.working.holds = NOTHING
        for j in range(self.n):
            count += lower[j] < upper[j]
        if count > self.open_count:
            self.open_count = count
            count = 0
            for j in range(self.n):
                self.open[count] = j
                count += lower[j] < upper[j]
