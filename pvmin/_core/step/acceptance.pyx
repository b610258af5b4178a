"""What a step has to achieve. It sees only the violation, the value and the predicted reduction."""

from libc.math cimport INFINITY, fabs

from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.precision cimport TINY
from pvmin._core.linalg.vectors cimport dot, idx, larger, smaller
from pvmin._core.problem.evaluator cimport Point, violation_of
from pvmin._core.problem.magnitudes cimport Noise
from pvmin._core.qp.subproblem cimport FAILED, SOLVED, Step, Subproblem
from pvmin._core.step.linearization cimport Linearization
from pvmin._core.step.secant cimport Secant
from pvmin._core.step.solver cimport StepSolver

# In sizes of x. The first reaches any scale in a few steps without overflow; a linearization is believed less far.
cdef const double LONGEST_STEP = 1e4, LONGEST_CURVED_STEP = 2
# The usual sufficient decrease. A step that is to reduce the violation has to bear its linearization out far better.
cdef const double ARMIJO = 1e-4, BORNE_OUT = 0.1
# A parabola may cut a step this far. Under curved rows it describes the merit less well.
cdef const double DEEPEST_CUT = 1e-3, DEEPEST_CURVED_CUT = 0.1
# A new funnel admits this multiple of the violation, or a miss as large as one row's own scale.
cdef const double FIRST_WIDTH_FACTOR = 1.25, LEAST_FIRST_WIDTH = 1
# After a step that was to reduce the violation, the funnel keeps this share of its width.
cdef const double NARROWING = 0.5
# The rows are weighed anew once some scale has changed by this factor, if they then miss by less than this.
cdef const double OUTGROWN = 10, NEARLY_FEASIBLE = 0.1
# Restoration begins after so many steps in a row that left more than this share of the violation, though they were
# to reduce it, or were cut below that length.
cdef const idx MOST_POOR_STEPS = 5
cdef const double POOR_STEP = 0.95, SHORT_STEP = 1e-4
# It ends once the linearized rows can be met, and it has left this share of the violation; the second time its square.
cdef const double RESTORED = 0.1
# After a step that was cut, the model's next one in that direction is at most so many times as long.
cdef const double REGROWTH = 10
# Second-order corrections for one step; more where a trial point that breaks a row cannot even be evaluated.
cdef const idx CORRECTIONS = 1, KEPT_CORRECTIONS = 4


cdef class Acceptance:
    """Under linear constraints: f has to fall."""

    def __init__(self, Noise noise):
        self.lagrangian_noise, self.longest, self.deepest_cut, self.may_extend = noise, LONGEST_STEP, DEEPEST_CUT, True

    cdef void begin(self, Point iterate, Step step) noexcept:
        self.slope, self.noise, self.sufficient = step.slope, self.lagrangian_noise.level, ARMIJO

    cdef double change(self, Point iterate, Point trial) noexcept:
        return trial.f - iterate.f

    cdef bint admits(self, Point trial) noexcept:
        return True

    cdef bint is_stranded(self, Point iterate, Point trial) noexcept:
        """Whether the derivatives at the trial point rule it out."""
        return False

    cdef const double* correct(self, StepSolver solver, Subproblem subproblem, Step step, Point iterate, Point trial,
                               double length) except? NULL:
        """A second-order correction of the step, over the same variables; or NULL."""
        return NULL

    cdef void accept(self, Point iterate, Point trial, double length) noexcept:
        pass

    cdef void stiffen(self, Secant secant, Step step, double length) noexcept:
        """Add to the secant whatever cut the step short and does not show in it, such as a row that has no multiplier,
        or a curvature that differences cannot see. Damping would soften the model further. As in Levenberg and
        Marquardt's method, a step that was cut makes the next one shorter."""
        cdef double least = length * step.curvature / REGROWTH, expected
        if length * REGROWTH >= 1 or secant.curvature >= least or not step.has_product:
            return
        expected = dot(secant.count, secant.s, step.product)
        if expected > 0:
            secant.mix(0, least / expected, step.product)

    cdef bint ends_mode(self, Point iterate, Step step) noexcept:
        """Whether restoration should begin in place of this step, or has done its work."""
        return False

    cdef void begin_mode(self, Point iterate) noexcept:
        pass

    cdef void review(self, Point at) noexcept:
        """The iterate has just been posed."""


cdef class Funnel(Acceptance):
    """The violation stays within a width that never grows (Gould and Toint, 2010; Kiessling, Leyffer and
    Vanaret, 2025).

    A step that promises more of f than the violation is worth has to reduce f. Any other has to reduce the
    violation, and narrows the funnel.
    """

    def __init__(self, Noise noise, Linearization linearization):
        self.lagrangian_noise, self.linearization, self.corrected = noise, linearization, Step(linearization.n)
        self.longest, self.deepest_cut, self.reset_value = LONGEST_CURVED_STEP, DEEPEST_CURVED_CUT, INFINITY
        self.target_share = 1
        self.corrections = KEPT_CORRECTIONS if linearization.constraints.keeps_any else CORRECTIONS

    cdef void begin(self, Point iterate, Step step) noexcept:
        cdef Linearization rows = self.linearization
        cdef double closed = rows.violation(iterate.c) - rows.predicted
        self.violation, self.noise = rows.violation(iterate.c), rows.violation_noise(iterate.c)
        self.reduces_violation = rows.is_restoring or closed > self.noise and not -step.slope > rows.worth / 4
        if self.reduces_violation:
            self.slope, self.sufficient = -closed, BORNE_OUT
        else:
            Acceptance.begin(self, iterate, step)

    cdef double change(self, Point iterate, Point trial) noexcept:
        return self.linearization.violation(trial.c) - self.violation if self.reduces_violation else trial.f - iterate.f

    cdef bint admits(self, Point trial) noexcept:
        return self.linearization.violation(trial.c) <= larger(self.width, self.violation)

    cdef bint is_stranded(self, Point iterate, Point trial) noexcept:
        """Whether the step has left a row for a point whose slopes no longer show the way back,
        as when factors of a product reach 0."""
        cdef idx i
        cdef double before
        for i in range(self.linearization.p):
            before = self.distance(iterate, iterate.x, i)
            if self.distance(trial, iterate.x, i) > larger(2 * before, 1) and (
                before <= self.longest or violation_of(self.linearization.constraints, trial.c, i)
                > violation_of(self.linearization.constraints, iterate.c, i)
            ):
                return True
        return False

    cdef double distance(self, Point at, const double* x, idx i) noexcept:
        """To row i, by its slopes at the point, in the sizes of x."""
        cdef Linearization rows = self.linearization
        cdef Rows jacobian = at.jacobian
        cdef idx j, k
        cdef double slope = TINY
        for k in range(jacobian.starts[i], jacobian.starts[i + 1]):
            j = jacobian.column[k]
            slope += fabs(jacobian.value[k]) * rows.polyhedron.size(j, x[j])
        return larger(violation_of(rows.constraints, at.c, i) - rows.noise.row[i], 0) / slope

    cdef const double* correct(self, StepSolver solver, Subproblem subproblem, Step step, Point iterate, Point trial,
                               double length) except? NULL:
        """The step again, with the rows moved by their curvature (Fletcher, 1982), if that changes it but little."""
        cdef Step other = self.corrected
        cdef idx k
        cdef double change = 0, whole = 0, size
        if not self.linearization.violation(trial.c) > 0:
            return NULL
        self.linearization.shift(iterate, trial, length)
        other.start_from(step)
        solver.solve(subproblem, other)
        if other.status == FAILED or other.count != step.count:
            return NULL
        for k in range(step.count):
            size = self.linearization.polyhedron.size(step.variable[k], step.x[k])
            change += ((other.d[k] - step.d[k]) / size) ** 2
            whole += (step.d[k] / size) ** 2
        return other.d if 0 < change < whole else NULL

    cdef void accept(self, Point iterate, Point trial, double length) noexcept:
        cdef Linearization rows = self.linearization
        cdef double left = rows.violation(trial.c)
        if self.reduces_violation:
            self.width = larger(NARROWING * self.width, (self.violation + left) / 2)
        cdef bint is_poor = (self.reduces_violation or length < SHORT_STEP) and left > POOR_STEP * self.violation
        self.poor_steps = self.poor_steps + 1 if is_poor else 0
        rows.move_on(iterate)

    cdef void stiffen(self, Secant secant, Step step, double length) noexcept:
        if self.linearization.is_restoring or not self.reduces_violation:
            Acceptance.stiffen(self, secant, step, length)

    cdef bint ends_mode(self, Point iterate, Step step) noexcept:
        cdef Linearization rows = self.linearization
        if rows.is_restoring:
            return rows.is_feasible or step.status == SOLVED and rows.violation(iterate.c) <= self.target
        return not rows.is_feasible and (self.poor_steps >= MOST_POOR_STEPS or rows.falls_short(iterate, step))

    cdef void begin_mode(self, Point iterate) noexcept:
        self.reset(iterate, LEAST_FIRST_WIDTH)
        if self.linearization.is_restoring:
            self.target_share *= RESTORED
        self.target, self.poor_steps = self.target_share * self.linearization.violation(iterate.c), 0

    cdef bint is_outgrown(self, Point at) noexcept:
        """Whether some row's scale has shrunk, or x has followed the rows to where it is far larger."""
        cdef Linearization rows = self.linearization
        cdef idx i
        cdef double local = 0, most = 1, least = 1, scale
        for i in range(rows.p):
            scale = rows.scale(at, i)
            if scale > 0:
                local += violation_of(rows.constraints, at.c, i) / scale
                most, least = larger(most, scale * rows.weight[i]), smaller(least, scale * rows.weight[i])
        return least * OUTGROWN < 1 or most > OUTGROWN and local < NEARLY_FEASIBLE

    cdef void review(self, Point at) noexcept:
        """The funnel begins anew only where no cycle can come of it: at a feasible point that is the lowest yet, or
        in other units, which keep what it has narrowed."""
        cdef bint is_lowest = self.linearization.is_feasible and at.f < self.reset_value
        if self.width == 0 or not self.linearization.is_restoring and (is_lowest or self.is_outgrown(at)):
            self.reset(
                at, LEAST_FIRST_WIDTH if is_lowest or self.width == 0 else smaller(self.width, LEAST_FIRST_WIDTH)
            )
            self.reset_value = at.f if is_lowest else self.reset_value

    cdef void reset(self, Point at, double least) noexcept:
        self.linearization.reweigh(at)
        self.width = larger(FIRST_WIDTH_FACTOR * self.linearization.violation(at.c), least)
