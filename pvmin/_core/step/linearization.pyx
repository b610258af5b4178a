"""Posing the subproblem at a point. A curved row is an elastic linear one that is renewed at each step
(Fletcher's Sl1QP)."""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.precision cimport EPS, TINY
from pvmin._core.linalg.vectors cimport clip, fill, idx, larger, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.evaluator cimport Evaluator, Lagrangian, Point, violation_of
from pvmin._core.problem.magnitudes cimport Noise, Scales
from pvmin._core.qp.subproblem cimport RELAXED, Step, Subproblem

# A row's penalty, in what f could gain by the move that meets the row.
cdef const double PENALTY = 100
# A relaxed step has to close this share of the violation. The penalties rise by that factor until it does, up to a
# limit.
cdef const double LEAST_CLOSED = 0.1, PENALTY_GROWTH = 30, MOST_RAISED = 1e4
# With each step, f's variation at earlier points counts for this share of what it did.
cdef const double FADING = 0.3
# Slopes that one step has cut to this share of what they were are no larger than the error of differences.
cdef const double LOST_SLOPE = 1e-5
# The first step of a mode aims at this share of f's variation, or at so many times the violation.
cdef const double FIRST_FALL = 0.1, OVERREACH = 2
# In sizes of x. A row that seems farther away has next to no slope here, and tells nothing of the way.
cdef const double LONGEST_WAY = 1e4
# A curved row holds if it misses by this share of its terms, or by so many times its noise.
cdef const double ALLOWED_MISS = 1e-9, ALLOWED_NOISE = 4
# Measured noise excuses a row up to this share of its size. More may be its own shape, seen over too long a ray.
cdef const double LOUDEST_ROW = 1e-5
# Where x is 0 a row has no terms. This share of its variation over the typical x stands in for them.
cdef const double LEAST_TERMS = 1e-3
# A step meets a row if it misses by this share of its product's terms.
cdef const double STEP_ROUNDING = 1e-11
# A row that is to be kept is aimed at from inside: by so many times its noise, and in a correction by this factor.
cdef const double KEPT_MARGIN = 4, KEPT_OVERSHOOT = 1.1


cdef class Linearization:
    def __init__(self, Evaluator evaluator, Lagrangian lagrangian, Noise noise, Scales scales):
        self.polyhedron, self.constraints = evaluator.polyhedron, evaluator.constraints
        self.lagrangian, self.noise, self.scales, self.space = lagrangian, noise, scales, Workspace()
        self.n, self.m, self.p, self.is_feasible = evaluator.n, evaluator.m, evaluator.p, True
        self.raised, self.earlier_scale = 1, self.space.reals(self.p)
        self.weight, self.gradient = self.space.reals(self.p), self.space.reals(self.n if self.p else 0)

    cdef int pose(self, Point at, Subproblem subproblem) except -1:
        """All but the working set."""
        cdef Rows rows = self.polyhedron.rows
        cdef idx i
        subproblem.n, subproblem.x, subproblem.g, subproblem.noise = self.n, at.x, at.g, self.noise.level
        subproblem.lower, subproblem.upper = self.polyhedron.lower, self.polyhedron.upper
        subproblem.unit, subproblem.mask = self.polyhedron.unit, self.polyhedron.mask
        subproblem.rows, subproblem.linear, rows.m = rows, self.m, self.m
        self.polyhedron.set_sides(at.activity, at.terms)
        # What a linear row misses at a feasible point is rounding, which a degenerate face may not undo.
        for i in range(self.m):
            if self.polyhedron.low[i] == self.polyhedron.high[i]:
                rows.below[i] = rows.above[i] = 0
            rows.below[i], rows.above[i] = smaller(rows.below[i], 0), larger(rows.above[i], 0)
        if self.p == 0:
            return 0
        self.scales.measure_rows(at)
        self.noise.estimate_rows(at)
        cdef double variation = self.scales.variation(at.x, at.g)
        if self.least_variation == 0:
            # The start may be f's own minimum, where its slopes are rounding.
            self.least_variation = (larger(variation / PENALTY, sqrt(EPS) * fabs(at.f)) if variation > 0 else 0) or (
                larger(fabs(at.f), 1) / PENALTY
            )
        if self.is_restoring:
            fill(self.n, 0, self.gradient)
            subproblem.g = self.gradient
        for i in range(self.p):
            rows.add_from(at.jacobian, i, i)
            if self.weight[i] == 0 and self.scale(at, i) > 0:
                self.weight[i] = 1 / self.scale(at, i)
            self.pose_curved(at, i, larger(variation, self.least_variation))
        self.is_feasible = self.holds_at(at)
        return 0

    cdef void pose_curved(self, Point at, idx i, double variation) noexcept:
        cdef Rows rows = self.polyhedron.rows
        cdef idx row = self.m + i
        cdef double low = self.constraints.low[i], high = self.constraints.high[i], rounding = self.noise.row[i]
        cdef double margin = (
            smaller(KEPT_MARGIN * rounding, (high - low) / 2) if self.constraints.keep_feasible[i] else 0
        )
        rows.rounding[row], rows.below[row], rows.above[row] = rounding, low - at.c[i] + margin, high - at.c[i] - margin
        cdef double miss = clip(0, rows.below[row], rows.above[row])
        if self.has_lost_slope(at, i):
            rows.below[row], rows.above[row] = -INFINITY, INFINITY
        elif fabs(miss) <= rounding and margin == 0:
            rows.below[row], rows.above[row] = rows.below[row] - miss, rows.above[row] - miss
        elif self.is_restoring and miss != 0:
            rows.penalty[row] = self.weight[i]
        elif miss != 0:
            rows.penalty[row] = self.raised * PENALTY * variation / larger(self.scales.row[i], fabs(miss))

    cdef void pose_tangent(self, Point at, Subproblem subproblem) noexcept:
        """Pose again, for probes, which correct no violation. x is taken to be on a row that it misses, or that
        it clears by rounding, or by less than f could show. But in restoration, one that is clearly missed goes into
        the gradient at its multiplier."""
        cdef Rows rows = self.polyhedron.rows
        cdef idx i, row
        cdef double miss, nearer
        for i in range(self.p):
            row = self.m + i
            miss = clip(0, rows.below[row], rows.above[row])
            if self.is_restoring and fabs(miss) > self.tolerance(i):
                rows.accumulate(row, -self.lagrangian.multiplier[i], self.gradient)
                rows.below[row], rows.above[row] = -INFINITY, INFINITY
            else:
                nearer = rows.below[row] if -rows.below[row] < rows.above[row] else rows.above[row]
                if fabs(nearer) <= ALLOWED_NOISE * self.noise.row[i] or (
                    0 < fabs(nearer * self.lagrangian.multiplier[i]) <= self.noise.shown()
                ):
                    miss = nearer
                rows.below[row], rows.above[row] = rows.below[row] - miss, rows.above[row] - miss
            rows.penalty[row] = INFINITY

    cdef bint has_lost_slope(self, Point at, idx i) noexcept:
        """Whether the row holds, and its slopes have dropped to their own error, as a product's where two
        factors are 0."""
        return self.scales.row[i] < LOST_SLOPE * self.earlier_scale[i] and (
            violation_of(self.constraints, at.c, i) <= EPS * self.earlier_scale[i]
        )

    cdef double first_level(self, Point at, const double* shape) except? -1:
        """For a diagonal model of that shape, when a mode begins. In restoration it gives Polyak's step."""
        cdef Workspace scratch = Workspace()
        cdef idx i, j
        cdef double* g = at.g
        cdef double slopes = 0, sizes = 0
        cdef double fall = FIRST_FALL * larger(self.scales.variation(at.x, at.g), self.least_variation)
        if self.is_restoring:
            g, fall = scratch.reals(self.n), OVERREACH * self.violation(at.c)
            for i in range(self.p):
                if violation_of(self.constraints, at.c, i) > 0:
                    at.jacobian.accumulate(i, self.weight[i] * (1 if at.c[i] > self.constraints.high[i] else -1), g)
        for j in range(self.n):
            slopes += g[j] * g[j] / shape[j]
            sizes += shape[j] * self.polyhedron.size(j, at.x[j]) ** 2
        return slopes / fall if slopes > 0 else fall / sizes

    cdef bint holds_at(self, Point at) noexcept:
        """By the scales of the point that was last posed."""
        cdef idx i
        for i in range(self.p):
            if not violation_of(self.constraints, at.c, i) <= self.tolerance(i):
                return False
        return True

    cdef void shift(self, Point at, Point trial, double length) noexcept:
        """Pose again, with each row moved by what its curvature adds over a whole step, as the trial point shows."""
        cdef Rows rows = self.polyhedron.rows
        cdef idx i, row
        cdef double added, variation = larger(self.scales.variation(at.x, at.g), self.least_variation)
        for i in range(self.p):
            row = self.m + i
            self.pose_curved(at, i, variation)
            added = trial.c[i] - at.c[i] - (rows.times(row, trial.x) - rows.times(row, at.x))
            added *= (KEPT_OVERSHOOT if self.constraints.keep_feasible[i] else 1) / (length * length)
            if fabs(added) < INFINITY:
                rows.below[row], rows.above[row] = rows.below[row] - added, rows.above[row] - added
                if clip(0, rows.below[row], rows.above[row]) == 0:
                    rows.penalty[row] = INFINITY

    cdef int assess(self, Step step, const double* modelled=NULL) except -1:
        """After a solve: price the Lagrangian, and add to the predicted reduction what the step does for the rows.
        `modelled` is their change, if the solver knows more of them than their linearization."""
        if self.p == 0:
            return 0
        cdef Rows rows = self.polyhedron.rows
        cdef Workspace scratch = Workspace()
        cdef idx i, row
        cdef double miss, left, moved, terms
        cdef double* d = scratch.empty(self.n)
        step.expand(1, d)
        self.lagrangian.reprice(not self.is_restoring, step.multiplier + self.m)
        self.predicted = self.worth = 0
        for i in range(self.p):
            row = self.m + i
            miss = fabs(clip(0, rows.below[row], rows.above[row]))
            if miss > 0:
                moved = rows.measure(row, d, &terms)
                moved = modelled[i] if modelled else moved
                left = fabs(clip(moved, rows.below[row], rows.above[row]) - moved)
                left = left if left > STEP_ROUNDING * terms + rows.rounding[row] else 0
                self.predicted += self.weight[i] * left
                self.worth += (self.weight[i] if self.is_restoring else 2 * fabs(step.multiplier[row])) * (miss - left)
        step.reduction = larger(step.reduction + self.worth, step.curvature / 2)
        return 0

    cdef double tolerance(self, idx i) noexcept:
        cdef double size = smaller(self.scales.row[i], self.scales.row_terms[i] + LEAST_TERMS * self.scales.row[i])
        cdef double excess = larger(self.noise.measured[1 + i] - LOUDEST_ROW * size, 0)
        cdef double jump = smaller(self.noise.small_jump(1 + i, size), LOUDEST_ROW * self.scales.row_terms[i])
        return ALLOWED_MISS * size + jump + ALLOWED_NOISE * (self.noise.row[i] - excess)

    cdef double scale(self, Point at, idx i) noexcept:
        """How much a row varies: by its tangent, or at least on the way to its nearer side."""
        cdef double way = smaller(fabs(at.c[i] - self.constraints.low[i]), fabs(at.c[i] - self.constraints.high[i]))
        way = larger(self.scales.row[i], way)
        return way if way > TINY else 0

    cdef double violation(self, const double* c) noexcept:
        cdef idx i
        cdef double total = 0
        for i in range(self.p):
            total += self.weight[i] * violation_of(self.constraints, c, i)
        return total

    cdef double violation_noise(self, const double* c) noexcept:
        """A row that holds with room to spare adds none."""
        cdef idx i
        cdef double total = TINY
        for i in range(self.p):
            if smaller(c[i] - self.constraints.low[i], self.constraints.high[i] - c[i]) <= self.noise.row[i]:
                total += self.weight[i] * self.noise.row[i]
        return total

    cdef bint falls_short(self, Point at, Step step) noexcept:
        """Whether rows have given way to f so far that the step does little for them (Byrd, Nocedal and Waltz,
        2008)."""
        if step.status != RELAXED or self.is_restoring:
            return False
        return self.predicted > (1 - LEAST_CLOSED) * self.violation(at.c) + self.violation_noise(at.c)

    cdef bint raise_penalties(self) noexcept:
        """Say whether they could still rise."""
        if self.raised >= MOST_RAISED:
            return False
        self.raised *= PENALTY_GROWTH
        return True

    cdef void move_on(self, Point at) noexcept:
        """A step leaves the point."""
        cdef idx i
        cdef double variation = self.scales.variation(at.x, at.g)
        for i in range(self.p):
            if not self.has_lost_slope(at, i):
                self.earlier_scale[i] = self.scales.row[i]
        if variation > 0:
            self.least_variation = smaller(self.least_variation, larger(variation, FADING * self.least_variation))

    cdef void reweigh(self, Point at) noexcept:
        """By the scales at the point that was last posed. Restoration may have to move x by many times its size,
        and then each row counts by how much it varies on that way."""
        cdef idx i
        cdef double way = 1
        for i in range(self.p):
            if self.is_restoring and self.scales.row[i] > 0:
                way = clip(violation_of(self.constraints, at.c, i) / self.scales.row[i], way, LONGEST_WAY)
        for i in range(self.p):
            if self.scale(at, i) > 0:
                self.weight[i] = 1 / larger(self.scale(at, i), way * self.scales.row[i])

    cdef void set_restoring(self, bint is_restoring) noexcept:
        self.is_restoring, self.raised = is_restoring, 1
        fill(self.p, 0, self.lagrangian.multiplier)
        self.lagrangian.reprice(not is_restoring, self.lagrangian.multiplier)
