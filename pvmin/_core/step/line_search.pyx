"""Armijo's search along the step, and the fraction to the boundary."""

from libc.math cimport INFINITY, NAN, copysign, fabs

from pvmin._core.linalg.precision cimport EPS, TINY
from pvmin._core.linalg.vectors cimport ahead, clip, copy, fill, idx, is_finite, larger, prefetch, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.evaluator cimport FOR_STEP, Evaluator, Lagrangian, Point
from pvmin._core.problem.magnitudes cimport Diagonal
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.qp.subproblem cimport Step, Subproblem
from pvmin._core.step.acceptance cimport Acceptance
from pvmin._core.step.pricing cimport Pricing
from pvmin._core.step.secant cimport Secant
from pvmin._core.step.solver cimport StepSolver, entry

from pvmin._problem import Halt, Status

# The share of the way to a bound that is allowed in the first steps, and once a singularity has been met.
cdef const double FIRST_FRACTION = 0.2, SINGULAR_FRACTION = 0.8
# The first steps are so many that show a curvature. Among variables of several kinds, some need time to catch up:
# once a mixture's weight is 0, its component's mean no longer moves.
cdef const idx FIRST_STEPS = 1, FIRST_STEPS_AMONG_KINDS = 3
# A variable that has gone that far so many times in a row may try the bound. Each new singularity doubles the count.
cdef const idx SINGULAR_PATIENCE = 3, MOST_PATIENCE = 120
# Once so many variables have arrived safely, the singularity is not theirs one by one.
cdef const idx SAFE_ARRIVALS = 10
# A step cut below this length has left a singularity, if variables that left their bounds
# account for this share of its curvature, and for so many times what the model expected.
cdef const double CUT_SHORT = 0.3, THEIR_SHARE = 0.9, THEIR_SURPRISE = 10

# In units of noise: a change that values cannot judge, and one that is fit for a parabola.
cdef const double UNCLEAR = 10, CLEAR = 100
# The cut of a step whose end is out of the question, and of one that met a singularity exactly at a bound.
cdef const double BLIND_CUT = 0.3, OFF_BOUND_CUT = 0.9
# Wolfe's conditions, for when slopes decide: the slope may turn up by this share, and must flatten by that.
cdef const double OVERSHOOT = 0.9, FLATTENING = 1e-3
# In units of noise, the least descent worth looking for: by slopes, and by values.
cdef const double LEAST_BY_SLOPES = 1e-13, LEAST_BY_VALUES = 0.1
# From this many variables on, a gradient by differences is so dear that a step this far off is worth another value.
cdef const idx DEAR_GRADIENT = 6
cdef const double OFF_LENGTH = 0.3
# Otherwise only one whose curvature is below this share of what would end it: with jac, and without.
cdef const double NEARLY_STRAIGHT = 0.02, FAIRLY_STRAIGHT = 0.2
# A step that gains less than this share of its tangent is worth a correction. Its model expects a half.
cdef const double WORTH_BENDING = 0.4
# Such a model is right for short steps, and a parabola through a distant end would cut far too deep.
cdef const double DEEPEST_BENT_CUT = 0.2
# The halvings that locate where f becomes -inf.
cdef const idx BISECTIONS = 40
# The growth of a step along which no curvature shows.
cdef const double EXTENSION = 10
# A row does not block it if its rate is within this share of its terms.
cdef const double ROUNDED_RATE = 1e-11


cdef class Boundary:
    """Holding back each variable leaves the others their whole step, as a shorter step would not.

    The first steps are held back too, since a bound that is met on the word of one gradient is often never left.
    """

    def __init__(self, Polyhedron polyhedron):
        self.polyhedron, self.space = polyhedron, Workspace()
        self.share, self.streak = self.space.empty(polyhedron.n), self.space.empty_indices(polyhedron.n)
        self.hold_back(FIRST_FRACTION, FIRST_STEPS_AMONG_KINDS if polyhedron.mask else FIRST_STEPS)

    cdef const double* fraction(self) noexcept:
        return self.share if self.is_on else NULL

    cdef int hold_back(self, double share, idx patience) except -1:
        cdef idx j
        fill(self.polyhedron.n, share, self.share)
        for j in range(self.polyhedron.n):
            self.streak[j] = 0
        self.patience, self.arrivals, self.is_on = patience, 0, True
        return 0

    cdef double held_back(self) noexcept:
        return SINGULAR_FRACTION if self.has_singularity else FIRST_FRACTION

    cdef void release(self) noexcept:
        self.is_on = False

    cdef int meet_singularity(self) except -1:
        self.hold_back(
            SINGULAR_FRACTION, min(2 * self.patience, MOST_PATIENCE) if self.has_singularity else SINGULAR_PATIENCE
        )
        self.has_singularity = True
        return 0

    cdef void before_step(self, Step step) noexcept:
        cdef idx j, k
        cdef double room, held_back = self.held_back()
        if not self.is_on:
            return
        for k in range(step.count):
            j = step.variable[k]
            if step.d[k] != 0:
                room = (self.polyhedron.lower[j] if step.d[k] < 0 else self.polyhedron.upper[j]) - step.x[k]
                self.arrivals += step.d[k] == room
                self.streak[j] = self.streak[j] + 1 if step.d[k] / room >= held_back * self.share[j] else 0
                self.share[j] = held_back if self.streak[j] < self.patience else 1
        self.is_on = self.arrivals < SAFE_ARRIVALS

    cdef int after_step(self, Secant secant, Step step, double length, StepSolver solver) except -1:
        """A guarded logarithm is finite at its bound, and shows itself by cutting short the step that leaves it."""
        cdef idx j, k
        cdef double theirs = 0, total = 0, modelled = 0
        self.curved_steps += secant.curvature > 0
        if self.curved_steps >= self.patience and not self.has_singularity:
            self.is_on = False
        if length >= CUT_SHORT:
            return 0
        cdef Diagonal diagonal = solver.diagonal()
        for k in range(secant.count):
            j = step.variable[k]
            total += fabs(secant.s[k] * secant.y[k])
            if step.x[k] == self.polyhedron.lower[j] or step.x[k] == self.polyhedron.upper[j]:
                theirs += secant.s[k] * secant.y[k]
                modelled += secant.s[k] * secant.s[k] * entry(diagonal, j)
        return self.meet_singularity() if theirs > larger(THEIR_SHARE * total, THEIR_SURPRISE * modelled) else 0


cdef bint meets_curved_rows(Evaluator evaluator, const double* c) noexcept:
    cdef idx i
    for i in range(evaluator.p):
        if not evaluator.constraints.low[i] <= c[i] <= evaluator.constraints.high[i]:
            return False
    return True


cdef class LineSearch:
    """The gap falls like the distance to the answer and f like its square, so f goes flat first.
    Where a change of f is only noise, exact slopes decide in its place (Hager and Zhang, 2005)."""

    def __init__(self, Evaluator evaluator, Lagrangian lagrangian, Acceptance acceptance):
        self.evaluator, self.lagrangian, self.acceptance = evaluator, lagrangian, acceptance
        self.boundary, self.trial = Boundary(evaluator.polyhedron), evaluator.new_point()

    cdef double run(self, Point iterate, Subproblem subproblem, Step step, Pricing pricing, bint is_brief) except -1:
        """The multiple of the step that leads to `trial`, which then has its derivatives; or 0.
        For one that promises next to nothing the search is brief, since a failure is more likely noise than its length:
        one trial, or two if the slope is exact."""
        cdef Acceptance acceptance = self.acceptance
        self.iterate, self.step, self.corrected, self.met_singularity = iterate, step, NULL, False
        acceptance.begin(iterate, step)
        cdef double length = self.first_length(), slope = acceptance.slope, noise = acceptance.noise, change, ratio, cut
        cdef bint is_first = True, is_exact = not self.evaluator.is_differenced, keeps_rows = self.evaluator.keeps_rows
        cdef bint may_bend = pricing.solver.needs_residuals and not acceptance.corrections
        cdef double deepest_cut = DEEPEST_BENT_CUT if may_bend else acceptance.deepest_cut
        cdef idx corrections = 0
        self.boundary.before_step(step)
        while -length * slope > (0 if is_first else (LEAST_BY_SLOPES if is_exact else LEAST_BY_VALUES) * noise):
            change = self.change = self.change_at(length, self.trial)
            cut = 0
            if change == INFINITY:
                break
            if may_bend and change > WORTH_BENDING * length * slope + CLEAR * noise:
                may_bend = not self.bend(subproblem, length, pricing.solver)
                change = self.change
            if is_finite(change) and not acceptance.admits(self.trial):
                change = 1 / TINY
            elif change <= acceptance.sufficient * length * slope and (change < -UNCLEAR * noise or not is_exact):
                if acceptance.may_extend and not pricing.solver.needs_residuals and change < -CLEAR * noise:
                    length = self.refine(length, pricing.solver)
                if not pricing.differentiate(self.trial, iterate, step, length):
                    change = NAN
                elif acceptance.is_stranded(iterate, self.trial):
                    cut = BLIND_CUT
                else:
                    return length
            elif is_exact and change <= UNCLEAR * noise:
                ratio = self.slope_ratio() if pricing.differentiate(self.trial, iterate, step, length) else NAN
                # A wrong jac promises descent at every length, and would creep on in the noise.
                if ratio >= -OVERSHOOT:
                    return length if is_first or ratio < 1 - FLATTENING else 0
                cut, change = 1 / (1 - ratio), change if is_finite(ratio) else NAN
            if cut == 0 and corrections < acceptance.corrections and (is_finite(change) or keeps_rows):
                corrections += 1
                self.corrected = acceptance.correct(pricing.solver, subproblem, step, iterate, self.trial, length)
                if self.corrected and (corrections == 1 or not is_finite(change)) and (is_first or keeps_rows):
                    continue
            if is_brief and cut == 0 and is_finite(change) and not (is_first and is_exact):
                break
            if not is_finite(change):
                self.met_singularity, cut = True, BLIND_CUT if is_first else BLIND_CUT * BLIND_CUT
                if length == 1 and self.arrivals:
                    self.boundary.meet_singularity()
                    length = OFF_BOUND_CUT
                    continue
            elif change == 1 / TINY:
                cut = BLIND_CUT if acceptance.corrections else deepest_cut
            elif cut == 0:
                cut = clip(-length * slope / (2 * (change - length * slope)), deepest_cut, 0.5)
            length, is_first = length * cut, False
        return 0

    cdef Answer try_once(self, Point iterate, Step step, Pricing pricing, double* length) except *:
        """For cuts, which learn from the derivatives at a point that is rejected. The length may be capped."""
        cdef Acceptance acceptance = self.acceptance
        self.iterate, self.step, self.corrected = iterate, step, NULL
        acceptance.begin(iterate, step)
        length[0] *= self.first_length()
        if not acceptance.slope < 0:
            return NO_STEP
        self.change = self.change_at(length[0], self.trial)
        # Cuts that were taken aside can promise a fall at x itself.
        if self.change == INFINITY:
            self.change = 0 if self.evaluator.evaluate(self.trial, FOR_STEP) else NAN
        self.met_singularity = self.change != self.change
        if self.met_singularity or not pricing.differentiate(self.trial, iterate, None, 0):
            return BLOCKED
        if not (self.change <= acceptance.sufficient * length[0] * acceptance.slope and acceptance.admits(self.trial)):
            return REJECTED
        return BLOCKED if acceptance.is_stranded(iterate, self.trial) else ACCEPTED

    cdef bint has_fallen(self) noexcept:
        """Whether values could tell that the last step went down."""
        return self.change < -UNCLEAR * self.acceptance.noise

    cdef Point exchange(self, Point iterate):
        """Hand out the trial point, and take the iterate's memory in its place."""
        iterate, self.trial = self.trial, iterate
        return iterate

    cdef double first_length(self) noexcept:
        cdef Step step = self.step
        cdef idx k, mask = self.evaluator.polyhedron.mask
        cdef double* unit = self.evaluator.polyhedron.unit
        cdef double length = 1, longest = self.acceptance.longest
        for k in range(step.count):
            if length * fabs(step.d[k]) > longest * unit[step.variable[k] & mask]:
                length = smaller(
                    length, longest * larger(fabs(step.x[k]), unit[step.variable[k] & mask]) / fabs(step.d[k])
                )
        return length

    cdef bint place(self, double length, Point point) noexcept:
        """Put the point at that multiple of the step, and say whether it differs from the iterate."""
        cdef Step step = self.step
        cdef idx j, k, arrivals = 0, mask = self.evaluator.polyhedron.mask
        cdef double x, move, near, room, moved = 0
        cdef double* lower = self.evaluator.polyhedron.lower
        cdef double* upper = self.evaluator.polyhedron.upper
        cdef double* out = point.x
        cdef const double* corrected = self.corrected
        self.evaluator.release(point)
        if step.count < step.n:
            copy(step.n, self.iterate.x, out)
        for k in range(step.count):
            prefetch(out + ahead(step.count, step.variable, k))
            j, move = step.variable[k], length * step.d[k]
            if corrected:
                move = corrected[k] if length == 1 else move + length * length * (corrected[k] - step.d[k])
            # A move that ends at a bound or at 0, but for its own rounding, ends there exactly.
            x, near = step.x[k], 4 * EPS * fabs(move)
            room = smaller(move - (lower[j & mask] - x), (upper[j & mask] - x) - move)
            x += move
            if not smaller(room, fabs(x)) > near and move != 0:
                arrivals += room <= near
                x = clip(copysign(INFINITY, move) if room <= near else 0, lower[j], upper[j])
            out[j], moved = x, larger(moved, fabs(x - step.x[k]))
        self.arrivals = arrivals
        return moved != 0

    cdef double change_at(self, double length, Point point) except? -1:
        """nan if something is not finite, and inf if x has not moved."""
        if not self.place(length, point):
            return INFINITY
        if self.evaluator.evaluate(point, FOR_STEP):
            return smaller(self.acceptance.change(self.iterate, point), 1 / TINY)
        if point.f == -INFINITY and self.falls_all_the_way(length, point):
            self.evaluator.offer(point.x, -INFINITY, False)
            raise Halt(
                Status.UNBOUNDED,
                "The objective is unbounded below: fun returned -inf at a feasible point. Look for "
                "a logarithm or a division that reaches 0 inside the set, and bound it away.",
            )
        return NAN

    cdef bint falls_all_the_way(self, double length, Point point) except -1:
        """f is -inf at that multiple of the step. Say whether it falls right up to where that begins, at feasible
        points; an underflow far beyond the minimum does not. If so, the point is left there."""
        cdef double finite = 0, middle, lowest = self.iterate.f
        for _ in range(BISECTIONS):
            middle = (finite + length) / 2
            self.place(middle, point)
            if self.evaluator.evaluate(point, FOR_STEP) and point.f <= lowest:
                finite, lowest = middle, point.f
            elif point.f == -INFINITY:
                length = middle
            else:
                return False
        self.place(length, point)
        self.evaluator.evaluate(point, FOR_STEP)
        return point.f == -INFINITY and meets_curved_rows(self.evaluator, point.c)

    cdef bint bend(self, Subproblem subproblem, double length, StepSolver solver) except -1:
        """Go on along the model's correction of the step, if it has one that ends lower. Say if so."""
        self.corrected = solver.bend(subproblem, self.step, self.iterate, self.trial, length)
        if self.corrected and not self.try_spare(length):
            self.corrected = NULL
        return self.corrected != NULL

    cdef bint try_spare(self, double length) except -1:
        """That multiple of the step becomes the trial point if it is lower. Say if so."""
        cdef idx arrivals = self.arrivals
        if self.spare is None:
            self.spare = self.evaluator.new_point()
        cdef double change = self.change_at(length, self.spare)
        if not change < self.change:
            self.arrivals = arrivals
            return False
        self.trial, self.spare, self.change = self.spare, self.trial, change
        return True

    cdef double refine(self, double length, StepSolver solver) except -1:
        """Go on to the minimum of the parabola, if that is much farther; and if it is merely
        elsewhere, when values are cheap beside a gradient."""
        cdef Step step = self.step
        cdef Workspace scratch
        cdef double* direction
        cdef double curving, other, longest = -1
        cdef bint has_jac = self.evaluator.functions.has_jac, is_cheap = not has_jac and step.count >= DEAR_GRADIENT
        while True:
            # 1 at the parabola's minimum, and 0 on a straight line.
            curving = 2 * (1 - self.change / (length * step.slope))
            if is_cheap and curving > 1 + OFF_LENGTH:
                other = length / curving
            elif curving < (1 - OFF_LENGTH if is_cheap else NEARLY_STRAIGHT if has_jac else FAIRLY_STRAIGHT):
                if longest < 0 and not self.arrivals:
                    scratch = Workspace()
                    direction = scratch.empty(step.n)
                    step.expand(1, direction)
                    longest = self.evaluator.polyhedron.room(
                        self.iterate.x, self.iterate.activity, direction, step.count, step.variable, 1, ROUNDED_RATE
                    )
                    longest = smaller(smaller(longest, solver.reach(1)), self.acceptance.longest)
                    longest *= self.boundary.held_back() if self.boundary.is_on else 1
                other = smaller(
                    length / curving if curving > NEARLY_STRAIGHT / 2 else EXTENSION * length, larger(longest, 1)
                )
                if other < (1 + OFF_LENGTH) * length:
                    break
            else:
                break
            if not self.try_spare(other):
                break
            length = other
            if curving * EXTENSION > 1:
                break
        return length

    cdef double slope_ratio(self) except? -1:
        """The slope at the trial point over that at the iterate; the linear rows' share cancels."""
        cdef Step step = self.step
        cdef Workspace scratch = Workspace()
        cdef idx k
        cdef double total = 0
        cdef double* change = scratch.empty(step.n)
        self.lagrangian.gradient_change(self.iterate, self.trial, change)
        for k in range(step.count):
            total += change[step.variable[k]] * step.d[k]
        return 1 - total / larger(-step.slope, step.curvature)
