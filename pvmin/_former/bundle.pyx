"""The proximal bundle method (Kiwiel, 1990), for a run that has met a kink."""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.linalg.vectors cimport absolute_dot, axpy, clip, copy, dot, fill, idx, is_finite, larger, scale, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._former.cuts cimport OBJECTIVE, Cuts
from pvmin._former.dikin cimport Dikin
from pvmin._former.kinks cimport Kinks
from pvmin._former.line_search cimport LineSearch
from pvmin._former.report cimport Report
from pvmin._former.state cimport Point, State
from pvmin._former.stop cimport Stop, success
from pvmin._former.subgradients cimport Sampler

from pvmin._problem import Halt, Status

include "../_core/tuning.pxi"


cdef class Bundle(Sampler):
    """The model is the proximal term. A step that fails still leaves a cut, which rules it out."""

    def __init__(self, Stop stop, LineSearch search, Report report, Kinks kinks):
        cdef State state = stop.state
        cdef idx i
        space = self.space = Workspace()
        self.state, self.stages, self.stop, self.search, self.report = state, stop.stages, stop, search, report
        self.linearization, self.cuts = search.linearization, Cuts(state)
        self.model, self.stencil = stop.stages.correction, stop.stages.stencil
        self.is_kinked = space.flags(1 + state.p) + 1
        for i in range(OBJECTIVE, state.p):
            self.is_kinked[i] = kinks.is_kinked[1 + i] and may_be_cut(state, i)
        self.renewed_at = INFINITY
        self.sampled, self.central = state.new_point(), state.new_point()
        self.aggregate, self.change, self.longest = space.reals(state.n), space.reals(state.n), space.reals(state.n)

    def run(self):
        cdef State state = self.state
        cdef idx waited = 0, patience = 10 * state.n + 50
        cdef double least = INFINITY
        self.stages.is_selective, self.stages.is_complete, state.measured_noise = False, True, 0
        self.search.is_curved = state.caution.is_on = False
        state.open_all()
        self.restart_model()
        self.assess()
        self.expected = SLIGHT * self.size
        if self.is_kinked[OBJECTIVE]:
            self.use_dikin()
            self.assess()
        if not self.sample(state.here):
            raise unresolved()
        self.centre()
        self.learn(True)
        if self.dikin is not None:
            self.dikin.fit()
        while True:
            self.correct()
            self.report.tell()
            waited += 1
            if self.expected < least / 2:
                waited, least = 0, self.expected
            if self.judge(waited > 1, waited > patience):
                if waited > 2 * patience + REPEATS:
                    raise unresolved()
                continue
            self.report.permit_step()
            self.try_step()
            if self.dikin is not None:
                self.dikin.note_cut()
            if self.streak > 0 and self.expected > CLEAR * least:
                least = self.expected

    cdef int restart_model(self) except -1:
        """Secants and differences across the kink have spoilt it, and the derivatives."""
        cdef State state = self.state
        cdef idx j
        cdef double top = 0
        for j in range(state.n):
            top = larger(top, fabs(self.stop.evidence.first_gradient[j]) * state.region.unit[j])
        copy(state.n * state.functions.is_differenced, self.stop.evidence.first_gradient, state.here.g)
        fill(state.n * state.constraints.differenced, 0, state.here.slopes)
        state.metric.restart(top / FIRST_STEP or state.metric.level)
        self.model.forget()
        return self.model.refresh()

    cdef int use_dikin(self) except -1:
        self.dikin = Dikin(self.model, self.cuts)
        fill(self.cuts.count, 0, self.cuts.concavity)
        self.dikin.reach, self.dikin.first_gradient = CLEAR * self.expected, self.stop.evidence.first_gradient
        return self.dikin.fit()

    cdef int correct(self) except -1:
        """Minimize the cuts' model, and see what it promises."""
        cdef State state = self.state
        cdef Cuts cuts = self.cuts
        cdef idx j, n = state.n
        cdef double steepness = 0
        self.linearization.renew(state.here)
        if state.p and self.linearization.is_feasible:
            state.note(state.here.x, state.here.f)
        cuts.pose()
        # Cuts close in on a constraint from outside, and would never arrive.
        if not self.linearization.is_feasible:
            self.linearization.aim_inside(self.target / 4)
        self.model.refresh()
        for j in range(n):
            steepness += state.here.g[j] * state.here.g[j] / self.model.curvature(j)
        self.model.is_cut = self.is_kinked
        self.model.epigraph_unit = (CLEAR * steepness + state.noise) * self.is_kinked[OBJECTIVE]
        self.model.minimize(state.here, state.step)
        cuts.read_multipliers()
        self.linearization.weigh(self.model)
        self.expected = -state.slope if self.is_kinked[OBJECTIVE] else -dot(n, state.here.g, state.step) + (
            self.linearization.violation - self.linearization.remaining
        )
        self.assess()
        self.expected = larger(self.expected, TINY)
        return 0

    cdef void assess(self) noexcept:
        """The yardsticks at the iterate."""
        cdef State state = self.state
        cdef idx j
        cdef double slope, terms = 0
        self.variation = 0
        for j in range(state.n):
            # One piece's gradient says little of the others'.
            slope = 0 if self.dikin is None else sqrt(self.model.curvature(j) * self.dikin.reach)
            self.cuts.slopes[j] = 1 / state.region.unit[j] if self.dikin is None else slope
            slope = larger(slope, fabs(state.here.g[j]))
            self.variation += slope * state.region.size(j, state.here.x[j])
            terms += slope * fabs(state.here.x[j])
        self.size = larger(state.progress(), SLIGHT * smaller(self.variation, fabs(state.here.f)))
        self.size = self.size or SLIGHT * self.variation or fabs(state.here.f) or 1
        state.measured_noise = 0 if self.dikin is None else EPS * (terms + LOUDEST * self.size)
        self.stages.assess(state.here)
        self.target = self.stop.tol * smaller(self.size, larger(
            fabs(state.here.f), SLIGHT * smaller(self.size, self.variation)
        ))
        self.target = larger(self.target, state.noise * CLEAR * (
            1 if not state.is_differenced else CLEAR if self.is_all_kinked() else CLEARANCE / OFF_KINK / FLOOR
        ))

    cdef bint judge(self, bint is_slow, bint is_stalled) except -1:
        """Raise the verdict, or say whether the model has been changed.

        Once the promise has stopped halving, the errors of differences keep the gap from closing.
        More is then allowed, but not much of a value that is clearly not 0.
        """
        cdef State state = self.state
        cdef Cuts cuts = self.cuts
        cdef idx k, n = state.n
        cdef double total = 0, error = 0, gap
        cdef double target = self.stop.gap_tol if self.stop.gap_tol >= 0 else self.target
        if is_stalled and self.stop.gap_tol < 0:
            target = clip(SLIGHT * fabs(state.here.f), target, CLEAR * target) if (
                fabs(state.here.f) > FLOOR * target
            ) else CLEAR * target
        if not self.linearization.is_feasible:
            if is_stalled or self.expected <= SLIGHT * SLIGHT * self.linearization.remaining:
                if self.linearization.strictness >= STRICTEST or is_stalled:
                    raise unresolved() if state.has_best else Halt(Status.INFEASIBLE, self.linearization.conflict())
                self.linearization.strictness *= FLOOR
                return True
            return False
        if self.expected > target and not is_stalled:
            return False
        fill(n, 0, self.aggregate)
        for k in range(cuts.count):
            if cuts.owner[k] == OBJECTIVE:
                total += cuts.multipliers[k]
                error += cuts.multipliers[k] * cuts.errors[k]
                axpy(n, cuts.multipliers[k], cuts.gradients + k * n, self.aggregate)
        if total == 0:
            total = 1
            copy(n, state.here.g, self.aggregate)
        gap = (error + self.model.gap.measure(self.aggregate, True, self.stop.gap_tol >= 0)) / total
        # A box that was guessed bounds nothing. Then no step may gain, however long it is.
        cdef bint is_softest = self.dikin is None or self.dikin.is_widest(self.size)
        if gap <= target and (state.region.is_boxed or self.stop.gap_tol >= 0) or (
            self.stop.gap_tol < 0 and is_softest and self.expected <= (
                target if self.dikin is not None and not self.dikin.concavity
                else target if is_slow and gap <= CLEAR * target
                else target / CLEAR if gap <= target / SLIGHT else -1
            )
        ):
            if self.target > SLIGHT * larger(self.size, fabs(state.here.f)) and self.stop.gap_tol < 0:
                raise unresolved()
            if self.renew_cuts(target) or not self.are_local(target):
                return True
            if self.stop.evidence.falls_onward():
                raise unresolved()
            self.report.certified = (error + self.model.gap.measure(self.aggregate, True, True)) / total
            scale(n, 1 / total, self.aggregate)
            copy(n, self.aggregate, state.here.g)
            raise success("at a kink, a convex combination of nearby gradients has a small gap")
        if self.dikin is not None and self.expected < target / (1 if is_stalled else 2) and not is_softest:
            self.dikin.widen(FLOOR, self.size)
            self.dikin.fit()
            return True
        if self.dikin is not None and self.dikin.concavity and self.expected < target / CLEAR and not is_stalled:
            self.dikin.concavity /= FLOOR
            self.dikin.fit()
            return True
        if is_stalled:
            raise unresolved()
        return False

    cdef bint renew_cuts(self, double target) except -1:
        """Old cuts certify nothing if they are from differences, whose errors matter along a
        valley that was not yet known, or from a concave stretch. Take them again, nearer x."""
        cdef State state = self.state
        cdef Cuts cuts = self.cuts
        cdef Workspace scratch = Workspace()
        cdef idx j, k, count = 0, n = state.n
        cdef double* points = scratch.reals(cuts.count * n)
        cdef idx* owners = scratch.indices(cuts.count)
        cdef double share
        if self.dikin is None or not (state.is_differenced or cuts.has_concavity) or (
            state.here.f > self.renewed_at - FLOOR * target
        ):
            return False
        self.renewed_at = state.here.f
        for k in range(cuts.count):
            cuts.is_retired[k], owners[count] = True, cuts.owner[k]
            share = clip(REMOTE * target / sqrt(cuts.distance(k, state.here.x) + TINY), 1 / CLEAR, 1)
            for j in range(n):
                points[count * n + j] = clip(state.here.x[j] + share * (cuts.points[k * n + j] - state.here.x[j]),
                                             state.region.lower[j], state.region.upper[j])
            count += cuts.multipliers[k] != 0
        for k in range(count):
            copy(n, points + k * n, state.trial.x)
            if state.evaluate(state.trial) and self.sample(state.trial):
                cuts.add(owners[k], self.sampled, self.inaccuracy)
        if not self.sample(state.here):
            raise unresolved()
        self.learn(False)
        return True

    cdef bint are_local(self, double allowed) except -1:
        """A cut from afar counts only if the function follows it near x too."""
        cdef State state = self.state
        cdef Cuts cuts = self.cuts
        cdef idx j, k, n = state.n
        cdef bint are_local = True
        cdef double slack, error, weight
        for k in range(cuts.count - 1, -1, -1):
            if cuts.multipliers[k] == 0:
                continue
            for j in range(n):
                state.trial.x[j] = clip(state.here.x[j] + ODD * (cuts.points[k * n + j] - state.here.x[j]),
                                        state.region.lower[j], state.region.upper[j])
            weight = 1 if cuts.owner[k] == OBJECTIVE else state.weight[cuts.owner[k]]
            error = INFINITY
            if state.evaluate(state.trial):
                error = fabs(cuts.error_at(k, state.trial.x, cuts.value_at(k, state.trial), &slack))
                error -= slack + cuts.errors[k]
            if not error * weight <= allowed:
                are_local = False
                if error < INFINITY and cuts.distance(k, state.here.x) > 0:
                    cuts.concavity[k] += error / (ODD * cuts.distance(k, state.here.x))
                else:
                    cuts.drop(k)
        return are_local

    cdef int try_step(self) except -1:
        """A serious step moves x. A null step adds cuts; it is shortened until they rule it out."""
        cdef State state = self.state
        cdef idx added
        cdef double change, ratio, length = 1
        cdef bint is_serious
        for _ in range(PATIENCE):
            change, added = self.search.change_at(length, state.trial), self.cuts.added
            state.save_best()
            if change == INFINITY:
                self.streak = 0
                return self.learn(False) if self.sample(state.here) else 0
            if not (is_finite(change) and self.sample(state.trial)):
                return self.stiffen(FLOOR)
            ratio = -change / (length * self.expected)
            allowed = state.noise if self.linearization.is_feasible else self.target
            is_serious = ratio >= SERIOUS or change <= allowed and (
                self.linearization.excess(state.trial) < self.linearization.excess(state.here) / 2
            )
            self.learn(is_serious)
            if is_serious:
                return self.move(ratio if length == 1 else 0)
            self.streak = min(self.streak, 0) - 1
            if self.central_offset > FLOOR * self.offset() and not self.is_all_kinked():
                # A smooth function's slopes were taken too far aside for so short a step.
                if self.sample(state.here):
                    self.centre()
                return 0
            if self.rules_out(self.cuts.added - added, length, ratio):
                break
            length *= SHRINK
        return self.stiffen(1 if length == 1 else 2)

    cdef int move(self, double ratio) except -1:
        cdef State state = self.state
        state.here, state.trial = state.trial, state.here
        state.highest_value = larger(state.highest_value, state.here.f)
        self.centre()
        self.report.count_step()
        self.streak = max(self.streak, 0) + 1
        if ratio > 0.5 and self.dikin is not None:
            self.dikin.concavity /= 2
            self.dikin.widen(1 / clip(2 * (1 - ratio), 1 / FLOOR, 1), self.size)
        return 0

    cdef bint rules_out(self, idx count, double length, double ratio) except -1:
        """Whether the newest cuts do, although those on a concave stretch are lowered."""
        cdef State state = self.state
        cdef Cuts cuts = self.cuts
        cdef idx k
        cdef double slack, error = 0, lost = 0, concavity = 0, own, weight
        for k in range(cuts.count - count, cuts.count):
            weight = 1 if cuts.owner[k] == OBJECTIVE else state.weight[cuts.owner[k]]
            own = cuts.error_at(k, state.here.x, cuts.value_at(k, state.here), &slack)
            concavity = larger(concavity, weight * cuts.concavity[k])
            error += weight * own
            lost += weight * (cuts.downshift(k, state.here) - own)
        if self.dikin is not None and self.streak <= -PATIENCE and self.expected < smaller(error, self.dikin.reach):
            self.dikin.stretch(1 / clip(2 * (1 - ratio), 1, FLOOR / 2))
            self.streak = -1
        if lost <= (1 - ratio) * length * self.expected / 2:
            return True
        if self.dikin is not None:
            self.dikin.concavity = larger(self.dikin.concavity, smaller(concavity, ODD / self.expected))
        return False

    cdef int learn(self, bint is_serious) except -1:
        """Cut the kinked functions at the sample, and teach the model the others' curvature."""
        cdef State state = self.state
        cdef Point now = self.sampled, before = self.central
        cdef Workspace scratch = Workspace()
        cdef idx i, j, n = state.n
        cdef double* s = scratch.reals(n)
        cdef double* y = self.change
        cdef double first, second, rise, weight, terms
        for j in range(n):
            s[j] = now.x[j] - before.x[j]
        fill(n, 0, y)
        for i in range(state.p - 1, OBJECTIVE - 1, -1):
            terms = absolute_dot(n, before.g, s)
            first = dot(n, before.g, s) if i < 0 else before.jacobian.measure(i, s, &terms)
            second = dot(n, now.g, s) if i < 0 else now.jacobian.times(i, s)
            rise = now.f - before.f if i < 0 else now.c[i] - before.c[i]
            weight = 1 if i < 0 else state.weight[i]
            if not (self.is_kinked[i] or is_serious) and may_be_cut(state, i) and (
                fabs(rise - (first + second) / 2)
                > ODD * fabs(second - first) + SLIGHT * fabs(first) + self.inaccuracy * terms
            ) and weight * fabs(rise - first) > larger(ODD * self.expected, state.noise / OFF_KINK):
                self.is_kinked[i] = True
                self.cuts.add(i, before, self.inaccuracy)
            if self.is_kinked[i]:
                self.cuts.add(i, now, self.inaccuracy)
            elif i < 0:
                axpy(n, 1, now.g, y)
                axpy(n, -1, before.g, y)
            else:
                now.jacobian.accumulate(i, -state.multiplier[state.m + i], y)
                before.jacobian.accumulate(i, state.multiplier[state.m + i], y)
        if not self.is_kinked[OBJECTIVE] and state.bend > CLEAR * state.noise and dot(n, s, s) > 0:
            state.secant.load(state.open_count, state.open, s, y)
            self.model.learn(state.secant, state.bend)
        elif self.is_kinked[OBJECTIVE] and self.dikin is None:
            self.use_dikin()
        return 0

    cdef void centre(self) noexcept:
        """The iterate takes the sample's derivatives."""
        cdef State state = self.state
        cdef idx i
        cdef Point source = self.sampled, target
        for target in (state.here, self.central):
            copy(state.n, source.g, target.g)
            copy(state.n * state.constraints.differenced, source.slopes, target.slopes)
            if state.p:
                target.jacobian.m = 0
            for i in range(state.p):
                target.jacobian.add_from(source.jacobian, i, i)
        copy(state.n, source.x, self.central.x)
        copy(state.p, source.c, self.central.c)
        self.central.f, self.central_offset = source.f, self.sampled_offset

    cdef int stiffen(self, double factor) except -1:
        if self.dikin is not None:
            self.dikin.stretch(1 / factor)
            return 0
        self.state.metric.level *= factor
        self.model.invalidate()
        return 0


cdef inline bint may_be_cut(State state, idx i) noexcept:
    return i == OBJECTIVE or state.constraints.low[i] < state.constraints.high[i]


cdef object unresolved():
    return Halt(
        Status.NO_DESCENT,
        "No descent was found, and x is not certified: there is a kink that cuts could not "
        "resolve, or a jump. Smooth it, take any large offset out of x, or start from another x0.",
    )
