"""Minimizing the limited-memory model over the working set and the rows."""

from blas_types cimport blas_int
from libc.math cimport INFINITY, fabs
from scipy.linalg.cython_lapack cimport dgetrs

from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.precision cimport EPS
from pvmin._core.linalg.vectors cimport clip, copy, dot, fill, flag, idx, is_finite, larger
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.qp.coupled cimport Coupled
from pvmin._core.qp.projection cimport Projection
from pvmin._core.qp.subproblem cimport FAILED, RELAXED, SOLVED, Step, Subproblem
from pvmin._core.step.limited cimport LimitedMemory
from pvmin._core.step.solver cimport StepSolver

# A nearly singular model drops one variable in each round. Under overlapping rows, each costs factorizations.
cdef const idx ROUNDS = 50, COUPLED_ROUNDS = 6
# A further gain of this share does not repay a round. The first is cheap, and sets the step's accuracy.
cdef const double LITTLE_GAIN = 0.05, LITTLE_FIRST_GAIN = 0.0025
# A new face that changes the predicted reduction by less than this share is the old one for all purposes.
cdef const double SAME_PROMISE = 1e-3
# This share of the reduction on a face is enough.
cdef const double NEARLY_ALL = 0.9
# A Newton step is projected at so many lengths, with this factor between them.
cdef const idx LENGTHS = 4
cdef const double SHRINK = 0.15
# In units of noise: a projection that may fall short by more, and by more than it gains, has failed.
cdef const double HARMLESS_SHORTFALL = 1e4
# In units of noise: the descent that makes even a failed search's step worth trying.
cdef const double USEFUL_DESCENT = 100
# The last try is on a model so much stiffer that its projection is from nearby.
cdef const double LAST_STIFFENING = 1e3


cdef class FaceSearch(LimitedMemory):
    """Each round projects the model's Newton step on the last face, which shows the next face.

    That is the primal-dual active-set method. Every projection is feasible, and the best point
    of the segments between them is kept, so the model never rises.
    """

    cdef bint project(self, bint is_mixed) except -1:
        """Project the Newton target of `mix`, or else the one in place; and evaluate the model."""
        cdef Projection rows = self.projection
        cdef idx i, count = rows.count
        cdef blas_int k = self.k, one = 1, info
        cdef double square = 0, mixed = 0, tangent = 0, entry
        if is_mixed:
            self.times_columns(False, self.mix, rows.target)
            for i in range(count):
                rows.target[i] = rows.weight[i] * (rows.target[i] - self.cost[i])
        self.limits.check()
        if not rows.project():
            return False
        with nogil:
            for i in range(count):
                entry = rows.step[i] * self.stiffness[i]
                square += entry * rows.step[i]
                mixed += entry * self.best[i]
                tangent += self.cost[i] * rows.step[i]
            if k:
                self.times_columns(True, rows.step, self.products)
                copy(k, self.products, self.solved)
                dgetrs(b"N", &k, &one, self.middle_lu, &k, self.middle_order, self.solved, &k, &info)
            self.square = larger(square - dot(k, self.products, self.solved), EPS * square)
            self.mixed = mixed - dot(k, self.best_products, self.solved)
            self.tangent = tangent + dot(rows.m, rows.base, rows.moved)
        self.linear = self.tangent + rows.elastic_cost
        return is_finite(self.linear + self.square)

    cdef double blend(self, bint is_forced) noexcept:
        """Move `best` to the model's minimum on the way to the last projection; return the share."""
        cdef Projection rows = self.projection
        cdef idx i
        cdef double t = (self.best_linear + self.curvature - self.linear - self.mixed) / (
            self.square - 2 * self.mixed + self.curvature
        )
        # A whole step lands on its bounds exactly, so it is preferred if nearly as good.
        if is_forced or self.linear + self.square / 2 <= self.least() and not 0 < t < 0.5:
            t = 1
        t = clip(t, 0, 1)
        if t > 0:
            if t == 1:
                copy(rows.count, rows.step, self.best)
            else:
                for i in range(rows.count):
                    self.best[i] += t * (rows.step[i] - self.best[i])
            for i in range(self.k):
                self.best_products[i] += t * (self.products[i] - self.best_products[i])
                self.best_solved[i] += t * (self.solved[i] - self.best_solved[i])
            self.best_linear += t * (self.linear - self.best_linear)
            self.slope += t * (self.tangent - self.slope)
            self.curvature = t * t * self.square + 2 * t * (1 - t) * self.mixed + (1 - t) ** 2 * self.curvature
        return t

    cdef double least(self) noexcept:
        return self.best_linear + self.curvature / 2

    cdef void keep_multipliers(self) noexcept:
        cdef idx i
        cdef Rows rows = self.projection.rows
        cdef double multiplier
        for i in range(rows.m):
            multiplier = self.projection.base[i] + self.projection.shift[i]
            # An idle row's slack has a little curvature, and so a little multiplier.
            if rows.below[i] < rows.above[i] and (
                rows.below[i] < self.projection.moved[i] < rows.above[i]
                or not is_finite(rows.below[i] if multiplier > 0 else rows.above[i])
            ):
                multiplier = 0
            self.best_multiplier[i] = multiplier

    cdef int search(self, double noise) except -1:
        """Leave the step in `best`."""
        cdef Projection rows = self.projection
        cdef idx turn, k = self.k
        cdef double t, rest
        fill(rows.count, 0, self.best)
        fill(k, 0, self.mix)
        fill(k, 0, self.best_products)
        fill(k, 0, self.best_solved)
        copy(rows.m, rows.base, self.best_multiplier)
        self.slope = self.curvature = self.best_linear = 0
        self.is_crowded = False
        self.has_failed = not self.project(True)
        if self.has_failed:
            return 0
        self.has_failed = rows.shortfall > larger(-self.linear - self.square / 2, HARMLESS_SHORTFALL * noise)
        self.keep_multipliers()
        t = self.blend(self.evaluator.p > 0)
        if k == 0:
            return 0
        for turn in range(ROUNDS):
            rest = self.newton_mix(turn == 0)
            if t == 1 and rest <= (LITTLE_GAIN if turn else LITTLE_FIRST_GAIN) * fabs(self.least()):
                break
            if not self.project(True):
                break
            rest -= self.least() - self.linear - self.square / 2
            t = self.blend(False)
            if t < 1 and (turn or t < 0.5):
                self.is_crowded = True
                return self.descend()
            self.keep_multipliers()
            # The new face matters only if it has changed what the old one promised.
            if t == 1 and fabs(rest) <= SAME_PROMISE * fabs(self.least()):
                break
        return 0

    cdef int descend(self) except -1:
        """Where the faces do not settle: Newton steps from `best` that only drop variables."""
        cdef Projection rows = self.projection
        cdef Workspace scratch = Workspace()
        cdef idx i, attempt, blocking, count = rows.count
        cdef double* lower = scratch.reals(count)
        cdef double* upper = scratch.reals(count)
        cdef double* newton = scratch.reals(count)
        cdef flag* inside = scratch.flags(count)
        cdef double length = 0, before, hoped, nearest, edge
        cdef bint is_last
        copy(count, rows.lower, lower)
        copy(count, rows.upper, upper)
        for i in range(count):
            inside[i] = lower[i] < self.best[i] < upper[i] or (self.cost[i] < 0) == (self.best[i] == lower[i])
        for _ in range(COUPLED_ROUNDS if isinstance(rows, Coupled) else ROUNDS):
            for i in range(count):
                rows.lower[i] = -INFINITY if inside[i] else self.best[i]
                rows.upper[i] = INFINITY if inside[i] else self.best[i]
            copy(self.k, self.best_solved, self.mix)
            if not (self.project(True) and self.newton_mix(False) >= 0 and self.project(True)):
                break
            before, hoped = self.least(), self.linear + self.square / 2
            if before - hoped <= LITTLE_GAIN * fabs(before):
                break
            self.keep_multipliers()
            copy(count, rows.step, newton)
            nearest, blocking = 1, -1
            for i in range(count):
                if inside[i]:
                    rows.lower[i], rows.upper[i] = lower[i], upper[i]
                    edge = clip(newton[i], lower[i], upper[i])
                    if edge == self.best[i] != newton[i]:
                        rows.lower[i] = rows.upper[i] = edge
                    if edge != newton[i] and (edge - self.best[i]) / (newton[i] - self.best[i]) < nearest:
                        nearest, blocking = (edge - self.best[i]) / (newton[i] - self.best[i]), i
            # Long steps, projected back, drop many at once; the step to the first bound drops one.
            for attempt in range(LENGTHS):
                length = SHRINK ** attempt
                is_last = length * SHRINK <= nearest or attempt == LENGTHS - 1
                length = nearest if is_last else length
                for i in range(count):
                    rows.target[i] = self.best[i] + length * (newton[i] - self.best[i])
                if is_last and blocking >= 0:
                    rows.lower[blocking] = rows.upper[blocking] = clip(
                        newton[blocking], lower[blocking], upper[blocking]
                    )
                fill(rows.m, 0, rows.shift)
                if length > 0 and self.project(False) and self.linear + self.square / 2 < before - (
                    LITTLE_GAIN * length * (before - hoped) * (not is_last)
                ):
                    self.blend(True)
                    break
                if is_last:
                    break
            if self.least() <= NEARLY_ALL * hoped or blocking < 0:
                break
            for i in range(count):
                edge = clip(newton[i], lower[i], upper[i])
                inside[i] &= not self.best[i] == edge != newton[i]
            inside[blocking] &= self.least() < before
        return 0

    cdef int solve(self, Subproblem subproblem, Step step) except -1:
        cdef idx attempt, m = subproblem.rows.m
        for attempt in range(3):
            self.load(subproblem, step, LAST_STIFFENING if attempt == 2 else 1)
            self.gather()
            self.search(subproblem.noise)
            self.has_failed |= attempt == 2
            if not self.has_failed or self.slope < -USEFUL_DESCENT * subproblem.noise:
                break
            # On a degenerate face the multipliers are not unique, and may have drifted far.
            fill(m, 0, step.multiplier)
        copy(m, self.best_multiplier, step.multiplier)
        step.status = FAILED if self.has_failed else RELAXED if self.best_linear > self.slope else SOLVED
        step.slope, step.curvature, step.reduction = self.slope, self.curvature, -self.slope - self.curvature / 2
        # Only damping needs it otherwise, and with exact gradients that is rare.
        if m > subproblem.linear or not self.evaluator.functions.has_jac:
            self.multiply(step)
        return 0

    cdef int multiply(self, Step step) except -1:
        cdef idx k
        if not step.has_product:
            self.times_columns(False, self.best_solved, step.product)
            for k in range(step.count):
                step.product[k] = step.d[k] * self.stiffness[k] - step.product[k]
        step.has_product = True
        return 0

    cdef StepSolver diagonal_twin(self):
        cdef FaceSearch twin = FaceSearch(self.evaluator, self.metric)
        twin.projection, twin.pattern = self.projection, self.pattern
        return twin
