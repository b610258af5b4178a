"""Feasible directions to look along, and the way down that a look may find."""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.precision cimport EPS
from pvmin._core.linalg.vectors cimport axpy, copy, fill, idx, larger, scale, scatter, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.measure.ray cimport Ray
from pvmin._core.problem.evaluator cimport FOR_CURVATURE, FOR_NOISE, Point, is_at_bound
from pvmin._core.problem.magnitudes cimport Diagonal
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.problem.start cimport move_into
from pvmin._core.qp.subproblem cimport FAILED, Step, Subproblem
from pvmin._core.step.solver cimport StepSolver, entry

# A push is lost if the constraints leave less than this share of the rise that it aimed at.
cdef const double LOST_PUSH = 1e-6
# Every digit is disturbed by a move of this share of x, unless the constraints leave less than that share.
cdef const double DISTURBANCE = 1e-3, LOST_DISTURBANCE = 1e-6
# The size that stands in for a variable at 0, which has no digits.
cdef const double NO_SIZE = 1e-75
# A way down is followed by this factor at a time, for as long as the fall doubles; once it matters, only to that
# share of the size of x.
cdef const double STRIDE = 10, FAR_ENOUGH = 0.1
# In the rounding that f gains on the way, the least fall that counts.
cdef const double ROUNDING_MARGIN = 100
# The first look ahead or back along the way that x has come, as a share of that way.
cdef const double FIRST_LOOK = 1e-3


cdef class Probe:
    def __init__(self, Ray ray):
        cdef idx n = ray.evaluator.n
        space = self.space = Workspace()
        self.ray, self.n, self.step = ray, n, Step(n)
        self.cost, self.direction, self.lower = space.empty(n), space.empty(n), space.empty(n)

    cdef void draw_push(self, StepSolver solver, Subproblem subproblem, double rise, double* push) except *:
        """A random change of the gradient, from which a diagonal model would expect to gain that much.

        It points away from the bounds and inequalities that x is at, since only that can free them.
        """
        cdef Diagonal diagonal = solver.diagonal()
        cdef Rows rows = subproblem.rows
        cdef idx i, j, k
        cdef double size = sqrt(24 * rise / larger(subproblem.count, 1)), share, norm
        self.draws += self.n
        fill(self.n, 0, push)
        for k in range(subproblem.count):
            j = subproblem.variable[k]
            share = scatter(self.draws + j) - 0.5
            if is_at_bound(self.ray.polyhedron, subproblem.x, j):
                share = fabs(share) * (-1 if subproblem.x[j] == subproblem.lower[j] else 1)
            push[j] = size * share * sqrt(entry(diagonal, j))
        for i in range(rows.m):
            if not rows.below[i] < rows.above[i]:
                continue
            norm = 0
            for k in range(rows.starts[i], rows.starts[i + 1]):
                norm += rows.value[k] * rows.value[k] / entry(diagonal, rows.column[k])
            if norm > 0:
                norm = sqrt(norm)
                rows.accumulate(i, size / norm * ((rows.above[i] < size * norm) - (rows.below[i] > -size * norm)), push)

    cdef bint aim_at_cost(self, StepSolver solver, Subproblem subproblem) except -1:
        """Along the step for `cost`, which is feasible. Say if there is one."""
        solver.solve(subproblem.with_gradient(self.cost), self.step)
        return self.step.status != FAILED and self.ray.aim_along_step(solver, self.step, self.direction)

    cdef bint aim_at_random(self, StepSolver solver, Subproblem subproblem, double rise) except -1:
        """Into the set, whatever the gradient."""
        self.draw_push(solver, subproblem, rise, self.cost)
        fill(self.step.priced_rows, 0, self.step.multiplier)
        return self.aim_at_cost(solver, subproblem) and self.step.curvature > LOST_PUSH * rise

    cdef bint aim_at_every_digit(self, StepSolver solver) except -1:
        """Along a feasible direction that changes all variables by like shares, whatever the model."""
        cdef Polyhedron polyhedron = self.ray.polyhedron
        cdef Diagonal diagonal = solver.diagonal()
        cdef idx j, n = self.n
        cdef double* x = self.ray.origin
        cdef double* size = self.cost
        cdef double curvature = 0, moved = 0
        self.draws += n
        for j in range(n):
            size[j] = larger(smaller(fabs(x[j]), polyhedron.ceiling[j] - polyhedron.floor[j]), NO_SIZE)
            self.direction[j] = x[j] + DISTURBANCE * size[j] * (scatter(self.draws + j) - 0.5)
        if solver.reach(1) < INFINITY or not move_into(polyhedron, self.direction, size, solver.limits):
            return False
        for j in range(n):
            self.direction[j] -= x[j]
            curvature += entry(diagonal, j) * self.direction[j] * self.direction[j]
            moved = larger(moved, fabs(self.direction[j]) / size[j] * (size[j] > NO_SIZE))
        if not (moved > LOST_DISTURBANCE and 0 < curvature < INFINITY):
            return False
        scale(n, 1 / sqrt(curvature), self.direction)
        self.ray.aim(self.direction)
        return True

    cdef int follow(self, double t, double tilt, double least) except -1:
        """Go along the ray from that signed length, and note the lowest point if it is lower by `least`.

        `tilt` is the slope that the curved rows' multipliers take out of the Lagrangian. It falls across a row to
        either side, which is no way down.
        """
        cdef Ray ray = self.ray
        cdef idx k
        cdef double fall, lowest = 0, best = 0, terms = 0, relative = ray.relative()
        cdef double longest = smaller(ray.forward if t > 0 else ray.backward, larger(ray.widest(), fabs(t)))
        # Any fall of the violation that shows refutes a least violation, but the steps need more to go on.
        cdef double enough = least
        least = least if ray.lagrangian.weight else smaller(least, ray.noise.shown())
        for k in range(ray.count):
            terms += fabs(ray.at.g[ray.index[k]] * ray.value[k])
        while fabs(t) <= longest and ray.sample(t, ray.far, True):
            fall = -ray.change(ray.far) - fabs(tilt * t)
            if fall > larger(2 * lowest, ROUNDING_MARGIN * EPS * terms * fabs(t)):
                lowest, best = fall, t
            elif lowest > least or fall < -least:
                break
            if fabs(t) == longest or lowest > enough and STRIDE * fabs(t) * relative > FAR_ENOUGH:
                break
            t *= smaller(STRIDE, longest / fabs(t))
            t = larger(-longest, smaller(t, longest))
        self.fall = lowest if lowest > least and ray.copy_point(best, self.lower) else 0
        return 0

    cdef bint falls_onward(self, Point at, const double* earlier, double least) except -1:
        """Whether f still falls along the way that x has come. Far out, no model resolves a valley, but that
        way does."""
        cdef idx j
        cdef double tilt = 0
        self.ray.centre(at, FOR_CURVATURE)
        self.fall = 0
        for j in range(self.n):
            self.direction[j] = 2 * at.x[j] - earlier[j]
        if move_into(
            self.ray.polyhedron, self.direction, self.ray.polyhedron.unit, self.ray.evaluator.functions.limits
        ):
            axpy(self.n, -1, at.x, self.direction)
            self.ray.aim(self.direction)
            if self.ray.lagrangian.p:
                tilt = self.ray.along(at.g) - self.ray.lagrangian.slope(at, self.direction)
            if self.ray.count:
                self.follow(FIRST_LOOK, tilt, least)
        return self.fall > 0

    cdef bint is_level(self, Point at, const double* earlier, double pace) except -1:
        """Whether, at the end of the way that x has come, f clearly changes by less than `pace` for the whole way."""
        cdef Ray ray = self.ray
        copy(self.n, earlier, self.direction)
        axpy(self.n, -1, at.x, self.direction)
        ray.centre(at, FOR_CURVATURE)
        ray.aim(self.direction)
        return ray.sample(FIRST_LOOK, ray.far, True) and fabs(ray.far[0] - at.f) + ray.noise.shown() < FIRST_LOOK * pace

    cdef double distant_change(self, StepSolver model, Point at, Subproblem subproblem) except -1:
        """How much f changes on a random move as large as the variables, or as large as the set allows."""
        cdef Ray ray = self.ray
        ray.centre(at, FOR_NOISE)
        if not self.aim_at_random(model.diagonal_twin(), subproblem, model.metric.level):
            return INFINITY
        cdef double t = smaller(ray.forward / 2, 1 / ray.relative())
        return fabs(ray.change(ray.far)) if ray.sample(t, ray.far, True) else INFINITY
