"""The proximal bundle method's model (Kiwiel, 1990), for a run that has met a kink."""

from blas_types cimport blas_int
from libc.math cimport INFINITY, exp2, fabs, sqrt
from scipy.linalg.cython_lapack cimport dgeqrf

from pvmin._core.linalg.matrix cimport LINEAR, Rows
from pvmin._core.linalg.precision cimport EPS, TINY
from pvmin._core.linalg.vectors cimport axpy, clip, copy, dot, fill, flag, idx, is_finite, larger, scale, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.constraints cimport Constraints
from pvmin._core.problem.evaluator cimport Evaluator, Lagrangian, Point, violation_of
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.qp.active_set cimport ActiveSet
from pvmin._core.qp.subproblem cimport FAILED, RELAXED, SOLVED, Step, Subproblem
from pvmin._core.step.cuts cimport BROKEN, CURVED, OBJECTIVE, Cut, Cuts, Segment, bending, value_of
from pvmin._core.step.dense cimport Dense
from pvmin._core.step.linearization cimport Linearization
from pvmin._core.step.metric cimport Metric
from pvmin._core.step.secant cimport Secant

# Where f has not yet fallen, or has fallen to 0, this share of its variation stands in for its size.
cdef const double LEAST_SIZE = 1e-3
# A fall from a dreadful start counts only up to so many times f and its variation.
cdef const double MOST_SIZE = 10
# Where all the kinks meet at 0, this share of f's size stands in for the terms that cancel.
cdef const double CANCELLED_TERMS = 1e-4
# In units of rounding, the least fall that cuts resolve: from the user's gradients, and from differences.
cdef const double RESOLVED = 100, RESOLVED_BY_DIFFERENCES = 1e4
# Cuts close in at a steady rate, and first aim at this share of the tolerance. But a curved valley takes many of them
# to fence in. So the aim doubles after so many futile steps, and so many more for each variable.
cdef const double FIRST_AIM = 0.02, DOUBLING_STEPS = 3, DOUBLING_STEPS_PER_VARIABLE = 0.25
# It grows to so many times the tolerance, but not beyond that share of a value that is clearly not 0.
cdef const double LAST_AIM = 100, LAST_AIM_SHARE = 5e-4

# In sizes of f: the first reach, one beyond which no valley can hide a fall, and the longest.
cdef const double FIRST_REACH = 0.1, WIDE_REACH = 100, LONGEST_REACH = 1e3
# The diagonal's least weight, at which the factorization keeps half its digits; and its most.
cdef const double LEAST_PRIOR = 1.5e-8, MOST_PRIOR = 1e3
# No variable is taken to matter less, over its size, than this share of the one that matters most.
cdef const double LEAST_SLOPE = 1e-9
# A fit costs as much as several steps, so it waits for a new sample in each so many variables.
cdef const idx VARIABLES_PER_SAMPLE = 10
# A change of slope below this share of the slopes is the error of differences.
cdef const double LEAST_CURVATURE = 1e-5
# Kiwiel's share of the promise that moves x.
cdef const double SERIOUS = 0.1
# The most that the reach grows at once, and the most that it shrinks after so many null steps in a row.
cdef const double MOST_WIDENING = 10, MOST_NARROWING = 5
cdef const idx MANY_NULL_STEPS = 4
# Where a step promises too little, the reach grows and the diagonal shrinks by this factor at a time.
cdef const double NOTCH = 4
# So many span the range of doubles.
cdef const idx MOST_NOTCHES = 500
# A null step whose cut does not rule it out is tried again this much shorter, down to that length.
cdef const double SHORTENING = 0.15, SHORTEST = 1e-3
# For a concave f, the diagonal keeps a step's downshift near this share of its promise.
cdef const double DOWNSHIFT_SHARE = 0.1

# The epigraph's and the elastic variables need some curvature. With this, their cost doubles after so many times
# the fall that a step can bring, or the row's violation.
cdef const double EPIGRAPH_RANGE = 100, ELASTIC_RANGE = 1e5
# Cuts close in on a row from outside, and would never arrive. So a step aims inside, by as much as costs this share
# of the tolerance, but by no more than that share of the cut's variation.
cdef const double INSIDE_COST = 0.25, MOST_INSIDE = 1e-5
# The solves in which the two-sided rows have to find their sides. Any choice of sides can only overrate the step.
cdef const idx MOST_SOLVES = 8
# A solution says nothing if the errors of the rows' cuts, at their multipliers, may be this share of f's slopes.
cdef const double CANCELLED = 0.3


cdef class Bundle(Dense):
    """Minimizes the highest of f's cuts plus a proximal term, within the cuts of the curved rows.

    That term is Dikin's ellipsoid of the cuts: within it, none rises by much more than its downshift plus `reach`.
    It is made of gradients alone, so it takes the shape of any valley, in any units.
    """

    def __init__(self, Evaluator evaluator, Metric metric, Linearization linearization, double tol):
        Dense.__init__(self, evaluator, metric)
        cdef Rows linear = evaluator.polyhedron.rows
        cdef idx i, p = evaluator.p
        self.linearization, self.cuts, self.tol, self.p = linearization, Cuts(self.n, p), tol, p
        self.owner, self.modelled = <Owner*>self.space.take((1 + p) * sizeof(Owner)) + 1, self.space.reals(1 + p) + 1
        self.rows, self.gradient = Rows(self.n), self.space.reals(self.n)
        self.secant, self.move, self.change = Secant(self.n), self.space.reals(self.n), self.space.reals(self.n)
        for i in range(evaluator.m):
            self.rows.add_from(linear, i, LINEAR)
        self.rows.ranked, self.rows.is_redundant = linear.ranked, linear.is_redundant

    cdef int begin(self, Point at) except -1:
        """The point's derivatives may straddle a kink. They only shape the metric in which the first cuts are taken."""
        cdef Lagrangian lagrangian = self.linearization.lagrangian
        cdef idx i
        self.centre, self.owner[OBJECTIVE].sense, self.owner[OBJECTIVE].price = at, 1, lagrangian.weight
        for i in range(self.p):
            self.owner[i].sense = -1 if at.c[i] - self.evaluator.constraints.low[i] < (
                self.evaluator.constraints.high[i] - at.c[i]
            ) else 1
        self.measure_scales()
        self.reset()
        self.cut_at(at, 0)
        self.move_to(at)
        self.cuts.clear()
        self.age, self.centre_sample = self.n, self.samples + 1
        if not self.linearization.is_restoring:
            self.quadratic = Dense(self.evaluator, Metric(self.evaluator.polyhedron))
            self.quadratic.rescale(self.size)
        return 0

    cdef int reset(self) except -1:
        """The proximal term begins again. The cuts stay."""
        self.reach, self.prior, self.concavity, self.quadratic = FIRST_REACH * self.size, 1, 0, None
        self.promise, self.length, self.age, self.notches = self.reach, 1, self.n, 0
        return Dense.reset(self)

    cdef int move_to(self, Point at) except -1:
        """Before each solve, with the iterate."""
        if at is not self.centre:
            self.centre, self.centre_sample = at, self.samples
        if VARIABLES_PER_SAMPLE * self.age >= self.n:
            self.fit()
        self.measure_scales()
        return 0

    cdef void measure_scales(self) noexcept:
        """One piece's gradient says little of the others', so the slopes are the metric's."""
        cdef Linearization linearization = self.linearization
        cdef Point at = self.centre
        cdef idx i, j
        cdef double value = fabs(at.f), progress = linearization.scales.progress(at.f), variation, terms = 0
        cdef double* slopes = self.work
        if linearization.is_restoring:
            value = progress = linearization.violation(at.c)
        for j in range(self.n):
            slopes[j] = sqrt(self.own_diagonal[j] * self.reach) if self.reach else fabs(at.g[j])
            terms += slopes[j] * fabs(at.x[j])
        variation = linearization.scales.variation(at.x, slopes)
        cdef double own = linearization.scales.variation(at.x, at.g)
        if own > 0 and not linearization.is_restoring:
            progress = smaller(progress, MOST_SIZE * (value + own))
        self.size = larger(progress, LEAST_SIZE * smaller(variation, value)) or LEAST_SIZE * variation or value or 1
        self.rounding = EPS * (value + terms + CANCELLED_TERMS * self.size)
        self.cuts.rescale(slopes, self.rounding)
        for i in range(self.p):
            self.rounding += self.owner[i].price * linearization.noise.row[i]
        self.tolerance = self.aim(value, self.tol * LEAST_SIZE * smaller(self.size, variation))

    cdef double aim(self, double value, double near_zero) noexcept:
        """The tolerance that is in force. `near_zero` is the one for a value that has fallen to 0."""
        cdef double least = self.rounding * (RESOLVED_BY_DIFFERENCES if self.evaluator.is_differenced else RESOLVED)
        cdef double asked = self.tol * smaller(self.size, value)
        cdef double first = larger(larger(FIRST_AIM * asked, least), near_zero if value <= near_zero else 0)
        cdef double last = LAST_AIM * larger(larger(asked, least), near_zero if value <= LAST_AIM * near_zero else 0)
        if value > last:
            last = clip(LAST_AIM_SHARE * value, last / LAST_AIM, last)
        return smaller(first * exp2(self.futile / (DOUBLING_STEPS + DOUBLING_STEPS_PER_VARIABLE * self.n)), last)

    cdef int fit(self) except -1:
        """The root of the metric is the triangular factor of the weighted cuts, stacked on a diagonal."""
        cdef Polyhedron polyhedron = self.evaluator.polyhedron
        cdef Workspace scratch = Workspace()
        cdef Cut* cut
        cdef idx i, j, k, count = self.cuts.count
        cdef blas_int n = self.n, height = count + n, room = 64 * n, info
        cdef double* matrix = scratch.reals(height * n)
        cdef double* squares = scratch.reals(1 + self.p) + 1
        cdef double* diagonal
        cdef double weight, price, size, total = 0, top = 0
        for k in range(count):
            cut = self.cuts.cut + k
            price = self.owner[cut.owner].price
            if price > 0:
                weight = self.cuts.downshift(cut, self.centre, self.owner[cut.owner].sense)
                weight = self.reach / (self.reach + price * weight)
                squares[cut.owner] += weight * weight
                total = larger(total, squares[cut.owner])
                for j in range(n):
                    matrix[j * height + k] = price * weight * cut.gradient[j]
        total = total or 1
        for j in range(n):
            matrix[j * height + count + j] = sqrt(dot(count, matrix + j * height, matrix + j * height))
            top = larger(top, matrix[j * height + count + j] * polyhedron.size(j, self.centre.x[j]))
        top = top or self.reach * sqrt(total)
        weight = larger(self.prior, smaller(sqrt(self.concavity * self.reach), MOST_PRIOR))
        for j in range(n):
            diagonal, size = matrix + j * height + count + j, polyhedron.size(j, self.centre.x[j]) or 1
            diagonal[0] = weight * larger(diagonal[0] or top / size, LEAST_SLOPE * top / size)
        dgeqrf(&height, &n, matrix, &height, scratch.reals(n), scratch.reals(room), &room, &info)
        weight = 1 / sqrt(total * self.reach)
        fill(n * self.width, 0, self.root)
        for i in range(n):
            for j in range(i, n):
                self.root[i * self.width + j] = weight * matrix[j * height + i]
        self.is_settled, self.is_stale, self.age = True, True, 0
        return self.refresh()

    cdef void stretch(self, double factor) noexcept:
        """Let steps gain that many times as much."""
        self.reach *= factor
        scale(self.n * self.width, 1 / sqrt(factor), self.root)
        scale(self.n * self.width, sqrt(factor), self.inverse)
        scale(self.n, 1 / factor, self.own_diagonal)

    cdef bint is_widest(self) noexcept:
        """Whether the proximal term reaches far beyond the fall so far, along any valley."""
        return self.reach >= WIDE_REACH * self.size and self.prior == LEAST_PRIOR

    cdef void widen(self) noexcept:
        """The step promises too little. What guards against concavity goes last."""
        if self.notches == 0:
            self.proven_reach, self.proven_prior = self.reach, self.prior
        if self.is_widest():
            self.concavity /= MOST_WIDENING
            if self.concavity * self.reach < LEAST_PRIOR * LEAST_PRIOR:
                self.concavity = 0
        self.set_notches(self.notches + 1)

    cdef void set_notches(self, idx notches) noexcept:
        cdef double factor = NOTCH ** min(notches, MOST_NOTCHES)
        cdef double reach = clip(LONGEST_REACH * self.size, self.proven_reach, factor * self.proven_reach)
        self.stretch(reach / self.reach)
        self.notches, self.prior, self.age = notches, larger(self.proven_prior / factor, LEAST_PRIOR), self.n

    cdef int narrow_to(self, idx notches) except -1:
        """At once, for differences."""
        if notches < self.notches:
            self.set_notches(notches)
            self.fit()
        return 0

    cdef int cut_at(self, Point sample, double inaccuracy) except -1:
        """Cut f, and the rows that the sample breaks or that held the last step."""
        cdef Linearization linearization = self.linearization
        cdef idx i
        cdef double multiplier
        cdef bint is_broken
        self.new_error = self.new_loss = self.new_concavity = 0
        self.age, self.samples = self.age + 1, self.samples + 1
        fill(self.n, 0, self.move)
        fill(self.n, 0, self.change)
        if not linearization.is_restoring:
            self.add_cut(OBJECTIVE, sample, inaccuracy)
        for i in range(self.p):
            multiplier = fabs(linearization.lagrangian.multiplier[i])
            is_broken = violation_of(self.evaluator.constraints, sample.c, i) > 0
            if linearization.is_restoring:
                self.owner[i].price = linearization.weight[i]
            elif multiplier != 0 or not is_broken:
                self.owner[i].price = larger(multiplier, (self.owner[i].price + multiplier) / 2)
            if multiplier != 0 or is_broken:
                self.add_cut(i, sample, inaccuracy)
        return 0 if self.quadratic is None else self.learn_curvature()

    cdef void add_cut(self, idx i, Point sample, double inaccuracy) noexcept:
        cdef Cut* cut = self.cuts.add(i, sample, self.samples, inaccuracy)
        cdef Cut* before = self.cuts.predecessor(cut)
        cdef double slack, sense = self.owner[i].sense, price = self.owner[i].price
        cdef double error = sense * self.cuts.error(cut, self.centre.x, value_of(i, self.centre), &slack)
        self.cuts.compare(cut, self.centre.x, value_of(i, self.centre))
        self.new_error += price * error
        self.new_loss += price * (self.cuts.downshift(cut, self.centre, sense) - error)
        if price > 0:
            self.new_concavity = larger(self.new_concavity, price * bending(cut, sense)[0])
        if before == NULL:
            return
        cdef Segment segment = self.cuts.between(before, cut)
        # Only from a feasible point: from outside, a row that is clipped where it holds looks smooth.
        self.smooth_samples += segment == CURVED and i == OBJECTIVE and (
            self.linearization.is_feasible or self.linearization.violation(sample.c) == 0
        )
        if segment == BROKEN:
            self.has_met_kink = True
            self.smooth_samples, self.quadratic = 0, None if i == OBJECTIVE else self.quadratic
            return
        cdef double weight = 1 if i == OBJECTIVE else -self.linearization.lagrangian.multiplier[i]
        axpy(self.n, weight, cut.gradient, self.change)
        axpy(self.n, -weight, before.gradient, self.change)
        copy(self.n, cut.point, self.move)
        axpy(self.n, -1, before.point, self.move)

    cdef int learn_curvature(self) except -1:
        """That of the functions which were smooth between the last two samples, if it shows above their errors."""
        cdef Dense quadratic = self.quadratic
        cdef Secant secant = self.secant
        cdef double moved = 0
        cdef idx j
        if self.aggregate is None:
            return 0
        secant.load(self.aggregate.count, self.aggregate.variable, self.move, self.change)
        for j in range(self.n):
            moved += self.cuts.slopes[j] * fabs(self.move[j])
        if secant.curvature > LEAST_CURVATURE * moved:
            quadratic.refresh()
            quadratic.metric.learn(secant, secant.y, secant.curvature, quadratic.norm(self.move) ** 2)
            quadratic.absorb(secant)
        return 0

    cdef Dense proximal_term(self):
        return self if self.quadratic is None or self.quadratic.secants.count == 0 else self.quadratic

    cdef void lower_cuts(self, const double* concavity) noexcept:
        """Each has shown that much more."""
        cdef Cut* cut
        cdef idx k
        for k in range(self.cuts.count):
            cut = self.cuts.cut + k
            bending(cut, self.owner[cut.owner].sense)[0] += concavity[k]

    cdef bint is_doubtful(self, Cut* cut) noexcept:
        """Whether it is from a concave stretch; or from differences of f, whose errors matter along a valley."""
        return bending(cut, self.owner[cut.owner].sense)[0] > 0 or cut.owner == OBJECTIVE and cut.inaccuracy > 0

    cdef int solve(self, Subproblem subproblem, Step step) except -1:
        """A row's cuts hold it from one side only: on both, they would stop the step at each of its kinks."""
        step.gather(subproblem, subproblem.variable)
        cdef bint is_lenient = False
        for attempt in range(MOST_SOLVES):
            self.pose(subproblem, is_lenient)
            self.solve_posed(subproblem)
            self.read_solution(subproblem, step)
            if step.status == RELAXED and self.evaluator.is_differenced and not is_lenient:
                is_lenient = True
            elif attempt + 1 == MOST_SOLVES or not self.change_sides(subproblem, step):
                break
        if self.is_cancelled():
            step.status = FAILED
        self.rows.m = subproblem.linear
        self.aggregate = subproblem.with_gradient(self.gradient)
        self.aggregate.rows = self.rows
        return 0

    cdef double room(self, Subproblem subproblem, idx i) noexcept:
        """How far that function may rise, or in the other sense fall. It is negative if the row is missed."""
        if i == OBJECTIVE:
            return 0
        cdef Constraints constraints = self.evaluator.constraints
        cdef double c = self.centre.c[i]
        cdef double room = constraints.high[i] - c if self.owner[i].sense > 0 else c - constraints.low[i]
        return 0 if -subproblem.rows.rounding[subproblem.linear + i] <= room < 0 else room

    cdef int pose(self, Subproblem subproblem, bint is_lenient) except -1:
        """A curved row stands for itself until it has cuts. Inexact ones can shut out a set that has no interior;
        leniency lowers them by what they may be off."""
        cdef Rows given = subproblem.rows, rows = self.rows
        cdef Cut* cut
        cdef idx i, k, row, m = subproblem.linear
        cdef double side, sense, slack, inside
        rows.m = m
        for i in range(self.p):
            rows.add_from(given, m + i, i)
            self.owner[i].has_cuts = False
        copy(rows.m, given.below, rows.below)
        copy(rows.m, given.above, rows.above)
        copy(rows.m, given.rounding, rows.rounding)
        for k in range(self.cuts.count):
            cut, row = self.cuts.cut + k, rows.m
            i, sense = cut.owner, self.owner[cut.owner].sense
            cut.downshift = self.cuts.downshift(cut, self.centre, sense)
            if is_lenient and self.room(subproblem, i) < 0:
                self.cuts.error(cut, self.centre.x, 0, &slack)
                cut.downshift += smaller(slack, -self.room(subproblem, i))
            side = self.room(subproblem, i) + cut.downshift
            rows.add_dense(cut.gradient, i)
            rows.below[row], rows.above[row] = -INFINITY, INFINITY
            rows.rounding[row] = self.rounding if i == OBJECTIVE else given.rounding[m + i]
            if cut.is_retired:
                continue
            if i != OBJECTIVE:
                self.owner[i].has_cuts, rows.below[m + i], rows.above[m + i] = True, -INFINITY, INFINITY
                if self.room(subproblem, i) < 0:
                    inside = smaller(
                        INSIDE_COST * self.tolerance / (self.p * self.owner[i].price + TINY),
                        MOST_INSIDE * self.linearization.scales.variation(self.centre.x, cut.gradient),
                    )
                    side -= smaller(inside, (given.above[m + i] - given.below[m + i]) / 4)
            (rows.above if sense > 0 else rows.below)[row] = sense * side
        return 0

    cdef int solve_posed(self, Subproblem subproblem) except -1:
        """After x come the epigraph's variable, and an elastic one for each row that is missed."""
        cdef Rows given = subproblem.rows
        cdef ActiveSet active = self.active
        cdef Workspace scratch = Workspace()
        cdef Cut* cut
        cdef idx i, j, k, row, n = self.n, size = n, m = subproblem.linear
        cdef double miss, fall = self.cuts.count * larger(self.reach, self.size)
        for i in range(OBJECTIVE, self.p):
            self.owner[i].extra = -1
            if (self.owner[i].price > 0 if i == OBJECTIVE else given.penalty[m + i] < INFINITY):
                self.owner[i].extra, size = size, size + 1
        cdef double* cost = scratch.reals(size)
        self.proximal_term().load(active, self.rows, self.rows.m, size - n)
        for j in range(n):
            active.below[j] = subproblem.lower[j & subproblem.mask] - subproblem.x[j]
            active.above[j] = subproblem.upper[j & subproblem.mask] - subproblem.x[j]
        if self.owner[OBJECTIVE].extra >= 0:
            cost[n], active.below[n], active.above[n] = 1, -INFINITY, INFINITY
            active.basis[n * (active.width + 1)] = sqrt(EPIGRAPH_RANGE * fall)
        for i in range(self.p):
            k = self.owner[i].extra
            if k >= 0:
                miss = clip(0, given.below[m + i], given.above[m + i])
                cost[k], active.below[k], active.above[k], active.watched[k] = given.penalty[m + i], 0, INFINITY, 1
                active.extra[m + i], active.extra_value[m + i] = k, 1 if miss > 0 else -1
                miss = fabs(miss) + given.rounding[m + i]
                active.basis[k * (active.width + 1)] = sqrt(ELASTIC_RANGE * miss / cost[k])
        for k in range(self.cuts.count):
            cut, row = self.cuts.cut + k, m + self.p + k
            active.extra[row], active.extra_value[row] = self.owner[cut.owner].extra, -self.owner[cut.owner].sense
            active.watched[size + row] = <flag>active.extra_value[row] if cut.idle == 0 else 0
        active.solve(cost, True)
        return 0

    cdef int read_solution(self, Subproblem subproblem, Step step) except -1:
        """The multipliers of a function's cuts add up to its own, and weigh them into the aggregate cut."""
        cdef ActiveSet active = self.active
        cdef Rows rows = self.rows
        cdef Cut* cut
        cdef idx i, j, k, n = self.n, m = subproblem.linear
        cdef double sense, change, total = 0
        cdef double* multiplier = active.multiplier + active.size
        cdef double* d = active.step
        for j in range(n):
            d[j] = clip(d[j], active.below[j], active.above[j])
        for k in range(step.count):
            step.d[k], step.product[k] = d[step.variable[k]], 0
        step.curvature, step.status = self.proximal_term().norm(d) ** 2, SOLVED
        # The curvature of the epigraph's variable leaves f a weight that is not quite 1.
        for k in range(self.cuts.count):
            if self.cuts.cut[k].owner == OBJECTIVE:
                total -= multiplier[m + self.p + k]
        scale(rows.m, 1 / total if total > 0 else 1, multiplier)
        copy(m + self.p, multiplier, step.multiplier)
        fill(n, 0, self.gradient)
        self.modelled[OBJECTIVE] = 0 if self.linearization.is_restoring else -INFINITY
        self.aggregate_error = self.linearization.violation(self.centre.c) if self.linearization.is_restoring else 0
        for i in range(self.p):
            self.modelled[i] = -self.owner[i].sense * INFINITY if self.owner[i].has_cuts else rows.times(m + i, d)
            if multiplier[m + i] != 0:
                rows.accumulate(m + i, -multiplier[m + i], self.gradient)
                self.aggregate_error -= multiplier[m + i] * (rows.below if multiplier[m + i] > 0 else rows.above)[m + i]
            if self.owner[i].extra >= 0 and d[self.owner[i].extra] > 0:
                step.status = RELAXED
        for k in range(self.cuts.count):
            cut = self.cuts.cut + k
            i, sense = cut.owner, self.owner[cut.owner].sense
            cut.multiplier = fabs(multiplier[m + self.p + k])
            cut.idle = 0 if cut.multiplier else 1 if cut.sample == self.centre_sample else cut.idle + 1
            if not cut.is_retired:
                change = sense * dot(n, cut.gradient, d) - cut.downshift
                self.modelled[i] = sense * larger(sense * self.modelled[i], change)
            if cut.multiplier:
                axpy(n, sense * cut.multiplier, cut.gradient, self.gradient)
                self.aggregate_error += cut.multiplier * (self.room(subproblem, i) + cut.downshift)
                if i != OBJECTIVE:
                    step.multiplier[m + i] -= sense * cut.multiplier
        step.slope = self.modelled[OBJECTIVE]
        step.reduction = -step.slope
        if active.conflict >= 0 or not is_finite(step.slope + step.curvature):
            step.status = FAILED
        return 0

    cdef bint is_cancelled(self) noexcept:
        """Cuts that depend on one another look independent by their errors, and then excuse any gradient of f."""
        cdef Cut* cut
        cdef idx k
        cdef double variation, of_f = self.tolerance, errors = 0
        for k in range(self.cuts.count):
            cut = self.cuts.cut + k
            if cut.multiplier:
                variation = cut.multiplier * self.linearization.scales.variation(self.centre.x, cut.gradient)
                if cut.owner == OBJECTIVE:
                    of_f += variation
                else:
                    errors += cut.inaccuracy * variation
        return errors > CANCELLED * of_f and not self.linearization.is_restoring

    cdef bint change_sides(self, Subproblem subproblem, Step step) noexcept:
        """A row that does not hold the step, and ends beyond its other side, is to be held there. Say if one was."""
        cdef Rows given = subproblem.rows
        cdef idx i, row
        cdef bint is_changed = False
        for i in range(self.p):
            row = subproblem.linear + i
            if self.owner[i].has_cuts and step.multiplier[row] == 0 and given.rounding[row] < (
                given.below[row] - self.modelled[i] if self.owner[i].sense > 0 else self.modelled[i] - given.above[row]
            ):
                self.owner[i].sense, is_changed = -self.owner[i].sense, True
        return is_changed

    cdef void expect(self, double reduction) noexcept:
        """The step's predicted reduction, with what it does for the rows. One that only meets them may lose."""
        self.promise = larger(reduction, self.tolerance)
        # What is left to do, only cuts can certify.
        if reduction <= self.tolerance:
            self.quadratic = None

    cdef bint learn(self, Point trial, double length, bint is_accepted, bint is_blocked) noexcept:
        """From what the search has found at that multiple of the step. Say whether it is a serious step."""
        cdef Lagrangian lagrangian = self.linearization.lagrangian
        cdef double predicted = length * (dot(self.p, lagrangian.multiplier, self.modelled) - self.modelled[OBJECTIVE])
        cdef double missed = predicted + lagrangian.change(trial.f - self.centre.f, self.centre.c, trial.c)
        predicted = larger(predicted, TINY)
        self.futile += 1
        if is_blocked:
            self.quadratic, self.notches = None, 0
            self.stretch(1 / MOST_WIDENING)
        elif is_accepted and missed <= (1 - SERIOUS) * length * self.promise:
            self.after_serious_step(predicted, missed)
            return True
        else:
            self.after_null_step(predicted, larger(missed, predicted))
        return False

    cdef void after_serious_step(self, double predicted, double missed) noexcept:
        """Kiwiel's proximity control: the reach goes to the minimum of the Lagrangian's parabola along the step."""
        cdef double factor = 1 / clip(2 * missed / predicted, 1 / MOST_WIDENING, 1)
        self.gained += predicted - missed
        if self.gained > self.tolerance:
            self.futile, self.gained, self.notches = 0, 0, 0
        if self.notches:
            self.set_notches(self.notches - 1)
        elif self.length == 1 and factor > 1:
            self.stretch(clip(LONGEST_REACH * self.size / self.reach, 1, factor))
            self.prior, self.concavity = larger(self.prior / factor, LEAST_PRIOR), self.concavity / 2
        self.length, self.null_steps = 1, 0

    cdef void after_null_step(self, double predicted, double missed) noexcept:
        """The new cuts should rule the step out. If downshifting undoes that, the next ones are taken nearer."""
        self.null_steps += 1
        if self.notches:
            self.set_notches(self.notches - 1)
        elif self.null_steps >= MANY_NULL_STEPS and predicted < smaller(self.new_error, self.reach):
            self.stretch(1 / smaller(2 * missed / predicted, MOST_NARROWING))
            self.null_steps = 1
        if self.new_loss > missed / 2:
            self.concavity = larger(self.concavity, smaller(self.new_concavity, DOWNSHIFT_SHARE / self.promise))
            self.length *= SHORTENING
            if self.length > SHORTEST:
                return
        if self.length < 1:
            self.stretch(0.5)
        self.length = 1

    cdef void aggregate_gradient(self, double* out) noexcept:
        """That of f alone."""
        cdef Cut* cut
        cdef idx k
        fill(self.n, 0, out)
        for k in range(self.cuts.count):
            cut = self.cuts.cut + k
            if cut.owner == OBJECTIVE:
                axpy(self.n, cut.multiplier, cut.gradient, out)
