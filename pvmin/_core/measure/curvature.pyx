"""Curvature that is measured at x: how much f can still lose, and whether x is a saddle.

Let p be the best step within the directions that have been measured. For a convex quadratic,

    f(x) - min f  <=  reduction along p  +  gap at x + p, taken with the residual g + H p.

The directions are those of BFGS with exact line searches on that quadratic, and so are conjugate. The model only
chooses them: both terms come from what was measured.
"""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.precision cimport EPS, TINY
from pvmin._core.linalg.vectors cimport axpy, clip, copy, dot, fill, idx, larger, scale, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.measure.differences cimport Differences
from pvmin._core.measure.gap cimport Gap
from pvmin._core.measure.probe cimport Probe
from pvmin._core.measure.ray cimport Ray
from pvmin._core.problem.evaluator cimport FOR_CURVATURE, Point
from pvmin._core.problem.magnitudes cimport Diagonal
from pvmin._core.qp.subproblem cimport FAILED, Step, Subproblem
from pvmin._core.step.secant cimport Secant
from pvmin._core.step.solver cimport StepSolver, entry

# Exact arithmetic would need one direction for each variable. Errors may take twice that, and a few more.
cdef const idx DIRECTIONS_PER_VARIABLE = 2, SPARE_DIRECTIONS = 10
# The errors of an entry of the residual: this share of the measured changes that it has summed, as far as noise
# accounts for them; and that share of the rows' terms that cancel in it.
cdef const double PRODUCT_ERROR = 1e-7, PRICE_ERROR = 1e-10
# In its guessed size, how far a variable may have to go while no curvature has been seen in it.
cdef const double UNEXPLORED = 1e12
# Once some has, so many times as far as that would let it: along a valley, the others give way.
cdef const double FAR_SIDE = 30
# A frame of differences that is far from conjugate hides a valley in its error. So that error has to be explained but
# for this share of its size in the frame; or that share of f, in which a condition of 1e14 hides only a millionth.
cdef const double ERROR_LEFT = 1e-3, DEEPEST_VALLEY = 1e-20
# A residual whose size in the frame has grown by this factor calls for a new frame, if the frame can change.
cdef const double SKEWED = 100
# After this factor, the errors of its products outweigh all that it began with.
cdef const double DIVERGED = 1e14
# A step answers this share of the prices, which is their rounding.
cdef const double PRICE_ROUNDING = 1e-14
# One that answers nothing else, or that a constraint blocks, is found again for so many times a bracket's rise.
cdef const double CLEARANCE = 200
# In a bracket's noise: a change that is there for certain, and the least that counts as curvature.
cdef const double CERTAIN = 10, LEAST_RISE = 2
# Along a curved floor, a change of so many times that noise beyond its error is a slope.
cdef const double VALLEY_SLOPE = 2
# A direction is flat if its variables, one at a time, would curve f so many times as much. What is left is rounding.
cdef const double SINGULAR = 1e17
# From this ratio on it may be the tangent of a curved floor. That can be told once it rises by so many times its noise.
cdef const double SOFT = 1e3, ORDER_SHOWS = 1e3
# A push has to outweigh the gradient's own predicted reduction by this factor.
cdef const double PUSH_MARGIN = 100
# It is lost if the constraints leave less than this share of the rise that it aimed at.
cdef const double LOST_PUSH = 1e-6
# It is used up once each direction's share of it has fallen by this factor, or after so many directions.
cdef const double PUSH_EXPLAINED = 100
cdef const idx MOST_PUSH_DIRECTIONS = 30


cdef class Curvature(Probe):
    def __init__(self, Ray ray, Differences differences, Gap gap):
        Probe.__init__(self, ray)
        self.differences, self.gap, self.residual = differences, gap, self.space.empty(self.n)
        self.change, self.squares = self.space.empty(self.n), self.space.empty(self.n)

    cdef int begin(self, Point at, Step step) except -1:
        self.ray.centre(at, FOR_CURVATURE)
        self.fall = 0
        fill(self.n, 0, self.squares)
        return self.step.start_from(step)

    cdef int measure(self, StepSolver solver, Point at, Subproblem subproblem, Step step, Accuracy accuracy,
                     double limit) except -1:
        """Until the gap is within the tolerance, or the reduction is above the limit. The solver learns each direction,
        so that its next step leads to x + p; and differenced slopes are corrected along them.

        By values, the errors of the products grow in a frame that is far from conjugate. The measurement then ends,
        and asks for a survey in the frame of the model that it has improved.
        """
        cdef Workspace scratch = Workspace()
        cdef Subproblem local = subproblem.with_gradient(self.residual)
        cdef idx j, n = self.n
        cdef double slope, curvature, share, true_share, gap, left = 0, first_left = 0
        cdef bint is_flat, is_spanned, is_void = False
        # The terms of each entry of H p.
        cdef double* explained = scratch.reals(n)
        # H p, where the residual holds the error of differences too.
        cdef double* true_change = scratch.reals(n * (self.differences is not None))
        self.begin(at, step)
        self.unexplained = self.unexplained or self.space.empty(n)
        self.reduction, self.bound, self.directions = 0, INFINITY, 0
        self.is_rough = self.is_complete = self.needs_new_frame = False
        self.is_walled = self.differences is not None and self.differences.is_walled
        copy(n, subproblem.g, self.residual)
        cdef double harmless = INFINITY if self.differences is None else self.take_up_survey(subproblem, accuracy)
        while self.reduction <= limit and not self.fall:
            solver.solve(local, self.step)
            if self.step.status == FAILED:
                break
            # A bracket cannot follow the gap below its own rise.
            gap = larger(self.residual_gap(local, explained, accuracy) - accuracy.rise, 0)
            if harmless < INFINITY:
                left = self.differences.size_in_frame(self.unexplained)
                first_left = first_left or left
                self.needs_new_frame = self.differences.follows_model and left > larger(SKEWED * first_left, harmless)
                is_void = self.needs_new_frame or left > larger(DIVERGED * first_left, harmless)
            is_spanned = self.directions > DIRECTIONS_PER_VARIABLE * local.count + SPARE_DIRECTIONS
            # By values, the frame and these directions have by then spanned the face thrice. If they have also
            # explained the error of differences, what is left is their own.
            gap = 0 if is_spanned and self.differences is not None and left <= harmless else gap
            self.bound = smaller(self.bound, self.reduction + gap)
            self.is_complete = gap <= larger(accuracy.tolerance - self.reduction, accuracy.tolerance / 2)
            if self.is_complete and left <= harmless or is_spanned or is_void:
                break
            slope = self.aim_downhill(solver, local, accuracy.rise)
            if not (slope != 0 and self.bracket(subproblem, accuracy)) or self.fall:
                break
            is_flat = self.find_secant(solver)
            slope, curvature = slope * self.ray.length, self.secant.curvature
            share = true_share = self.least_along(slope)
            if self.differences is not None:
                # The assumed error may be far larger than any true slope, and no bound is to stop its being explained.
                share = share if is_flat else -slope / curvature
                slope = self.amend_slope(at, subproblem) + dot(n, true_change, self.direction)
                slope -= clip(slope, -LEAST_RISE * self.ray.blur, LEAST_RISE * self.ray.blur)
                true_share = self.least_along(slope)
                # A slope along a curved floor is a valley, which goes on where the bracket has left it.
                if self.ray.is_on_floor and fabs(slope) > VALLEY_SLOPE * self.ray.blur:
                    self.reduction += fabs(slope) * self.way_down(slope)
                axpy(n, true_share, self.change, true_change)
            self.reduction -= true_share * (slope + true_share * curvature / 2)
            for j in range(n):
                self.residual[j] += share * self.change[j]
                explained[j] += fabs(share * self.change[j])
            solver.absorb(self.secant)
            self.directions += 1
        is_void |= self.is_walled or self.reduction > limit
        self.bound = INFINITY if is_void else larger(self.bound, self.reduction)
        return 0

    cdef double take_up_survey(self, Subproblem subproblem, Accuracy accuracy) except -1:
        """The error of differences may hide a slope, so it is added as one that has to be explained too. Return how
        much of the residual may stay unexplained, by its size in the frame. An f at 0 has nothing to hide."""
        cdef double harmless = INFINITY
        self.differences.draw_error(self.cost)
        # The differences of a function that is exactly 0 have no error.
        if self.ray.noise.level > TINY:
            axpy(self.n, 1, self.cost, self.residual)
        if not self.ray.noise.is_nil(accuracy.typical):
            harmless = larger(ERROR_LEFT * self.differences.size_in_frame(self.cost), DEEPEST_VALLEY * accuracy.typical)
        if self.differences.find_concave(self.direction):
            self.ray.aim(self.direction)
            self.follow(1, self.tilt(subproblem), larger(accuracy.tolerance, accuracy.rise))
        return harmless

    cdef double residual_gap(self, Subproblem local, const double* explained, Accuracy accuracy) except? -1:
        """An entry within its own error counts as 0. A side that is open or distant is put at the variable's size;
        or farther, at where its measured curvature would change f, since that size may be a wrong guess."""
        cdef Workspace scratch = Workspace()
        cdef Rows rows = local.rows
        cdef idx i, j, k
        cdef double size, r
        cdef double* error = scratch.reals(self.n)
        cdef double* reach = scratch.empty(self.n)
        cdef bint has_looked = self.directions > 0 or not self.step.curvature > 0
        for i in range(rows.m):
            if self.step.multiplier[i] != 0:
                for k in range(rows.starts[i], rows.starts[i + 1]):
                    error[rows.column[k]] += PRICE_ERROR * fabs(self.step.multiplier[i] * rows.value[k])
        rows.subtract(local.g, self.step.multiplier, self.unexplained)
        for j in range(self.n):
            size = self.ray.polyhedron.size(j, local.x[j])
            if self.squares[j] > 0:
                reach[j] = clip(
                    FAR_SIDE * sqrt(accuracy.typical / self.squares[j] / local.count), size, UNEXPLORED * size
                )
            else:
                # The rows tie a linear variable's unit to the others'.
                reach[j] = size if error[j] > 0 and has_looked else UNEXPLORED * size
            r = self.unexplained[j]
            self.unexplained[j] = (
                r if fabs(r) > error[j] and local.x[j] != (local.lower if r > 0 else local.upper)[j] else 0
            )
            error[j] += PRODUCT_ERROR * smaller(explained[j], sqrt(self.ray.noise.shown() * self.squares[j]))
        return self.gap.measure(local, self.step.multiplier, reach, error)

    cdef double aim_downhill(self, StepSolver solver, Subproblem local, double rise) except? -1:
        """Return the residual's slope along the step just found, or 0 if there is none.

        If that step has no room for a bracket, or only answers the rounding of the prices, it is found again with
        the residual's unexplained part made large.
        """
        cdef Step step = self.step
        cdef Diagonal diagonal = solver.diagonal()
        cdef idx j, k
        cdef double unexplained = 0, growth, rounded = 0
        for k in range(step.count):
            j = step.variable[k]
            unexplained += self.unexplained[j] ** 2 / entry(diagonal, j)
            rounded += (
                (PRICE_ROUNDING * (local.g[j] - self.unexplained[j])) ** 2 / entry(diagonal, j) * (step.d[k] != 0)
            )
        if self.ray.aim_along_step(solver, step, self.direction) and unexplained > rounded:
            if larger(self.ray.forward, self.ray.backward) >= sqrt(2 * rise):
                return step.slope / sqrt(step.curvature)
            unexplained = step.curvature
        if not 0 < unexplained < INFINITY:
            return 0
        growth = sqrt(CLEARANCE * rise / unexplained)
        copy(self.n, self.residual, self.cost)
        axpy(self.n, growth, self.unexplained, self.cost)
        if not self.aim_at_cost(solver, local):
            return 0
        return self.ray.along(self.unexplained)

    cdef bint bracket(self, Subproblem subproblem, Accuracy accuracy) except -1:
        """Say whether anything was measured. Negative curvature is followed downhill."""
        cdef Ray ray = self.ray
        cdef double t, tilt
        cdef bint is_found = ray.bracket(accuracy.rise, self.change if self.differences is None else NULL)
        self.is_walled |= ray.is_walled
        if not is_found:
            return False
        if ray.is_rough:
            self.rough, self.is_rough = self.rough or self.space.empty(self.n), True
            copy(self.n, self.direction, self.rough)
            scale(self.n, ray.length, self.rough)
        if ray.rise < -CERTAIN * ray.blur:
            t, tilt = ray.length, self.tilt(subproblem)
            if ray.first_order > tilt * t and (ray.backward if t > 0 else ray.forward) >= fabs(t):
                t = -t
            self.follow(t, tilt, larger(accuracy.tolerance, accuracy.rise))
        return True

    cdef double tilt(self, Subproblem subproblem) noexcept:
        """The slope along the ray that the multipliers of the curved rows take out of the Lagrangian."""
        cdef Ray ray = self.ray
        return ray.along(subproblem.g) - ray.lagrangian.slope(ray.at, self.direction) if ray.lagrangian.p else 0

    cdef bint is_flat(self) except -1:
        """Whether the Hessian is 0 along the last bracket, for all that can be told."""
        cdef Ray ray = self.ray
        cdef idx j
        # The curvature that its variables would have one at a time.
        cdef double separate = 0
        for j in range(self.n):
            separate += self.squares[j] * (ray.length * self.direction[j]) ** 2
        # Those terms cancel, and leave their rounding.
        ray.blur_by(EPS * sqrt(separate * (fabs(ray.at.f) * ray.lagrangian.weight + fabs(ray.rise))))
        if separate > SINGULAR * fabs(ray.rise) and fabs(ray.first_order) <= fabs(ray.rise):
            return True
        if separate > SOFT * fabs(ray.rise) and fabs(ray.rise) > ORDER_SHOWS * ray.blur:
            return ray.is_flat_nearby(self.cost if self.differences is None else NULL)
        return self.differences is not None and fabs(ray.rise) <= CERTAIN * ray.blur

    cdef bint find_secant(self, StepSolver solver) except -1:
        """Of the last bracket. What its change of gradient lacks of the bracket's own curvature, or of the least
        that could have been seen, is made up in the model's shape. Say whether it is flat."""
        cdef Ray ray = self.ray
        cdef Step step = self.step
        cdef idx k
        cdef bint is_flat = self.is_flat()
        cdef double curvature = 2 * larger(fabs(ray.rise), LEAST_RISE * ray.blur)
        scale(self.n, ray.length, self.direction)
        if is_flat:
            fill(self.n, 0, self.change)
        elif self.differences is not None:
            self.differences.product(self.direction, self.change)
        elif ray.rise > 0:
            curvature = 2 * ray.rise
        solver.multiply(step)
        cdef double lacking = (curvature - dot(self.n, self.direction, self.change)) / (
            ray.length * sqrt(step.curvature)
        )
        for k in range(step.count):
            self.change[step.variable[k]] += lacking * step.product[k]
        self.secant = self.secant or Secant(self.n)
        self.secant.load(step.count, step.variable, self.direction, self.change)
        self.secant.set_curvature(curvature)
        for k in range(self.n):
            self.squares[k] += self.change[k] * self.change[k] / curvature
        return is_flat

    cdef double amend_slope(self, Point at, Subproblem subproblem) except? -1:
        """A long bracket shows a slope that differences along the frame cannot. Correct the gradient by it, in the
        shape of its errors, which is the model's. Return the gradient's slope over the bracket."""
        cdef Ray ray = self.ray
        cdef Step step = self.step
        cdef idx k
        cdef double miss = ray.first_order - ray.lagrangian.slope(at, self.direction)
        cdef double slope = dot(self.n, subproblem.g, self.direction) + miss
        if fabs(miss) > CERTAIN * ray.blur:
            step.expand(0, self.cost)
            for k in range(step.count):
                self.cost[step.variable[k]] = step.product[k] / (ray.length * sqrt(step.curvature))
            self.differences.amend(at, miss, self.cost)
        return slope

    cdef double way_down(self, double slope) noexcept:
        """The multiple of the last bracket that moves x by its size against that slope, within the room."""
        cdef Ray ray = self.ray
        return smaller(1 / ray.relative(), ray.backward if slope * ray.length > 0 else ray.forward) / fabs(ray.length)

    cdef double least_along(self, double slope) noexcept:
        """The minimum of the last bracket's parabola with that slope, as a multiple of the bracket, within the room."""
        cdef Ray ray = self.ray
        return clip(-slope / self.secant.curvature * ray.length, -ray.backward, ray.forward) / ray.length

    cdef bint finds_saddle(self, StepSolver model, Point at, Subproblem subproblem, Step step, Accuracy accuracy,
                           bint is_thorough) except -1:
        """One direction from a random push; if thorough, conjugate gradients on it. They cannot shrink its part along
        negative curvature, so they meet some, or else leave far less of it than any one direction had."""
        # The run's own model is no guide: a flat direction, as a product of variables has, would fill every probe.
        cdef StepSolver solver = model.diagonal_twin()
        cdef double* push = self.residual
        accuracy.rise = larger(accuracy.rise, PUSH_MARGIN * step.reduction)
        cdef double least = LOST_PUSH * accuracy.rise, growth, sign
        self.begin(at, step)
        self.draw_push(solver, subproblem, accuracy.rise, push)
        for turn in range(min(DIRECTIONS_PER_VARIABLE * subproblem.count, MOST_PUSH_DIRECTIONS)):
            copy(self.n, subproblem.g, self.cost)
            axpy(self.n, 1, push, self.cost)
            if not (
                self.aim_at_cost(solver, subproblem)
                and self.step.curvature > least
                and self.bracket(subproblem, accuracy)
            ):
                break
            # A violation that is flat to second order, as a product of three factors is at 0, may fall to either side.
            for sign in (1, -1):
                if not (self.fall or self.ray.lagrangian.weight):
                    self.follow(sign * self.ray.length, self.tilt(subproblem), accuracy.tolerance)
            if self.fall or not is_thorough:
                break
            least = least if turn else self.step.curvature / subproblem.count / PUSH_EXPLAINED
            self.find_secant(solver)
            axpy(self.n, -dot(self.n, push, self.direction) / self.secant.curvature, self.change, push)
            solver.absorb(self.secant)
            # Or what is left of the gradient itself would soon steer the probes.
            growth = larger(2 * accuracy.rise / self.step.curvature, 1)
            scale(self.n, sqrt(growth), push)
            least *= growth
        return self.fall > 0
