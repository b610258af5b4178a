"""Konnov's pair test and stages: which variables a step works on, and which derivatives it pays for.

With the rows priced, a variable at a bound stands for the pair that moves weight to it from the support.
"""

from libc.math cimport INFINITY, NAN, fabs, sqrt

from pvmin._core.linalg.selection cimport quantile
from pvmin._core.linalg.vectors cimport ahead, copy, fill, flag, idx, larger, prefetch, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.evaluator cimport KNOWN, SKIPPED, WANTED, Derivatives, Point, is_at_bound
from pvmin._core.qp.subproblem cimport Step, Subproblem
from pvmin._core.step.solver cimport StepSolver, entry

# The factor by which the tolerances shrink, and the first least weight of a donor, as a share of the heaviest.
cdef const double NU = 0.1, EPSILON = 1e-3
# With a whole gradient, pairs down to this share of the best one's promise cost nothing to admit.
cdef const double LOOK_AHEAD = 1e-6
# Where newcomers are so alike that the faces do not settle, only those near the best come in.
cdef const double CROWDED_LOOK_AHEAD = 0.9
# Newcomers that promise less than this share of the predicted reduction let a stage go on.
cdef const double MINOR_PROMISE = 0.05
# A stage also ends once this share of its working set has met a bound.
cdef const double DROPPED_SHARE = 0.01
# A scan of a whole gradient admits at most this many pairs more than the support has variables.
cdef const idx MOST_NEWCOMERS = 1000
# A scan that pays for each derivative admits this many pairs, and one more for every two in the working set.
cdef const idx QUOTA = 8


cdef class Pricing:
    """Every variable is in the working set. The dense solver's own active set then does the pair test."""

    def __init__(self, StepSolver solver, Derivatives derivatives):
        self.solver, self.derivatives, self.polyhedron = solver, derivatives, solver.evaluator.polyhedron
        self.n, self.space, self.is_complete = solver.n, Workspace(), True
        self.variable = self.space.empty_indices(self.n)
        self.admit_all()

    cdef int admit(self, Subproblem subproblem, Step step) except -1:
        """Give the subproblem its working set. `step` is the last one, with the rows' prices."""
        subproblem.count, subproblem.variable = self.count, self.variable
        return 0

    cdef bint stage_over(self, Subproblem subproblem, Step step) except -1:
        """Whether no pair of the working set passes any more, so that only a scan can go on."""
        return False

    cdef bint owes_scan(self, Subproblem subproblem, Step step) except -1:
        """Whether something outside the working set might still matter. Only a full scan can end a run."""
        return False

    cdef int scan(self, Point at, Subproblem subproblem, Step step, double margin) except -1:
        """End the stage. With a margin it is a full scan, and admits the pairs that would lose less than that."""
        return 0

    cdef bint differentiate(self, Point trial, Point iterate, Step step, double length) except -1:
        """The derivatives that are needed at that multiple of the step, or without one all. Say if they are finite."""
        if self.solver.evaluator.is_differenced and trial is not iterate:
            forecast(self.solver, trial, iterate, step, length)
        return self.derivatives.measure(trial, NULL)

    cdef int arrive(self, Step step, double length, idx arrivals) except -1:
        """The point that was last differentiated has become the iterate, and so many variables have met a bound."""
        return 0

    cdef idx support(self, const double* x) except -1:
        cdef idx j, count = 0
        for j in range(self.n):
            count += not is_at_bound(self.polyhedron, x, j)
        return count

    cdef void admit_all(self) noexcept:
        cdef idx j, count = 0
        cdef double* lower = self.polyhedron.lower
        cdef double* upper = self.polyhedron.upper
        for j in range(self.n):
            self.variable[count] = j
            count += lower[j] < upper[j]
        self.count = self.movable = count


cdef int forecast(StepSolver solver, Point trial, Point iterate, Step step, double length) except -1:
    """The model's derivatives at the trial point. They stay where none is measured."""
    cdef idx k
    copy(solver.n * solver.evaluator.constraints.differenced, iterate.slopes, trial.slopes)
    if solver.evaluator.functions.has_jac:
        return 0
    copy(solver.n, iterate.g, trial.g)
    if step is not None and solver.evaluator.p == 0:
        for k in range(step.count):
            trial.g[step.variable[k]] += length * step.product[k]
    return 0


cdef class WholePricing(Pricing):
    """With the whole gradient at hand, one pass admits the support and the best pairs.

    A pair that falls with slope r promises a reduction of ``r**2 / (2 * level)``.
    """

    def __init__(self, StepSolver solver, Derivatives derivatives, settings):
        Pricing.__init__(self, solver, derivatives)
        self.delta, self.nu, self.inward = INFINITY, settings.nu or NU, self.space.empty(self.n)
        fill(self.n, NAN, self.inward)

    cdef int admit(self, Subproblem subproblem, Step step) except -1:
        self.is_mid_stage = step.reduction > self.delta and self.dropped < DROPPED_SHARE * self.count
        if not (self.is_mid_stage or self.is_final):
            self.dropped = 0
            if self.renew(subproblem) < self.movable:
                self.admit_passing(subproblem, step)
        return Pricing.admit(self, subproblem, step)

    cdef idx renew(self, Subproblem subproblem) noexcept:
        """Return the size of the support."""
        cdef idx j, k, support = 0, mask = subproblem.mask
        cdef double* shape = self.solver.metric.shape
        cdef const double* x = subproblem.x
        cdef const double* lower = subproblem.lower
        cdef const double* upper = subproblem.upper
        for k in range(self.count):
            j = ahead(self.count, self.variable, k)
            prefetch(self.inward + j)
            prefetch(x + j)
            j = self.variable[k]
            if smaller(x[j] - lower[j & mask], upper[j & mask] - x[j]) > 0:
                self.inward[j] = 0
                support += 1
            else:
                self.inward[j] = (1 if x[j] <= lower[j & mask] else -1) / sqrt(shape[j])
        return support

    cdef double select(self, const double* reduced, double steepest, double* slope) noexcept:
        """Admit the support, and the pairs that rise no more steeply. Leave their slopes along `inward`,
        and return the steepest fall."""
        cdef idx j, count = 0
        cdef idx* variable = self.variable
        cdef double* inward = self.inward
        cdef double own, fall = 0
        # No branch depends on the data here, where each would be mispredicted.
        for j in range(self.n):
            own = inward[j] * reduced[j]
            slope[count], variable[count] = own, j
            count += own <= steepest
        for j in range(count):
            fall = smaller(fall, slope[j])
        self.count = count
        return -fall

    cdef int admit_passing(self, Subproblem subproblem, Step step) except -1:
        cdef Workspace scratch = Workspace()
        cdef idx k, count, support = 0
        cdef double* reduced = scratch.empty(self.n)
        cdef double* slope = scratch.empty(self.n)
        self.solver.price(subproblem, step, reduced)
        cdef double promised = 0, level = self.solver.metric.level, fall = self.select(reduced, 0, slope)
        cdef double steepest = -sqrt(CROWDED_LOOK_AHEAD if self.solver.is_crowded else LOOK_AHEAD) * fall
        # Under overlapping rows a slope is an estimate, and a pair may need others to give way. And
        # while variables swap bounds wholesale, the rows' prices are only a guess.
        if not self.polyhedron.is_disjoint or subproblem.rows.m > subproblem.linear or (
            self.has_swapped and subproblem.linear
        ):
            steepest = larger(fall, sqrt(2 * level * larger(step.reduction, 0)))
            self.select(reduced, steepest, slope)
        count = self.count
        for k in range(count):
            support += slope[k] == 0
            promised += slope[k] * (slope[k] - fabs(slope[k])) / 2
        self.delta = self.nu**2 * step.reduction if promised < 2 * level * MINOR_PROMISE * step.reduction else INFINITY
        if support == count:
            return 0
        for k in range(count):
            slope[k] = slope[k] if slope[k] != 0 else -INFINITY
        if not self.has_swapped and count > 2 * support + MOST_NEWCOMERS:
            copy(count, slope, reduced)
            steepest = smaller(steepest, quantile(count, reduced, NULL, 2 * support + MOST_NEWCOMERS + 1))
        self.count = 0
        for k in range(count):
            self.variable[self.count] = self.variable[k]
            self.count += slope[k] <= steepest
        self.stages += self.count > support
        return 0

    cdef bint owes_scan(self, Subproblem subproblem, Step step) except -1:
        if self.count == self.movable or not self.is_final:
            return self.count < self.movable
        cdef Workspace scratch = Workspace()
        cdef double* reduced = scratch.empty(self.n)
        cdef idx j, k
        cdef bint passes = False
        subproblem.rows.subtract(subproblem.g, step.multiplier, reduced)
        for k in range(self.count):
            reduced[self.variable[k]] = 0
        for j in range(self.n):
            passes |= self.inward[j] * reduced[j] < 0
        return passes

    cdef int scan(self, Point at, Subproblem subproblem, Step step, double margin) except -1:
        """Where prices are exact, what is firmly held stays out for as long as the steps bear that out."""
        cdef Workspace scratch = Workspace()
        cdef double* reduced
        if self.is_final or not self.polyhedron.is_disjoint or subproblem.rows.m > subproblem.linear:
            self.admit_all()
        else:
            reduced = scratch.empty(self.n)
            self.renew(subproblem)
            self.solver.price(subproblem, step, reduced)
            self.select(reduced, sqrt(2 * self.solver.metric.level * margin), reduced)
        self.is_final = True
        return 0

    cdef int arrive(self, Step step, double length, idx arrivals) except -1:
        cdef idx j, k
        # What a final scan has let in for the checks is not to burden the next stage.
        self.delta = INFINITY if self.is_final else self.delta
        self.is_final = self.has_swapped = False
        self.dropped += arrivals
        if step is None:
            self.admit_all()
            self.delta = INFINITY
        elif arrivals:
            for k in range(step.count):
                j = step.variable[k] & self.polyhedron.mask
                self.has_swapped |= fabs(step.d[k]) == self.polyhedron.upper[j] - self.polyhedron.lower[j]
        return 0


cdef class PartialPricing(Pricing):
    """Each derivative is paid for, so a stage takes only those of its donors and of the pairs that pass.

    A dense model needs them for the whole face, or `keeps_whole_face`.
    """

    def __init__(self, StepSolver solver, Derivatives derivatives, settings, bint keeps_whole_face):
        Pricing.__init__(self, solver, derivatives)
        cdef idx j
        space = self.space
        self.score, self.reduced = space.reals(self.n), space.empty(self.n)
        self.wanted, self.known = space.flags(self.n), space.flags(self.n)
        for j in range(self.n):
            self.wanted[j] = self.known[j] = WANTED
        self.delta = INFINITY if settings.delta0 is None else settings.delta0
        self.epsilon = EPSILON if settings.epsilon0 is None else settings.epsilon0
        self.nu, self.keeps_whole_face = settings.nu or NU, keeps_whole_face

    cdef bint differentiate(self, Point trial, Point iterate, Step step, double length) except -1:
        cdef idx j
        if trial is not iterate:
            forecast(self.solver, trial, iterate, step, length)
        if step is None:
            for j in range(self.n):
                self.wanted[j] = WANTED
        else:
            self.choose(trial, step)
        return self.measure(trial)

    cdef void choose(self, Point trial, Step step) noexcept:
        cdef idx j, k, dropped = 0, count = 0
        cdef double heaviest = 0, weight
        for j in range(self.n):
            self.wanted[j] = SKIPPED
        for k in range(step.count):
            weight = self.weight(trial.x, step.variable[k])
            dropped += weight == 0 and step.d[k] != 0
            heaviest = larger(heaviest, weight if weight < INFINITY else 0)
        for k in range(step.count):
            j = step.variable[k]
            if not is_at_bound(self.polyhedron, trial.x, j):
                self.wanted[j] = self.keeps_whole_face or step.d[k] >= 0 and self.score[j] > 0 or (
                    self.weight(trial.x, j) >= self.epsilon * heaviest
                )
            elif step.d[k] != 0:
                # A few that have just been dropped still tell the step's curvature.
                self.wanted[j] = self.keeps_whole_face or 3 * dropped <= step.count
            else:
                self.wanted[j] = self.score[j] > 0
            count += self.wanted[j]
        # Skipping so few would not repay the scan that it calls for.
        if self.n - count <= 1 + self.n // 10:
            for j in range(self.n):
                self.wanted[j] = WANTED

    cdef bint measure(self, Point at) except -1:
        cdef idx j
        for j in range(self.n):
            self.spent += self.wanted[j] == WANTED
        return self.derivatives.measure(at, self.wanted)

    cdef double weight(self, const double* x, idx j) noexcept:
        """What a variable could give as a donor: its distance from a bound, in its unit."""
        return smaller(x[j] - self.polyhedron.lower[j], self.polyhedron.upper[j] - x[j]) / self.polyhedron.unit[j]

    cdef int arrive(self, Step step, double length, idx arrivals) except -1:
        cdef idx j
        self.count = self.skipped = 0
        for j in range(self.n):
            self.known[j] = self.wanted[j] != SKIPPED
            if self.polyhedron.lower[j] < self.polyhedron.upper[j]:
                self.variable[self.count] = j
                self.count += self.known[j]
                self.skipped += not self.known[j]
        self.is_complete = self.skipped == 0
        return 0

    cdef double promise(self, const double* x, idx j) except? -1:
        """What the model expects of the variable's pair alone."""
        cdef double r = self.reduced[j], reduction = r * r / (2 * entry(self.solver.diagonal(), j))
        return -reduction if x[j] == (self.polyhedron.lower[j] if r > 0 else self.polyhedron.upper[j]) else reduction

    cdef bint stage_over(self, Subproblem subproblem, Step step) except -1:
        cdef idx k
        subproblem.rows.subtract(subproblem.g, step.multiplier, self.reduced)
        for k in range(self.count):
            self.score[self.variable[k]] = self.promise(subproblem.x, self.variable[k])
        if self.is_complete:
            self.delta, self.spent = smaller(self.delta, self.nu * self.nu * step.reduction), 0
        return not self.is_complete and step.reduction < self.delta and 2 * self.spent >= self.skipped

    cdef bint owes_scan(self, Subproblem subproblem, Step step) except -1:
        return self.count < self.movable

    cdef int scan(self, Point at, Subproblem subproblem, Step step, double margin) except -1:
        if not self.is_complete:
            return self.complete(at, subproblem, step, margin > 0)
        self.admit_all()
        return 0

    cdef int complete(self, Point at, Subproblem subproblem, Step step, bint is_final) except -1:
        """Take the skipped derivatives, and admit the pairs that pass.

        Unless the scan is final, it begins with those that scored best last time, and stops if enough of them pass.
        """
        cdef Workspace scratch = Workspace()
        cdef idx j, k, left = 0, passing, n = self.n, quota = QUOTA + self.count // 2
        cdef double least = -INFINITY, best, passmark = self.nu * self.nu * step.reduction
        cdef double* keys = scratch.reals(n)
        cdef flag* was_in = scratch.flags(n)
        for k in range(self.count):
            was_in[self.variable[k]] = True
        for j in range(n):
            keys[left] = self.score[j]
            left += not self.known[j]
        if not is_final and left > 8 * quota:
            least = quantile(left, keys, NULL, left - 3 * quota)
        while True:
            for j in range(n):
                self.wanted[j] = KNOWN if self.known[j] else self.score[j] >= least
            self.measure(at)
            subproblem.rows.subtract(at.g, step.multiplier, self.reduced)
            passing, best = 0, 0
            for j in range(n):
                self.known[j] = self.wanted[j] != SKIPPED
                if self.known[j] and not was_in[j] and self.polyhedron.lower[j] < self.polyhedron.upper[j]:
                    self.score[j] = keys[passing] = self.promise(at.x, j)
                    best = larger(best, self.score[j])
                    passing += self.score[j] > passmark
            if least == -INFINITY or 2 * passing >= quota:
                break
            least = -INFINITY
        self.is_complete, self.spent = least == -INFINITY, 0
        least = quantile(passing, keys, NULL, passing - quota + 1) if passing > quota else 0
        least = larger(least, 0 if is_final else passmark)
        # The fewer pairs a scan finds, the longer the next can wait.
        self.delta = (self.nu * min(passing, quota) / quota) ** 2 * larger(step.reduction, best)
        self.epsilon *= self.nu
        self.count = self.skipped = 0
        for j in range(n):
            self.variable[self.count] = j
            self.skipped += not self.known[j]
            self.count += was_in[j] or self.known[j] and (
                self.polyhedron.lower[j] < self.polyhedron.upper[j] and self.score[j] > 0 and self.score[j] >= least
            )
        self.stages += 1
        return 0
