"""The proximal bundle method's model (Kiwiel, 1990), for a run that has met a kink."""

from blas_types cimport blas_int
from libc.math cimport INFINITY, fabs, sqrt
from scipy.linalg.cython_lapack cimport dgeqrf

from pvmin._core.linalg.matrix cimport LINEAR, Rows
from pvmin._core.linalg.precision cimport EPS, TINY
from pvmin._core.linalg.vectors cimport axpy, clip, copy, dot, fill, flag, idx, is_finite, larger, scale, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.evaluator cimport Evaluator, Lagrangian, Point, violation_of
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.qp.active_set cimport ActiveSet
from pvmin._core.qp.subproblem cimport FAILED, RELAXED, SOLVED, Step, Subproblem
from pvmin._core.step.cuts cimport OBJECTIVE, Cut, Cuts, bending, value_of
from pvmin._core.step.dense cimport Dense
from pvmin._core.step.linearization cimport Linearization
from pvmin._core.step.metric cimport Metric

# Where f has not yet fallen, or has fallen to 0, this share of its variation stands in for its size.
cdef const double LEAST_SIZE = 1e-3
# Where all the kinks meet at 0, this share of f's size stands in for the terms that cancel.
cdef const double CANCELLED_TERMS = 1e-4
# In units of rounding, the least fall that cuts resolve: from the user's gradients, and from differences.
cdef const double RESOLVED = 100, RESOLVED_BY_DIFFERENCES = 1e4

# In sizes of f: the first reach, one beyond which no valley can hide a fall, and the longest.
cdef const double FIRST_REACH = 0.1, WIDE_REACH = 100, LONGEST_REACH = 1e3
# The diagonal's least weight, at which the factorization keeps half its digits; and its most.
cdef const double LEAST_PRIOR = 1.5e-8, MOST_PRIOR = 1e3
# No variable is taken to matter less, over its size, than this share of the one that matters most.
cdef const double LEAST_SLOPE = 1e-9
# A fit costs as much as several steps, so it waits for a new sample in each so many variables.
cdef const idx VARIABLES_PER_SAMPLE = 10
# Kiwiel's share of the promise that moves x.
cdef const double SERIOUS = 0.1
# The most that the reach grows at once, and the most that it shrinks after so many null steps in a row.
cdef const double MOST_WIDENING = 10, MOST_NARROWING = 5
cdef const idx MANY_NULL_STEPS = 4
# A null step whose cut does not rule it out is tried again this much shorter, down to that length.
cdef const double SHORTENING = 0.15, SHORTEST = 1e-3
# For a concave f, the diagonal keeps a step's downshift near this share of its promise.
cdef const double DOWNSHIFT_SHARE = 0.1

# The epigraph's and the elastic variables need some curvature. With this, their cost doubles after so many times
# the fall that a step can bring, or the row's violation.
cdef const double EPIGRAPH_RANGE = 100, ELASTIC_RANGE = 1e5
# Cuts close in on a row from outside, and would never arrive. So a step aims inside, by as much as costs this share
# of the tolerance, but by no more than that share of the row's scale.
cdef const double INSIDE_COST = 0.25, MOST_INSIDE = 1e-5
# The solves in which the two-sided rows have to find their sides.
cdef const idx SIDE_ROUNDS = 20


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
        self.age = self.n
        return 0

    cdef int reset(self) except -1:
        """The proximal term begins again. The cuts stay."""
        self.reach, self.prior, self.concavity = FIRST_REACH * self.size, 1, 0
        self.promise, self.length, self.age = self.reach, 1, self.n
        return Dense.reset(self)

    cdef int move_to(self, Point at) except -1:
        """Before each solve, with the iterate."""
        self.centre = at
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
        self.size = larger(progress, LEAST_SIZE * smaller(variation, value)) or LEAST_SIZE * variation or value or 1
        self.rounding = EPS * (value + terms + CANCELLED_TERMS * self.size)
        self.cuts.rescale(slopes, self.rounding)
        for i in range(self.p):
            self.rounding += self.owner[i].price * linearization.noise.row[i]
        self.tolerance = larger(
            self.tol * smaller(self.size, larger(value, LEAST_SIZE * smaller(self.size, variation))),
            self.rounding * (RESOLVED_BY_DIFFERENCES if self.evaluator.is_differenced else RESOLVED),
        )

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
        if self.is_widest():
            self.concavity /= MOST_WIDENING
            if self.concavity * self.reach < LEAST_PRIOR * LEAST_PRIOR:
                self.concavity = 0
        self.stretch(clip(LONGEST_REACH * self.size / self.reach, 1, MOST_WIDENING))
        self.prior, self.age = larger(self.prior / MOST_WIDENING, LEAST_PRIOR), self.n

    cdef void cut_at(self, Point sample, double inaccuracy) noexcept:
        """Cut f, and the rows that the sample breaks or that held the last step."""
        cdef Linearization linearization = self.linearization
        cdef idx i
        cdef double multiplier
        self.new_error = self.new_loss = self.new_concavity = 0
        self.age += 1
        if not linearization.is_restoring:
            self.add_cut(OBJECTIVE, sample, inaccuracy)
        for i in range(self.p):
            multiplier = fabs(linearization.lagrangian.multiplier[i])
            self.owner[i].price = larger(multiplier, (self.owner[i].price + multiplier) / 2)
            if linearization.is_restoring:
                self.owner[i].price = linearization.weight[i]
            if multiplier != 0 or violation_of(self.evaluator.constraints, sample.c, i) > 0:
                self.add_cut(i, sample, inaccuracy)

    cdef void add_cut(self, idx i, Point sample, double inaccuracy) noexcept:
        cdef Cut* cut = self.cuts.add(i, sample, inaccuracy)
        cdef double slack, sense = self.owner[i].sense, price = self.owner[i].price
        cdef double error = sense * self.cuts.error(cut, self.centre.x, value_of(i, self.centre), &slack)
        self.cuts.compare(cut, self.centre.x, value_of(i, self.centre))
        self.new_error += price * error
        self.new_loss += price * (self.cuts.downshift(cut, self.centre, sense) - error)
        if price > 0:
            self.new_concavity = larger(self.new_concavity, price * bending(cut, sense)[0])

    cdef void lower_cuts(self, const double* concavity) noexcept:
        """Each has shown that much more."""
        cdef Cut* cut
        cdef idx k
        for k in range(self.cuts.count):
            cut = self.cuts.cut + k
            bending(cut, self.owner[cut.owner].sense)[0] += concavity[k]

    cdef bint has_concavity(self) noexcept:
        cdef Cut* cut
        cdef idx k
        for k in range(self.cuts.count):
            cut = self.cuts.cut + k
            if bending(cut, self.owner[cut.owner].sense)[0]:
                return True
        return False

    cdef int solve(self, Subproblem subproblem, Step step) except -1:
        """A row's cuts hold it from one side only: on both, they would stop the step at each of its kinks."""
        step.gather(subproblem, subproblem.variable)
        for _ in range(SIDE_ROUNDS):
            self.pose(subproblem)
            self.solve_posed(subproblem)
            self.read_solution(subproblem, step)
            if not self.change_sides(subproblem, step):
                break
        else:
            step.status = FAILED
        self.rows.m = subproblem.linear
        self.aggregate = subproblem.with_gradient(self.gradient)
        self.aggregate.rows = self.rows
        return 0

    cdef double room(self, Subproblem subproblem, idx i) noexcept:
        """How far that function may rise, or in the other sense fall. It is negative if the row is missed."""
        if i == OBJECTIVE:
            return 0
        i += subproblem.linear
        return subproblem.rows.above[i] if self.owner[i - subproblem.linear].sense > 0 else -subproblem.rows.below[i]

    cdef int pose(self, Subproblem subproblem) except -1:
        """A curved row stands for itself until it has cuts."""
        cdef Rows given = subproblem.rows, rows = self.rows
        cdef Cut* cut
        cdef idx i, k, row, m = subproblem.linear
        cdef double side, sense, inside = TINY
        cdef double* scales = self.linearization.scales.row
        rows.m = m
        for i in range(self.p):
            rows.add_from(given, m + i, i)
            self.owner[i].has_cuts = False
            inside += self.owner[i].price * scales[i]
        inside = smaller(INSIDE_COST * self.tolerance / inside, MOST_INSIDE)
        copy(rows.m, given.below, rows.below)
        copy(rows.m, given.above, rows.above)
        copy(rows.m, given.rounding, rows.rounding)
        for k in range(self.cuts.count):
            cut, row = self.cuts.cut + k, rows.m
            i, sense = cut.owner, self.owner[cut.owner].sense
            cut.downshift = self.cuts.downshift(cut, self.centre, sense)
            side = self.room(subproblem, i) + cut.downshift
            rows.add_dense(cut.gradient, i)
            rows.below[row], rows.above[row] = -INFINITY, INFINITY
            rows.rounding[row] = self.rounding if i == OBJECTIVE else given.rounding[m + i]
            if cut.is_retired:
                continue
            if i != OBJECTIVE:
                self.owner[i].has_cuts, rows.below[m + i], rows.above[m + i] = True, -INFINITY, INFINITY
                if self.room(subproblem, i) < 0 and rows.starts[row + 1] > rows.starts[row]:
                    side -= smaller(inside * scales[i], (given.above[m + i] - given.below[m + i]) / 4)
            (rows.above if sense > 0 else rows.below)[row] = sense * side
        return 0

    cdef int solve_posed(self, Subproblem subproblem) except -1:
        """After x come the epigraph's variable, and an elastic one for each row that is missed."""
        cdef Rows given = subproblem.rows
        cdef ActiveSet active = self.active
        cdef Workspace scratch = Workspace()
        cdef Cut* cut
        cdef idx i, j, k, row, n = self.n, size = n, m = subproblem.linear
        cdef double miss
        for i in range(OBJECTIVE, self.p):
            self.owner[i].extra = -1
            if (self.owner[i].price > 0 if i == OBJECTIVE else given.penalty[m + i] < INFINITY):
                self.owner[i].extra, size = size, size + 1
        cdef double* cost = scratch.reals(size)
        self.load(active, self.rows, self.rows.m, size - n)
        for j in range(n):
            active.below[j] = subproblem.lower[j & subproblem.mask] - subproblem.x[j]
            active.above[j] = subproblem.upper[j & subproblem.mask] - subproblem.x[j]
        if self.owner[OBJECTIVE].extra >= 0:
            cost[n], active.below[n], active.above[n] = 1, -INFINITY, INFINITY
            active.basis[n * (active.width + 1)] = sqrt(EPIGRAPH_RANGE * self.cuts.count * self.reach)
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
        step.curvature, step.status = self.norm(d) ** 2, SOLVED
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
            cut.idle = 0 if cut.multiplier else cut.idle + 1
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
        """The step's predicted reduction, with what it does for the rows."""
        self.promise = larger(reduction, TINY)

    cdef double agreement(self, Point trial, double length) noexcept:
        """The share of the promise that is left, after what the Lagrangian's model has missed at the trial point."""
        cdef Lagrangian lagrangian = self.linearization.lagrangian
        cdef double missed = lagrangian.change(trial.f - self.centre.f, self.centre.c, trial.c)
        missed -= length * (self.modelled[OBJECTIVE] - dot(self.p, lagrangian.multiplier, self.modelled))
        return 1 - missed / (length * self.promise)

    cdef bint learn(self, Point trial, double length, bint is_accepted, bint is_blocked) noexcept:
        """From what the search has found at that multiple of the step. Say whether it is a serious step."""
        if is_blocked:
            self.stretch(1 / MOST_WIDENING)
        elif is_accepted and self.agreement(trial, length) >= SERIOUS:
            self.after_serious_step(trial, length)
            return True
        else:
            self.after_null_step(trial, length)
        return False

    cdef void after_serious_step(self, Point trial, double length) noexcept:
        """Kiwiel's proximity control: the reach goes to the minimum of the parabola along the step."""
        cdef double factor = 1 / clip(2 * (1 - self.agreement(trial, length)), 1 / MOST_WIDENING, 1)
        if self.length == 1 and factor > 1:
            self.stretch(clip(LONGEST_REACH * self.size / self.reach, 1, factor))
            self.prior, self.concavity = larger(self.prior / factor, LEAST_PRIOR), self.concavity / 2
        self.length, self.null_steps = 1, 0

    cdef void after_null_step(self, Point trial, double length) noexcept:
        """The new cuts should rule the step out. If downshifting undoes that, the next ones are taken nearer."""
        cdef double missed = 1 - smaller(self.agreement(trial, length), 0)
        self.null_steps += 1
        if self.null_steps >= MANY_NULL_STEPS and self.promise < smaller(self.new_error, self.reach):
            self.stretch(1 / smaller(2 * missed, MOST_NARROWING))
            self.null_steps = 1
        if self.new_loss > missed * length * self.promise / 2:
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
