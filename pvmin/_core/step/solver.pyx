"""A step solver holds a curvature model, and minimizes it over the face that the pair test has opened."""

from libc.math cimport INFINITY

from pvmin._core.linalg.vectors cimport absolute_dot, copy, dot, idx, is_finite
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.evaluator cimport Evaluator, Point
from pvmin._core.problem.magnitudes cimport Diagonal
from pvmin._core.qp.subproblem cimport Step, Subproblem
from pvmin._core.step.metric cimport Metric
from pvmin._core.step.secant cimport Secant
from pvmin._core.step.secants cimport Secants

# Powell's share of the model's curvature, which it keeps where the Lagrangian has less.
cdef const double DAMPED = 0.2
# Below this share of its terms, the product of s and y is what cancellation leaves.
cdef const double CANCELLED = 1e-10
# With less than this share of its curvature within the face, a step says nothing of the face.
cdef const double LEAST_WITHIN_FACE = 0.2
# More secants than this no longer save steps.
cdef const idx MOST_SECANTS = 60


cdef class StepSolver:
    """What the quasi-Newton models have in common: BFGS updates of a diagonal that is itself learnt."""

    def __init__(self, Evaluator evaluator, Metric metric, Secants secants=None):
        self.evaluator, self.limits, self.n, self.space = (
            evaluator,
            evaluator.functions.limits,
            evaluator.n,
            Workspace(),
        )
        self.metric, self.secants = metric, secants or Secants(self.n, min(2 * self.n + 8, MOST_SECANTS))

    cdef int move_to(self, Point iterate) except -1:
        """The next subproblems are posed there."""
        return 0

    cdef int solve(self, Subproblem subproblem, Step step) except -1:
        raise NotImplementedError

    cdef int update(self, Secant secant, Step step, double length) except -1:
        """Learn from that multiple of the step."""
        cdef idx count = secant.count
        cdef double size = absolute_dot(count, secant.s, secant.y), modelled = length * length * step.curvature
        if not (is_finite(size) and 0 < modelled < INFINITY):
            return 0
        # A Lagrangian may curve downwards across the rows even at a minimum; f alone seldom does.
        if secant.curvature <= (DAMPED * modelled if self.evaluator.p else CANCELLED * size) and (
            not self.damp(secant, step, modelled)
        ):
            return 0
        cdef double* change = secant.y
        cdef double curvature = secant.curvature, along
        # Unless f looks separable, the metric learns the face.
        if not self.metric.agrees(secant):
            self.reduce(secant)
            along = dot(count, secant.s, secant.along)
            if along > LEAST_WITHIN_FACE * curvature:
                change, curvature = secant.along, along
        self.metric.learn(secant, change, curvature, modelled)
        return self.absorb(secant) if self.repays(secant) else self.secants.pass_over()

    cdef const double* bend(self, Subproblem subproblem, Step step, Point iterate, Point trial,
                            double length) except? NULL:
        """A second-order correction of the step, from what the trial point shows of f; or NULL."""
        return NULL

    cdef bint is_trusted(self) noexcept:
        """Whether the steps have borne out whatever this solver was told and has not learnt."""
        return True

    cdef int reset(self) except -1:
        """Keep only the diagonal, so that the next step moves the passing pairs by their slopes."""
        return self.secants.keep(0)

    cdef int absorb(self, Secant secant) except -1:
        """Take in a secant as it is, and leave the diagonal alone."""
        return self.secants.add(secant)

    cdef int rescale(self, double level) except -1:
        self.metric.set_to(level)
        return 0

    cdef StepSolver diagonal_twin(self):
        """A solver of the same kind, which shares the diagonal and knows no secant."""
        raise NotImplementedError

    cdef Diagonal diagonal(self) except *:
        return Diagonal(self.metric.level, self.metric.shape)

    cdef int multiply(self, Step step) except -1:
        """Fill in the product of the step that was solved last, if that has left it out."""
        return 0

    cdef int price(self, Subproblem subproblem, Step step, double* reduced) except -1:
        """The gradient, less the rows at the prices that suit it on the last face."""
        step.reserve(subproblem.rows.m)
        subproblem.rows.subtract(subproblem.g, step.multiplier, reduced)
        return 0

    cdef double reach(self, double sign) except -1:
        """The multiple of the last step, forwards or backwards, beyond which only this solver knows that the
        set ends."""
        return INFINITY

    cdef int reduce(self, Secant secant) except -1:
        """Fill in `along`, by the last face's rows."""
        copy(secant.count, secant.y, secant.along)
        return 0

    cdef bint repays(self, Secant secant) noexcept:
        """Whether a step's secant is worth more than what the diagonal has learnt from it."""
        return True

    cdef bint damp(self, Secant secant, Step step, double modelled) except -1:
        """Mix the model's own change of gradient into y (Powell, 1978). Say if it has one."""
        cdef double expected, share, curvature = secant.curvature
        self.multiply(step)
        expected = dot(secant.count, secant.s, step.product)
        if expected == 0:
            return False
        share = (1 - DAMPED) * modelled / (modelled - curvature) if self.evaluator.p and curvature > 0 else 0
        secant.mix(share, (DAMPED * modelled - share * curvature) / expected, step.product)
        if curvature < 0:
            self.metric.rule_out_separable()
        return True
