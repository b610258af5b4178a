"""The model for least squares: Gauss and Newton's, damped, and corrected where the residuals are large."""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.linalg.root cimport add_rows
from pvmin._core.linalg.vectors cimport copy, dot, fill, idx, larger, reals_of
from pvmin._core.linalg.workspace cimport Workspace, contiguous, new_array, to_array
from pvmin._core.problem.evaluator cimport Evaluator, Point
from pvmin._core.qp.subproblem cimport FAILED, Step, Subproblem
from pvmin._core.step.dense cimport Dense
from pvmin._core.step.metric cimport Metric
from pvmin._core.step.secant cimport Secant
from pvmin._core.step.secants cimport Secants

from collections import deque

import numpy as np

# As a share of each column's curvature. Below it, the error of a differenced Jacobian would steer the step.
cdef const double LEAST_DAMPING = 1e-14
# The damping is raised so often at most, until the step is within this multiple of the radius.
cdef const idx DAMPINGS = 12
cdef const double NEAR_RADIUS = 1.2
# A step that gains less than the first share of its promise halves the radius. One above the second lets it grow.
cdef const double POOR = 0.25, GOOD = 0.5, GROWTH = 2
# A column's largest curvature so far counts for this share with each step.
cdef const double FADING = 0.5
# While each step takes this share off f, the residuals may yet become small (Fletcher and Xu, 1987).
cdef const double FAST_FALL = 0.2
# The secants that are kept. One that leaves less than that share of the seed's curvature is passed over.
cdef const idx MEMORY = 5
cdef const double LEAST_KEPT = 0.1
# The rows that are made dense at a time.
cdef const idx BLOCK = 256


cdef class GaussNewton(Dense):
    """``J.T @ J + damping * diag(scale)`` is the seed of BFGS, with the damping that keeps the step within a radius
    (More, 1978). Secants supply the second-order terms of the residuals and of the curved rows."""

    # At the iterate: f, the residuals, their Jacobian, the root of ``J.T @ J``, and each column's curvature.
    cdef double value
    cdef object residuals, jacobian
    cdef double* triangle
    cdef double* scale
    cdef double radius, damping
    cdef bint is_damped
    # The last step's s and y; and for the few before it, s and the part of y that is of the second order.
    cdef object last, second_order
    cdef Step bent

    def __init__(self, Evaluator evaluator, Metric metric, Secants secants=None):
        Dense.__init__(self, evaluator, metric, secants)
        self.triangle, self.scale = self.space.reals(self.n * self.width), self.space.reals(self.n)
        self.second_order, self.bent = deque(maxlen=MEMORY), Step(self.n)
        self.needs_residuals = self.is_damped = True

    cdef int move_to(self, Point iterate) except -1:
        cdef idx i, j
        cdef double column, size, sizes = 0
        if iterate.residual_jacobian is None or iterate.residual_jacobian is self.jacobian:
            return 0
        if self.last is not None and self.jacobian is not None:
            self.keep_second_order(iterate)
        self.value, self.residuals, self.jacobian = iterate.f, iterate.residuals, iterate.residual_jacobian
        self.last, self.is_damped = None, False
        self.factor()
        for j in range(self.n):
            column, size = 0, self.evaluator.polyhedron.size(j, iterate.x[j])
            for i in range(j + 1):
                column += self.triangle[i * self.width + j] ** 2
            # A variable that has no effect yet is measured by its size.
            self.scale[j] = larger(column, FADING * self.scale[j]) or 2 * iterate.f / (size * size)
            sizes += self.scale[j] * size * size
        self.radius = self.radius or sqrt(sizes)
        return 0

    cdef int keep_second_order(self, Point after) except -1:
        """Unless f falls fast, or the step was so long that terms of the fourth order outweigh them."""
        s, y = self.last
        with np.errstate(all="ignore"):
            change = after.residuals - self.residuals
            z, bend = y - self.jacobian.T @ change, change - self.jacobian @ s
            self.second_order.append((s, z))
            if self.evaluator.p == 0 and (after.f < (1 - FAST_FALL) * self.value or bend @ bend > fabs(s @ z)):
                self.second_order.clear()
        return 0

    cdef int factor(self) except -1:
        cdef Workspace scratch = Workspace()
        cdef idx i, first, n = self.n
        cdef double* rows = scratch.empty(BLOCK * self.width)
        cdef double* work = scratch.empty(BLOCK)
        fill(n * self.width, 0, self.triangle)
        for first in range(0, self.jacobian.shape[0], BLOCK):
            block = self.jacobian[first:first + BLOCK]
            block = contiguous(block.toarray() if hasattr(block, "toarray") else block)
            fill(len(block) * self.width, 0, rows)
            for i in range(len(block)):
                copy(n, reals_of(block) + i * n, rows + i * self.width)
            add_rows(n, self.triangle, len(block), rows, work)
            self.limits.check()
        return 0

    cdef void seed(self) noexcept:
        cdef Workspace scratch = Workspace()
        cdef idx j, n = self.n, width = self.width
        if not (0 < self.damping * self.value < INFINITY and dot(n, self.scale, self.scale) < INFINITY):
            Dense.seed(self)
            return
        cdef double* rows = scratch.empty(n * width)
        copy(n * width, self.triangle, rows)
        fill(n * width, 0, self.root)
        for j in range(n):
            self.root[j * (width + 1)] = sqrt(self.damping * self.scale[j])
        add_rows(n, self.root, n, rows, scratch.empty(n))

    cdef int solve(self, Subproblem subproblem, Step step) except -1:
        """The first solve at a point chooses the damping. Rows that have to be met may keep the step long."""
        cdef double damping = LEAST_DAMPING, length, before = INFINITY
        if self.is_damped:
            return Dense.solve(self, subproblem, step)
        self.is_damped = True
        for _ in range(DAMPINGS):
            self.rebuild(damping, subproblem)
            Dense.solve(self, subproblem, step)
            length = self.length(step, step.d, NULL)
            if not length > NEAR_RADIUS * self.radius or self.evaluator.p and length * NEAR_RADIUS > before:
                break
            damping, before = damping + step.curvature / length ** 2 * (length / self.radius - 1), length
        return 0

    cdef int rebuild(self, double damping, Subproblem subproblem) except -1:
        """With structured secants (Al-Baali and Fletcher, 1985): the seed's own change of gradient, plus z."""
        cdef Secant secant = Secant(self.n)
        self.damping = damping
        Dense.reset(self)
        for s, z in self.second_order:
            with np.errstate(all="ignore"):
                seeded = self.jacobian.T @ (self.jacobian @ s) + damping * to_array(self.n, self.scale) * s
                y, least = contiguous(seeded + z), LEAST_KEPT * (s @ seeded)
            secant.load(subproblem.count, subproblem.variable, reals_of(s), reals_of(y))
            if least < secant.curvature < INFINITY:
                self.absorb(secant)
        return 0

    cdef double length(self, Step step, const double* d, const double* other) noexcept:
        """Of ``d - other``, in the scale. Both range over the step's variables, and NULL stands for 0."""
        cdef idx k
        cdef double total = 0
        for k in range(step.count):
            total += self.scale[step.variable[k]] * (d[k] - (other[k] if other else 0)) ** 2
        return sqrt(total)

    cdef const double* bend(self, Subproblem subproblem, Step step, Point iterate, Point trial,
                            double length) except? NULL:
        """The step again, with the residuals moved by their curvature, if that changes it but little. It then follows
        a curved valley (geodesic acceleration: Transtrum and Sethna, 2012)."""
        if self.jacobian is None or self.jacobian is not iterate.residual_jacobian:
            return NULL
        with np.errstate(all="ignore"):
            moved = self.jacobian @ (to_array(self.n, trial.x) - to_array(self.n, iterate.x))
            added = self.jacobian.T @ (trial.residuals - iterate.residuals - moved) / (length * length)
            gradient = contiguous(to_array(self.n, subproblem.g) + added)
        self.bent.start_from(step)
        self.solve(subproblem.with_gradient(reals_of(gradient)), self.bent)
        cdef double change = length * self.length(step, self.bent.d, step.d)
        return self.bent.d if self.bent.status != FAILED and 0 < change < self.length(step, step.d, NULL) else NULL

    cdef int update(self, Secant secant, Step step, double length) except -1:
        cdef double gone = length * self.length(step, step.d, NULL), ratio = -secant.change / step.reduction
        if length < 1:
            self.radius = gone
        elif ratio < POOR and self.evaluator.p == 0:
            self.radius = gone / 2
        elif ratio > GOOD or self.evaluator.p:
            self.radius = larger(self.radius, GROWTH * gone)
        self.last = new_array(self.n), new_array(self.n)
        secant.expand_step(reals_of(self.last[0]))
        secant.expand_change(1, reals_of(self.last[1]))
        return Dense.update(self, secant, step, length)

    cdef int reset(self) except -1:
        self.second_order.clear()
        return Dense.reset(self)
