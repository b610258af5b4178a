"""The interior phase: a primal-dual barrier method that finds the face of a large problem.

It follows Waechter and Biegler (2006), with a funnel for their filter. Bounds and linear rows hold throughout, so
only the curved rows can be missed. It proposes steps, and gives no verdict.
"""

from libc.math cimport INFINITY, fabs, log, sqrt

from pvmin._core.linalg.matrix cimport LINEAR, Rows
from pvmin._core.linalg.precision cimport EPS
from pvmin._core.linalg.vectors cimport absolute_dot, axpy, clip, copy, dot, idx, indices_of, larger, reals_of, smaller
from pvmin._core.linalg.workspace cimport Workspace, contiguous, new_indices, to_array
from pvmin._core.method.run cimport Run
from pvmin._core.problem.colouring cimport colour_columns
from pvmin._core.problem.evaluator cimport FOR_STEP, Evaluator, Point
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.qp.barrier cimport Barrier, RelativeInterior
from pvmin._core.qp.subproblem cimport Step
from pvmin._core.step.sizes cimport NO_RANGE, TOUCHING, has_no_range, measure_sizes

from pvmin._core.step.newton import FaceNewton
from pvmin._core.step.row_hessians import RowHessians
from pvmin._core.step.sparse_model import SparseModel

# The barrier parameter, as a share of the level: the first; and the last, at which a firmly held slack is rounding.
cdef const double FIRST_MU = 1e-2, LAST_MU = 1e-17
# It falls once the errors are within so many times it, or below that share of the level: by this factor at least,
# and in the end superlinearly.
cdef const double CENTRED = 100.0, LEAST_ERROR = 1e-9, MU_FALL = 0.1
# And only after a step of this length. A short one shows that the iterate is far from the central path.
cdef const double LONG_STEP = 0.3
# The face is found once no slack times its price is above this share of the level.
cdef const double LAST_PRODUCT = 1e-14
# Among those errors, a row that is missed by its size counts for this share of the level.
cdef const double WORTH_OF_MISS = 1e-2
# With each step, the slopes at earlier points count for this share of what they did.
cdef const double FADING = 0.5
# A slack with no other side is dragged back, or the barrier could drive it off for ever. The two balance at so many
# times its first size.
cdef const double FARTHEST_SLACK = 100.0
# The fraction to the boundary rises between these as mu falls.
cdef const double LEAST_FRACTION = 0.99, MOST_FRACTION = 0.999
# The cap on a step, in sizes of x.
cdef const double LONGEST_STEP = 1e3
# The Hessian's shift, in typical curvatures: the least, which makes flat directions regular; the first that is tried
# for the inertia; the most that may be only for rounding; and one at which the inertia is given up.
cdef const double LEAST_SHIFT = 1e-13, FIRST_SHIFT = 1e-3, ROUNDING_SHIFT = 1e-8
cdef const double HOPELESS_SHIFT = 1e12
# The factors by which it grows until the inertia is right, and falls at the next step.
cdef const double SHIFT_GROWTH = 8.0, SHIFT_DECAY = 3.0
# The funnel begins at this multiple of the violation, or of 1. A step that is not for f takes that share of the width
# that it leaves unused.
cdef const double FIRST_WIDTH = 3.0, NARROWING = 0.2
# The usual sufficient decrease; and in roundings of f's terms, a rise that is none.
cdef const double ARMIJO = 1e-4, HIDDEN_RISE = 100
# In sizes, a move to a bound that disturbs no row by more than the row may miss.
cdef const double LANDING = 1e-11
# A step below the first length makes the rows softer by that factor, and one above the second harder. The range of
# softness begins where it is first felt, and ends where the rows no longer are.
cdef const double JAMMED = 0.02, FLOWING = 0.1, SOFTNESS_CHANGE = 10.0
cdef const double LEAST_SOFTNESS = 1e-6, MOST_SOFTNESS = 1e2
# The halvings of one step.
cdef const idx MOST_CUTS = 20
# The phase is given up after so many steps for one mu, or so many in a row below that length.
cdef const idx MOST_STEPS = 150, MOST_SHORT_STEPS = 10
cdef const double SHORT_STEP = 1e-3


cdef class Interior:
    cdef Workspace space
    cdef Evaluator evaluator
    cdef Polyhedron polyhedron
    cdef RelativeInterior inside
    cdef Barrier barrier
    cdef object model
    # The linear rows, and then the curved ones' Jacobian.
    cdef Rows rows
    # The variables; those and the linear rows; and all the entries, as in `Barrier`.
    cdef idx n, linear, entries
    # For each entry: its sides, its size, and its value at the iterate and at the trial point.
    cdef double* lower
    cdef double* upper
    cdef double* size
    cdef double* value
    cdef double* trial_value
    # Each entry's weight in the violation, which is 0 unless it is curved.
    cdef double* weight
    # How far each gives way for a change of its multiplier; and that in its size and the level.
    cdef double* give
    cdef double softness
    cdef double* trial_slack
    # The most that f changes over one variable's size, and for each variable the curvature that would match it.
    cdef double level
    cdef double* typical
    # The barrier function includes ``mu * drag @ x``.
    cdef double* drag
    cdef double* g
    # The barrier parameter, the Hessian's last shift, the funnel's width, and the last step's length.
    cdef double mu, shift, width, length
    # The steps for this mu, and the short ones in a row.
    cdef idx steps, short_steps
    cdef readonly bint has_face

    def __init__(self, Run run):
        cdef Evaluator evaluator = run.evaluator
        cdef idx i, n = evaluator.n, linear = n + evaluator.m, entries = linear + evaluator.p
        space = self.space = Workspace()
        self.evaluator, self.polyhedron, self.rows = evaluator, run.polyhedron, Rows(n)
        self.n, self.linear, self.entries, self.inside = n, linear, entries, RelativeInterior(n, evaluator.m)
        self.lower, self.upper, self.size = space.empty(entries), space.empty(entries), space.empty(entries)
        self.value, self.trial_value, self.weight = space.empty(entries), space.empty(entries), space.reals(entries)
        self.trial_slack, self.typical = space.empty(2 * entries), space.empty(n)
        self.drag, self.g, self.give = space.reals(n), space.empty(n), space.reals(entries)
        copy(n, run.polyhedron.lower, self.lower)
        copy(n, run.polyhedron.upper, self.upper)
        copy(evaluator.m, run.polyhedron.low, self.lower + n)
        copy(evaluator.m, run.polyhedron.high, self.upper + n)
        copy(evaluator.p, evaluator.constraints.low, self.lower + linear)
        copy(evaluator.p, evaluator.constraints.high, self.upper + linear)
        for i in range(evaluator.m):
            self.rows.add_from(run.polyhedron.rows, i, LINEAR)
        bounds = to_array(n, self.lower), to_array(n, self.upper)
        # A constraint that reads what fun has stored cannot be asked about other points.
        measured = None if evaluator.constraints.reads_state else RowHessians(Jacobian(evaluator), *bounds)
        self.model = SparseModel(run.problem, evaluator.constraints.with_masks(), measured, bounds[0] < bounds[1])

    def try_step(self, Point iterate, Point trial, Step step):
        """Say whether `trial` now holds the next iterate, with its derivatives. `step` gets the multipliers."""
        if self.barrier is None:
            return self.enter(iterate, trial)
        if self.has_face:
            return False
        self.pose(iterate)
        self.lower_mu(iterate)
        cdef bint has_moved = (
            not self.has_face and self.steps < MOST_STEPS and self.short_steps < MOST_SHORT_STEPS
            and self.factor() and self.search(iterate, trial)
        )
        step.reserve(self.rows.m)
        copy(self.rows.m, self.barrier.multiplier, step.multiplier)
        if self.has_face:
            self.inside.orient(self.rows, iterate.g, step.multiplier)
        return self.land(iterate, trial) if self.has_face else has_moved

    def solver(self, Run run):
        """For the steps on the face that has been found."""
        is_definite = self.model.is_whole and self.shift <= ROUNDING_SHIFT
        return FaceNewton(self.evaluator, run.model.metric, self.barrier.kkt, self.model, self.level, is_definite)

    cdef bint enter(self, Point iterate, Point trial) except -1:
        """The first step only leaves the polyhedron's boundary."""
        cdef Evaluator evaluator = self.evaluator
        cdef idx k
        cdef double way
        for k in range(self.n):
            if has_no_range(self.polyhedron, k, iterate.x[k]):
                self.lower[k] = self.upper[k] = iterate.x[k]
        self.measure(iterate)
        evaluator.place(trial, iterate.x)
        if not (
            self.inside.enter(self.rows, self.lower, self.upper, self.size, trial.x, evaluator.functions.limits)
            and evaluator.evaluate(trial, FOR_STEP) and evaluator.differentiate(trial, NULL)
        ):
            return False
        self.linearize(trial)
        # A curved row's first slack is generous, since its first linearization is the least to be trusted.
        cdef double* least = self.trial_value
        for k in range(self.entries):
            least[k] = NO_RANGE * self.size[k]
            if k >= self.linear:
                way = smaller(fabs(self.value[k] - self.lower[k]), fabs(self.value[k] - self.upper[k]))
                way = larger(self.size[k], way if way < INFINITY else 0) or 1
                self.weight[k], least[k] = 1 / way, way
        self.mu, self.shift = FIRST_MU * self.level, LEAST_SHIFT
        self.barrier = Barrier(self.rows, evaluator.functions.limits)
        self.barrier.begin(self.lower, self.upper, self.value, least, self.mu)
        self.width = FIRST_WIDTH * larger(self.violation(self.value, self.barrier.slack), 1)
        self.find_drag()
        return True

    cdef bint land(self, Point iterate, Point trial) except -1:
        """The last step puts each variable on the bound that it has all but reached."""
        cdef idx j, landed = 0
        cdef double bound
        self.evaluator.place(trial, iterate.x)
        for j in range(self.n):
            for bound in (self.polyhedron.lower[j], self.polyhedron.upper[j]):
                if 0 < fabs(trial.x[j] - bound) <= LANDING * self.size[j]:
                    trial.x[j], landed = bound, landed + 1
        return landed > 0 and self.evaluator.evaluate(trial, FOR_STEP) and self.evaluator.differentiate(trial, NULL)

    cdef void find_drag(self) noexcept:
        cdef Barrier barrier = self.barrier
        cdef idx j, k
        cdef double pull
        for k in range(barrier.sides):
            j = barrier.owner[k]
            if j < self.linear and self.upper[j] - self.lower[j] == INFINITY:
                pull = barrier.sense[k] / (FARTHEST_SLACK * larger(self.size[j], barrier.slack[k]))
                if j < self.n:
                    self.drag[j] += pull
                else:
                    self.rows.accumulate(j - self.n, pull, self.drag)

    cdef void measure(self, Point at) noexcept:
        """The sizes, the level, the typical curvatures and the rows' rounding."""
        cdef idx i, j
        cdef double steepest = 0, terms
        measure_sizes(self.polyhedron, self.rows, at.x, self.size)
        for j in range(self.n):
            if self.lower[j] < self.upper[j]:
                steepest = larger(steepest, fabs(at.g[j]) * self.size[j])
        self.level = larger(steepest, FADING * self.level) or fabs(at.f) or 1
        for j in range(self.n):
            self.typical[j] = self.level / (self.size[j] * self.size[j])
        for i in range(self.rows.m):
            self.rows.measure(i, at.x, &terms)
            self.rows.rounding[i] = 2 * EPS * terms

    cdef void gather(self, Point at, double* value) noexcept:
        copy(self.n, at.x, value)
        copy(self.evaluator.m, at.activity, value + self.n)
        copy(self.evaluator.p, at.c, value + self.linear)

    cdef int linearize(self, Point at) except -1:
        cdef idx i
        self.rows.m = self.evaluator.m
        for i in range(self.evaluator.p):
            self.rows.add_from(at.jacobian, i, i)
        self.gather(at, self.value)
        self.measure(at)
        return 0

    cdef int pose(self, Point at) except -1:
        self.linearize(at)
        self.model.move_to(
            to_array(self.n, at.x), to_array(self.n, at.g), at.jacobian.compressed() if self.evaluator.p else None,
            to_array(self.evaluator.p, self.barrier.multiplier + self.evaluator.m), to_array(self.n, self.size),
        )
        return self.barrier.kkt.load(self.rows, self.model)

    cdef int lower_mu(self, Point at) except -1:
        """Once the iterate solves the barrier problem well enough (Fiacco and McCormick, 1968)."""
        cdef Barrier barrier = self.barrier
        cdef idx k
        cdef double product = 0, last = LAST_MU * self.level
        for k in range(barrier.sides):
            if barrier.slack[k] > TOUCHING * self.size[barrier.owner[k]]:
                product = larger(product, barrier.slack[k] * barrier.price[k])
        cdef double error = larger(
            barrier.dual_error(self.gradient(at), self.size, self.level),
            WORTH_OF_MISS * self.level * self.largest_miss(),
        )
        self.has_face = product <= LAST_PRODUCT * self.level and error <= LEAST_ERROR * self.level
        if self.length > LONG_STEP and self.mu * MU_FALL > last and product <= CENTRED * self.mu and (
            error <= larger(CENTRED * self.mu, LEAST_ERROR * self.level)
        ):
            self.mu = larger(self.mu * smaller(MU_FALL, sqrt(self.mu / (FIRST_MU * self.level))), last)
            self.steps = 0
        return 0

    cdef const double* gradient(self, Point at) noexcept:
        """Of f and the drag."""
        copy(self.n, at.g, self.g)
        axpy(self.n, self.mu, self.drag, self.g)
        return self.g

    cdef double largest_miss(self) noexcept:
        cdef idx k
        cdef double miss = 0
        for k in range(self.linear, self.entries):
            if self.lower[k] == self.upper[k]:
                miss = larger(miss, self.weight[k] * fabs(self.value[k] - self.lower[k]))
        for k in range(self.barrier.sides):
            miss = larger(miss, self.weight[self.barrier.owner[k]] * fabs(self.barrier.miss(self.value, k)))
        return miss

    cdef double violation(self, const double* value, const double* slack) noexcept:
        cdef Barrier barrier = self.barrier
        cdef idx j, k
        cdef double total = 0
        for j in range(self.linear, self.entries):
            if self.lower[j] == self.upper[j]:
                total += self.weight[j] * fabs(value[j] - self.lower[j])
        for k in range(barrier.sides):
            j = barrier.owner[k]
            total += self.weight[j] * fabs(barrier.sense[k] * (value[j] - barrier.edge[k]) - slack[k])
        return total

    cdef bint factor(self) except -1:
        """Shift the Hessian until the step is a minimum. Say whether it is."""
        cdef idx k
        cdef double last = self.shift
        for k in range(self.linear, self.entries):
            self.give[k] = self.softness / (self.level * self.weight[k] * self.weight[k])
        if self.barrier.factor(self.typical, LEAST_SHIFT, self.give):
            self.shift = LEAST_SHIFT
            return True
        self.shift = last / SHIFT_DECAY if last > SHIFT_DECAY * LEAST_SHIFT else FIRST_SHIFT
        while self.shift < HOPELESS_SHIFT:
            if self.barrier.factor(self.typical, self.shift, self.give):
                return True
            self.shift *= SHIFT_GROWTH
        return False

    cdef bint search(self, Point iterate, Point trial) except -1:
        """Backtrack within the funnel. Say whether a step was taken."""
        cdef Barrier barrier = self.barrier
        cdef idx k
        cdef double fraction = clip(1 - self.mu / self.level, LEAST_FRACTION, MOST_FRACTION)
        if not barrier.find_step(self.gradient(iterate), self.value, self.mu):
            return False
        cdef double length = barrier.longest(barrier.slack, barrier.slack_step, fraction)
        cdef double slope = dot(self.n, self.g, barrier.step)
        for k in range(self.n):
            length = smaller(length, LONGEST_STEP * self.size[k] / fabs(barrier.step[k]))
        for k in range(barrier.sides):
            slope -= self.mu * barrier.slack_step[k] / barrier.slack[k]
        for _ in range(MOST_CUTS):
            if self.reach(iterate, trial, length) and self.accept(iterate, trial, length, slope):
                barrier.advance(self.trial_slack, length, fraction, self.mu)
                self.steps, self.short_steps = self.steps + 1, self.short_steps + 1 if length < SHORT_STEP else 0
                self.length = length
                self.soften(length)
                return True
            length /= 2
        return False

    cdef void soften(self, double length) noexcept:
        """Linearized rows that the bounds do not let x meet jam the steps against the boundary. So after a short step
        the curved rows give way more, as in Levenberg and Marquardt's method, and after a long one less."""
        if length < JAMMED:
            self.softness = clip(SOFTNESS_CHANGE * self.softness, LEAST_SOFTNESS, MOST_SOFTNESS)
        elif length > FLOWING:
            self.softness = self.softness / SOFTNESS_CHANGE if self.softness > LEAST_SOFTNESS else 0

    cdef bint reach(self, Point iterate, Point trial, double length) except -1:
        """Evaluate the trial point at that multiple of the step. Say whether all is finite."""
        cdef Barrier barrier = self.barrier
        cdef idx j, k
        cdef double* slack = self.trial_slack
        self.evaluator.release(trial)
        for j in range(self.n):
            trial.x[j] = clip(iterate.x[j] + length * barrier.step[j], self.lower[j], self.upper[j])
        if not self.evaluator.evaluate(trial, FOR_STEP):
            return False
        self.gather(trial, self.trial_value)
        for k in range(barrier.sides):
            j, slack[k] = barrier.owner[k], barrier.slack[k] + length * barrier.slack_step[k]
            # A curved row with more room than was foreseen takes it, which lowers both the barrier and the violation.
            if j >= self.linear:
                slack[k] = larger(slack[k], barrier.sense[k] * (self.trial_value[j] - barrier.edge[k]))
        return True

    cdef bint accept(self, Point iterate, Point trial, double length, double slope) except -1:
        """If the trial point will do, differentiate it and say so. A step that promises more than the violation is
        worth has to lower the barrier function. Any other narrows the funnel."""
        cdef Barrier barrier = self.barrier
        cdef idx k
        cdef double violation = self.violation(self.trial_value, self.trial_slack)
        cdef double change = trial.f - iterate.f + length * self.mu * dot(self.n, self.drag, barrier.step)
        cdef double noise = HIDDEN_RISE * EPS * (fabs(iterate.f) + absolute_dot(self.n, iterate.g, iterate.x))
        cdef bint is_for_f = self.evaluator.p == 0 or (
            -length * slope > self.level * self.violation(self.value, barrier.slack)
        )
        for k in range(barrier.sides):
            change -= self.mu * log(self.trial_slack[k] / barrier.slack[k])
        if violation > self.width or is_for_f and not change <= ARMIJO * length * slope + noise:
            return False
        if not self.evaluator.differentiate(trial, NULL):
            return False
        if not is_for_f:
            self.width -= NARROWING * (self.width - violation)
        return True


cdef class Jacobian:
    """What `RowHessians` needs of the compiled core."""

    cdef Evaluator evaluator
    cdef Rows rows

    def __init__(self, Evaluator evaluator):
        self.evaluator, self.rows = evaluator, Rows(evaluator.n)

    def at(self, x):
        x = contiguous(x)
        self.evaluator.functions.limits.check()
        self.evaluator.constraints.differentiate(reals_of(x), NULL, self.rows)
        return self.rows.compressed()

    def colour(self, pattern):
        cdef Rows rows = Rows(self.evaluator.n)
        cdef idx i
        starts, column, value = contiguous(pattern.starts, True), contiguous(pattern.column, True), pattern.value
        cdef idx* start = indices_of(starts)
        for i in range(len(starts) - 1):
            rows.add(start[i + 1] - start[i], indices_of(column) + start[i], reals_of(value) + start[i], i)
        colours = new_indices(rows.n)
        colour_columns(rows, indices_of(colours), self.evaluator.functions.limits)
        return colours
