"""Finite differences along a frame of feasible directions. Subclasses choose the frame."""

from libc.math cimport INFINITY, NAN, fabs, sqrt

from pvmin._core.linalg.precision cimport EPS
from pvmin._core.linalg.vectors cimport axpy, copy, fill, flag, idx, is_finite, larger, reals_of, scatter, smaller
from pvmin._core.linalg.workspace cimport Workspace, contiguous, to_array, zeros
from pvmin._core.measure.ray cimport Ray
from pvmin._core.problem.evaluator cimport FOR_CURVATURE, FOR_GRADIENT, Derivatives, Point, is_at_bound
from pvmin._core.qp.subproblem cimport Step, Subproblem
from pvmin._core.step.secant cimport Secant
from pvmin._core.step.solver cimport StepSolver

import numpy as np

# A forward step, in roots of the noise; it balances rounding and bias.
cdef const double FORWARD = 4
# It moves x by at least so many units in its last place.
cdef const double LEAST_ULPS = 64
# The share of its bias that is left once the model's estimate has been taken out.
cdef const double BIAS_LEFT = 0.2
# In sizes of x, the range of steps that suit a curved row or a residual, whatever the Lagrangian's noise and curvature.
cdef const double SHORTEST_ROW_STEP = 1e-9, LONGEST_ROW_STEP = 1e-6
# The same for central differences.
cdef const double SHORTEST_ROW_BRACKET = 1.5e-8, LONGEST_ROW_BRACKET = 1e-3
# Where such a bracket is outside that range, the rows get a forward step of this length.
cdef const double ROW_STEP = 1.5e-8
# A step so many times longer than suits f has more bias than slope.
cdef const double BIASED = 10
# A step that changes f by this share of its size is tried again, that much shorter; until two agree to a tenth.
cdef const double SUSPECT_CHANGE = 1e-3, AGREEMENT = 0.1
# A step to where f is not finite is tried on the other side, and then this much shorter, so many times in all.
cdef const double RETREAT = 16
cdef const idx RETRIES = 8
# A constraint holds firmly if leaving it costs so many times a bracket's rise.
cdef const double FIRMLY_HELD = 1e3
# A direction is flat if it rises by less than so many times the noise. Products then go along it by this share of x.
cdef const double FLAT = 10, LONGEST_FLAT_SPOKE = 1e-3
# A secant's curvature is lost within so many times the error of differences, and false beyond so many times what the
# values allow.
cdef const double SLOPE_ERRORS = 10, BELIED = 1e3
# One that has this share of the model's curvature is no reason to soften it.
cdef const double AGREEING_SHARE = 0.5
# The points that go to the workers at once take 80 MB at most.
cdef const double BATCH_ENTRIES = 1e7


cdef class Differences(Derivatives):
    def __init__(self, StepSolver solver, Ray ray, settings, idx size):
        Derivatives.__init__(self, solver.evaluator)
        cdef idx j, count = 1 + self.evaluator.constraints.differenced
        space = self.space = Workspace()
        self.solver, self.ray, self.polyhedron, self.n, self.size = solver, ray, ray.polyhedron, solver.n, size
        self.spokes, self.slopes = <Spoke*>space.take(size * sizeof(Spoke)), space.reals(size * count)
        self.gradients, self.every = <double**>space.take(count * sizeof(double*)), space.empty_indices(self.n)
        self.pinned = space.flags(self.n + self.evaluator.m)
        for j in range(self.n):
            self.every[j] = j
        if settings.eps is not None:
            self.absolute_steps = contiguous(settings.eps)
        elif settings.finite_diff_rel_step is not None:
            self.relative_steps = contiguous(settings.finite_diff_rel_step)

    cdef int span(self, Point at, flag* wanted) except -1:
        """Choose the frame."""
        raise NotImplementedError

    cdef int sweep_frame(self) except -1:
        return self.sweep()

    cdef bint aim(self, idx k) except -1:
        """Aim the ray along direction k, and say whether that is to be measured."""
        raise NotImplementedError

    cdef bint is_across_rows(self, idx k) noexcept:
        """Whether it leaves a curved row that has a multiplier."""
        return False

    cdef int fit(self, idx count, double* slopes, double** gradients) except -1:
        """Give those vectors these slopes along the measured directions, and keep their others."""
        raise NotImplementedError

    cdef bint measure(self, Point at, flag* wanted) except -1:
        cdef Ray ray = self.ray
        ray.noise.estimate(at, self.n, self.every, at.x, at.g, self.solver.diagonal())
        if self.solver.needs_residuals and self.evaluator.functions.is_differenced and at.residuals is not None:
            self.residual_slopes = zeros(len(at.residuals) * self.size).reshape(-1, self.size)
        self.differentiate(at, wanted, ray.noise.probe_rise(at.f, ray.scales.progress(at.f)) if self.is_central else 0)
        if self.residual_slopes is not None:
            at.residual_jacobian, self.residual_slopes = self.fit_residuals(), None
        # A constraint's jac may read what the objective's has stored, so these come last.
        return self.evaluator.differentiate(at, wanted)

    cdef bint survey(self, Point at, double rise) except -1:
        """Central differences along the whole frame, each at its own length. `product` builds on them."""
        self.is_survey = True
        self.differentiate(at, NULL, rise)
        self.is_survey = False
        return self.evaluator.differentiate_rows(at) and is_finite(self.ray.along(at.g))

    cdef void forget(self, Point at) noexcept:
        """Each sweep corrects the last one's derivatives, and would keep their rounding if they were huge."""
        fill(self.n * self.evaluator.functions.is_differenced, 0, at.g)
        fill(self.n * self.evaluator.constraints.differenced, 0, at.slopes)

    cdef int cancel_equalities(self, Point at, Subproblem subproblem, Step step) except -1:
        """Differences leave the gradient's share along them arbitrary. It must not grow large."""
        cdef idx i
        cdef bint is_changed = False
        if not self.evaluator.functions.is_differenced or subproblem.g != at.g:
            return 0
        for i in range(subproblem.linear):
            if self.polyhedron.low[i] == self.polyhedron.high[i] and step.multiplier[i] != 0:
                subproblem.rows.accumulate(i, -step.multiplier[i], at.g)
                step.multiplier[i], is_changed = 0, True
        if is_changed:
            for i in range(step.count):
                step.g[i] = at.g[step.variable[i]]
        return 0

    cdef bint sift(self, Secant secant, Step step, double length) noexcept:
        """Say whether the secant of that multiple of the step tells anything. A curvature that is lost in the error
        counts as none, so that the steps grow until it shows; but not if it bears the model out."""
        cdef double expected = length * length * step.curvature, error = SLOPE_ERRORS * self.error * sqrt(expected)
        if fabs(secant.curvature) >= error:
            return fabs(secant.curvature) <= BELIED * (fabs(secant.change) + length * fabs(step.slope))
        if length == 1 and secant.curvature >= AGREEING_SHARE * expected:
            return False
        secant.set_curvature(0)
        return True

    cdef void use_central(self) noexcept:
        self.is_central = True

    cdef int differentiate(self, Point at, flag* wanted, double rise) except -1:
        cdef idx i, k, first = not self.evaluator.functions.is_differenced
        cdef idx count = 1 + self.evaluator.constraints.differenced
        self.rise, self.error, self.is_walled = rise, 0, False
        for i in range(count):
            self.gradients[i] = at.slopes + (i - 1) * self.n if i else at.g
        for k in range(self.size):
            self.spokes[k].is_measured, self.spokes[k].is_free, self.spokes[k].error = False, False, 0
        self.ray.centre(at, FOR_GRADIENT)
        self.span(at, wanted)
        self.sweep_frame()
        return self.fit(count - first, self.slopes + first * self.size, self.gradients + first)

    cdef int sweep(self) except -1:
        cdef idx k
        for k in range(self.size):
            self.send_ahead(k, NULL)
            if self.aim(k) and (self.rise and self.central(k) or self.forward()):
                self.record(k)
        return 0

    cdef int send_ahead(self, idx first, const double* s) except -1:
        """If a batch begins at that direction, give the workers its first samples; or those of the product with s."""
        cdef idx k, batch = 1 + <idx>(BATCH_ENTRIES / self.n)
        if not self.evaluator.takes_batches() or first % batch:
            return 0
        for k in range(first, min(self.size, first + batch)):
            if s and not self.spokes[k].is_free or not self.aim(k):
                continue
            if s:
                self.ray.announce_midway(self.spokes[k].length, s)
            elif self.rise:
                self.ray.announce_bracket(self.rise)
            elif self.forward_length() != 0:
                self.ray.announce(self.forward_length())
        return self.evaluator.send_batch()

    cdef int record(self, idx k) except -1:
        """The slopes that the ray has just measured are those along direction k."""
        cdef idx i
        cdef Ray ray = self.ray
        self.spokes[k].is_measured, self.slopes[k] = True, ray.slope[0]
        for i in range(self.evaluator.constraints.differenced):
            self.slopes[(1 + i) * self.size + k] = ray.slope[1 + self.evaluator.constraints.without_jac[i]]
        if self.residual_slopes is None:
            return 0
        cdef double* slopes = reals_of(self.residual_slopes) + k
        cdef double* before = reals_of(ray.at.residuals)
        cdef double* after = reals_of(self.evaluator.functions.residuals)
        cdef double slope, exact = 0
        for i in range(len(self.residual_slopes)):
            slope = (after[i] - before[i]) / ray.sampled
            slopes[i * self.size] = slope if is_finite(slope) else 0
            exact += before[i] * slope
        # This has none of the bias that the sum of squares adds to a forward difference.
        if not self.rise and is_finite(exact + ray.slope[0]):
            self.slopes[k] = exact
        return 0

    cdef object fit_residuals(self):
        """Their Jacobian, which is 0 along the directions that were not measured."""
        cdef Workspace scratch = Workspace()
        cdef idx i, count = len(self.residual_slopes)
        cdef double** rows = <double**>scratch.take(count * sizeof(double*))
        jacobian = zeros(count * self.n)
        for i in range(count):
            rows[i] = reals_of(jacobian) + i * self.n
        self.fit(count, reals_of(self.residual_slopes), rows)
        return jacobian.reshape(count, self.n)

    cdef bint central(self, idx k) except -1:
        cdef Ray ray = self.ray
        cdef double share
        cdef bint is_found = ray.bracket(self.rise, NULL)
        self.is_walled |= ray.is_walled
        if not is_found:
            return False
        cdef double error = ray.blur / ray.length * (1 + scatter(k))
        error *= 1 if smaller(ray.forward, ray.backward) >= fabs(ray.length) and scatter(-k) < 0.5 else -1
        self.spokes[k] = Spoke(ray.length, ray.first_order, ray.rise, error, True, not self.is_across_rows(k) and (
            smaller(ray.forward, ray.backward) >= fabs(ray.length) or ray.first_order <= FIRMLY_HELD * self.rise
        ))
        if fabs(ray.rise) <= FLAT * ray.blur:
            # It has been widened in vain, and so far out a product would no longer be one of the Hessian at x.
            share = smaller(larger(sqrt(2 * self.rise), LONGEST_FLAT_SPOKE / ray.relative()) / fabs(ray.length), 1)
            self.spokes[k].length, self.spokes[k].first_order, self.spokes[k].rise = (
                share * ray.length,
                share * ray.first_order,
                0,
            )
        self.error = larger(self.error, 2 * ray.blur / sqrt(2 * larger(fabs(ray.rise), self.rise)))
        if SHORTEST_ROW_BRACKET < fabs(ray.length) * ray.relative() < LONGEST_ROW_BRACKET or (
            ray.noise.is_coarse(fabs(ray.at.f) + ray.scales.progress(ray.at.f))
        ):
            return True
        if self.evaluator.constraints.differenced:
            self.spare_rows()
        return True

    cdef int spare_rows(self) except -1:
        """The last bracket's length suits only the Lagrangian. The rows get their slopes from a step of their own, or
        in a survey keep those that they have, and one function bears the difference."""
        cdef Ray ray = self.ray
        cdef idx i, row, bearer = self.bearer()
        cdef double kept, left = 0, t = ROW_STEP / ray.relative()
        t = -smaller(t, ray.backward) if ray.backward > ray.forward else smaller(t, ray.forward)
        cdef bint has_step = not self.is_survey and t != 0 and ray.sample(t, ray.near, False)
        for i in range(self.evaluator.constraints.differenced):
            row = self.evaluator.constraints.without_jac[i]
            kept = (ray.near[1 + row] - ray.base[1 + row]) / t if has_step else ray.along(self.gradients[1 + i])
            left -= ray.lagrangian.multiplier[row] * (ray.slope[1 + row] - kept)
            ray.slope[1 + row] = kept
        if bearer < 0:
            ray.slope[0] += left
        elif left != 0:
            row = self.evaluator.constraints.without_jac[bearer]
            ray.slope[1 + row] -= left / ray.lagrangian.multiplier[row]
        return 0

    cdef idx bearer(self) noexcept:
        """What takes a correction of the Lagrangian's slope: f, as -1, or the differenced row with the most weight."""
        cdef double* multiplier = self.ray.lagrangian.multiplier
        cdef idx* row = self.evaluator.constraints.without_jac
        cdef idx i, heaviest = 0
        if self.evaluator.functions.is_differenced and (
            self.ray.lagrangian.weight or not self.evaluator.constraints.differenced
        ):
            return -1
        for i in range(self.evaluator.constraints.differenced):
            if (
                fabs(multiplier[row[i]]) * self.ray.scales.row[row[i]]
                > fabs(multiplier[row[heaviest]]) * self.ray.scales.row[row[heaviest]]
            ):
                heaviest = i
        return heaviest

    cdef int amend(self, Point at, double factor, const double* change) except -1:
        """Add that multiple of a vector to the Lagrangian's gradient."""
        cdef idx bearer = self.bearer()
        if bearer < 0:
            axpy(self.n, factor, change, at.g)
            return 0
        cdef double multiplier = self.ray.lagrangian.multiplier[self.evaluator.constraints.without_jac[bearer]]
        if multiplier != 0:
            axpy(self.n, -factor / multiplier, change, at.slopes + bearer * self.n)
            self.evaluator.differentiate_rows(at)
        return 0

    cdef bint find_concave(self, double* out) except -1:
        """The free step of the last survey that fell most while curving downwards. Say if there is one."""
        cdef idx j, k, found = -1
        cdef double lowest = -self.ray.noise.shown()
        cdef Spoke* spoke
        for k in range(self.size):
            spoke = self.spokes + k
            if spoke.is_free and larger(spoke.rise, spoke.first_order + spoke.rise) < lowest:
                found, lowest = k, larger(spoke.rise, spoke.first_order + spoke.rise)
        if found < 0 or not (self.aim(found) and self.ray.copy_point(self.spokes[found].length, out)):
            return False
        for j in range(self.n):
            out[j] -= self.ray.origin[j]
        return True

    cdef int draw_error(self, double* out) except -1:
        """A random error of the gradient, such as the last survey may have made."""
        cdef idx k
        for k in range(self.size):
            self.slopes[k] = self.spokes[k].error
        fill(self.n, 0, out)
        return self.fit(1, self.slopes, &out)

    cdef double size_in_frame(self, const double* g) except -1:
        """What that gradient would gain, if the free directions of the last survey were conjugate."""
        cdef idx k
        cdef double total = 0
        for k in range(self.size):
            if self.spokes[k].is_free and self.aim(k):
                total += (self.ray.along(g) * self.spokes[k].length) ** 2
        return total / (4 * self.rise)

    cdef int product(self, const double* s, double* out) except -1:
        """The Hessian times a step that has been bracketed: a call for each free direction of the survey, and one.
        For least squares it is Gauss and Newton's, which needs none; the bracket supplies what that lacks."""
        cdef Spoke* spoke
        cdef idx k
        cdef double middle
        jacobian = self.ray.at.residual_jacobian
        if jacobian is not None and self.evaluator.p == 0:
            with np.errstate(all="ignore"):
                change = contiguous(jacobian.T @ (jacobian @ to_array(self.n, s)))
            copy(self.n, reals_of(change), out)
            return 0
        self.ray.centre(self.ray.at, FOR_CURVATURE)
        # Sampled, since f need be no parabola along s, and what it lacks would go into every entry.
        cdef double half = self.ray.midway(0, s)
        for k in range(self.size):
            self.send_ahead(k, s)
            spoke, self.slopes[k] = self.spokes + k, 0
            if spoke.is_free and self.aim(k):
                middle = self.ray.midway(spoke.length, s)
                if is_finite(middle - half):
                    self.slopes[k] = (4 * (middle - half) - 2 * spoke.first_order - spoke.rise) / spoke.length
        fill(self.n, 0, out)
        return self.fit(1, self.slopes, &out)

    cdef bint has_model(self) noexcept:
        """Whether the curvature and the noise are more than guesses."""
        return self.solver.secants.added > 0 or self.ray.noise.is_measured

    cdef double best_length(self) noexcept:
        """The step at which a difference errs least, if the model is right."""
        return FORWARD * sqrt(self.ray.noise.level + LEAST_ULPS * self.ray.noise.resolution)

    cdef double least_off_bound(self) noexcept:
        """The shortest step off a bound that survives rounding. The noise does not count such variables."""
        cdef Ray ray = self.ray
        cdef idx j, k
        cdef double least = INFINITY
        for k in range(ray.count):
            j = ray.index[k]
            if is_at_bound(self.polyhedron, ray.origin, j):
                least = smaller(least, LEAST_ULPS * EPS * fabs(ray.origin[j] / ray.value[k]))
        return least if least < INFINITY else 0

    cdef double forward_length(self) noexcept:
        """Signed, and within the room."""
        cdef Ray ray = self.ray
        cdef idx j, k
        cdef double t = INFINITY, size
        if (self.absolute_steps is not None or self.relative_steps is not None) and not self.rise:
            for k in range(ray.count):
                j = ray.index[k]
                size = reals_of(self.absolute_steps)[j] if self.relative_steps is None else (
                    reals_of(self.relative_steps)[j] * (fabs(ray.origin[j]) or self.polyhedron.unit[j])
                )
                t = smaller(t, size / fabs(ray.value[k]))
        elif not self.has_model():
            t = sqrt(EPS) / ray.relative()
        else:
            t = larger(self.best_length(), self.least_off_bound())
            if self.evaluator.constraints.differenced or self.residual_slopes is not None:
                size = 1 / ray.relative()
                t = larger(t, SHORTEST_ROW_STEP * size)
                if not ray.noise.is_coarse(fabs(ray.at.f) + ray.scales.progress(ray.at.f)):
                    t = smaller(t, LONGEST_ROW_STEP * size)
        if ray.forward < t:
            t = -smaller(t, ray.backward) if ray.backward > ray.forward else ray.forward
        if ray.count == 1:
            j = ray.index[0]
            t = ((ray.origin[j] + t * ray.value[0]) - ray.origin[j]) / ray.value[0]
        return t

    cdef bint forward(self) except -1:
        """One forward difference. Say whether there was room; if f is not finite, nor are the ray's slopes."""
        cdef Ray ray = self.ray
        cdef idx i, size = 1 + self.evaluator.p
        cdef double t = self.forward_length(), change
        if t == 0 or not is_finite(t):
            return False
        for i in range(RETRIES):
            if ray.sample(t, ray.near, False):
                break
            t = -t if i % 2 == 0 and (ray.backward if t > 0 else ray.forward) >= fabs(t) else t / RETREAT
        else:
            fill(size, NAN, ray.slope)
            return True
        # A variable that is far smaller than its guess moves f by much. Then a shorter step differs.
        cdef double suspect = SUSPECT_CHANGE * (fabs(ray.base[0]) + ray.scales.progress(ray.base[0]))
        cdef bint may_shorten = self.evaluator.functions.is_differenced and suspect > 0 and not (
            ray.noise.is_measured or self.absolute_steps is not None or self.relative_steps is not None
        )
        while may_shorten and fabs(ray.near[0] - ray.base[0]) > suspect and fabs(t) * ray.relative() > EPS * EPS:
            change = ray.near[0] - ray.base[0]
            if not ray.sample(SUSPECT_CHANGE * t, ray.far, False) or ray.far[0] == ray.base[0] or (
                fabs((ray.far[0] - ray.base[0]) / SUSPECT_CHANGE - change) <= AGREEMENT * fabs(change)
            ):
                break
            copy(size, ray.far, ray.near)
            t *= SUSPECT_CHANGE
        for i in range(size):
            ray.slope[i] = (ray.near[i] - ray.base[i]) / t
        if self.has_model():
            if self.evaluator.constraints.differenced and self.evaluator.functions.is_differenced and (
                fabs(t) > BIASED * self.best_length() and ray.sample(t / 2, ray.far, False)
            ):
                ray.slope[0] = 4 * (ray.far[0] - ray.base[0]) / t - ray.slope[0]
            # The model's curvature along the direction is 1, which tells the bias. A step that had to be
            # longer than the model chose shows that it is wrong.
            elif ray.slope[0] != 0 and fabs(t) > 2 * self.least_off_bound():
                ray.slope[0] -= t / 2
        self.error = larger(self.error, 2 * ray.noise.level / fabs(t) + BIAS_LEFT * fabs(t) / 2)
        return True
