"""The proximal bundle method (Kiwiel, 1990), for a run that has met a kink."""

from libc.math cimport INFINITY, fabs

from pvmin._core.line_search cimport LineSearch
from pvmin._core.report cimport Report
from pvmin._core.state cimport Point, State
from pvmin._core.stop cimport Stop, success
from pvmin._core.vectors cimport axpy, clip, copy, dot, fill, idx, is_finite, larger, scale, smaller
from pvmin._core.workspace cimport Workspace
from pvmin._nonlinear.cuts cimport OBJECTIVE, Cuts
from pvmin._nonlinear.kinks cimport Kinks
from pvmin._nonlinear.subgradients cimport Sampler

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
        self.sampled, self.central = state.new_point(), state.new_point()
        self.last_x, self.last_g = space.reals(state.n), space.reals(state.n)
        self.aggregate, self.change = space.reals(state.n), space.reals(state.n)

    cdef int run(self) except -1:
        cdef State state = self.state
        cdef idx waited = 0, patience = 10 * state.n + 50
        cdef double least = INFINITY
        self.stages.is_selective, self.stages.is_complete, state.measured_noise = False, True, 0
        self.search.is_curved = state.caution.is_on = False
        state.open_all()
        self.restart_model()
        self.stages.assess(state.here)
        self.expected = larger(state.gain, state.progress() * SLIGHT)
        if not self.sample(state.here):
            raise unresolved()
        self.centre()
        self.learn(True)
        while True:
            self.correct()
            self.report.tell()
            waited += 1
            if self.expected < least / 2:
                waited, least = 0, self.expected
            if self.judge(waited > patience):
                if waited > 2 * patience:
                    raise unresolved()
                continue
            self.report.permit_step()
            self.softenings = 0
            self.try_step()
            if self.streak > 0 and self.expected > CLEAR * least:
                least = self.expected

    cdef int restart_model(self) except -1:
        """Secants across the kink have spoilt it."""
        cdef State state = self.state
        cdef idx j
        cdef double top = 0
        for j in range(state.n):
            top = larger(top, fabs(self.stop.evidence.first_gradient[j]) * state.region.unit[j])
        state.metric.restart(top / FIRST_STEP or state.metric.level)
        self.model.forget()
        return self.model.refresh()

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
        self.model.refresh()
        self.variation = 0
        for j in range(n):
            steepness += state.here.g[j] * state.here.g[j] / self.model.curvature(j)
            self.variation += fabs(state.here.g[j]) * state.region.size(j, state.here.x[j])
        self.model.is_cut = self.is_kinked
        self.model.epigraph_unit = (CLEAR * steepness + state.noise) * self.is_kinked[OBJECTIVE]
        self.model.minimize(state.here, state.step)
        cuts.read_multipliers()
        self.linearization.weigh(self.model)
        self.expected = -state.slope if self.is_kinked[OBJECTIVE] else -dot(n, state.here.g, state.step) + (
            self.linearization.violation - self.linearization.remaining
        )
        self.stages.assess(state.here)
        return 0

    cdef bint judge(self, bint is_stalled) except -1:
        """Raise the verdict, or say whether the model has been changed."""
        cdef State state = self.state
        cdef Cuts cuts = self.cuts
        cdef idx k, n = state.n
        cdef double total = 0, error = 0, gap, noise = CLEAR * state.noise
        cdef double size = larger(state.progress(), SLIGHT * self.variation)
        cdef double target = self.stop.tol * smaller(smaller(size, self.variation), larger(
            fabs(state.here.f), SLIGHT * self.variation
        ))
        # Longer steps would tell no more if the model is f's own, or as soft as f is concave.
        cdef bint is_softest = not self.is_kinked[OBJECTIVE] or (
            state.metric.level <= FLOOR * cuts.concavity[OBJECTIVE]
        )
        target = larger(target, noise * (CLEAR if state.is_differenced else 1))
        target = self.stop.gap_tol if self.stop.gap_tol >= 0 else target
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
        if self.stop.gap_tol < 0 and (is_stalled or self.expected <= (
            larger(noise, target / CLEAR) if is_softest else noise
        )):
            target *= 1 / SLIGHT if is_softest else CLEAR
        if gap <= target:
            if not self.are_local(target):
                return True
            self.report.certified = (error + self.model.gap.measure(self.aggregate, True, True)) / total
            scale(n, 1 / total, self.aggregate)
            copy(n, self.aggregate, state.here.g)
            raise success("at a kink, a convex combination of nearby gradients has a small gap")
        if is_stalled:
            raise unresolved()
        # The gap is large although the step gains little, so the steps are too short.
        if not is_softest and self.expected < target / 2 and self.softenings < FLOOR:
            self.stiffen(1 / FLOOR)
            self.softenings += 1
            return True
        return False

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
            error = fabs(cuts.error_at(k, state.trial, &slack)) if state.evaluate(state.trial) else INFINITY
            error -= slack + cuts.errors[k]
            if not error * weight <= allowed:
                are_local = False
                if error < INFINITY and cuts.distance(k, state.here) > 0:
                    cuts.concavity[cuts.owner[k]] += error / (ODD * cuts.distance(k, state.here))
                else:
                    cuts.drop(k)
        return are_local

    cdef int try_step(self) except -1:
        """A serious step moves x. A null step only adds cuts."""
        cdef State state = self.state
        cdef Cuts cuts = self.cuts
        cdef idx k
        cdef double slack, error = 0, lost = 0, own, weight, change = self.search.change_at(1, state.trial), ratio
        state.save_best()
        if change == INFINITY:
            self.streak = 0
            self.sample(state.here)
            return self.learn(False)
        if not (is_finite(change) and self.sample(state.trial)):
            return self.stiffen(FLOOR)
        ratio = -change / self.expected
        cdef bint is_serious = ratio >= SERIOUS or change <= state.noise and (
            self.linearization.excess(state.trial) < self.linearization.excess(state.here) / 2
        )
        cuts.check(state.trial)
        self.learn(is_serious)
        cuts.check(state.here)
        if is_serious:
            state.here, state.trial = state.trial, state.here
            state.highest_value = larger(state.highest_value, state.here.f)
            self.centre()
            self.report.count_step()
            self.streak = max(self.streak, 0) + 1
            if ratio > 0.5 and self.is_kinked[OBJECTIVE]:
                self.stiffen(clip(2 * (1 - ratio), 1 / FLOOR, 1))
            return 0
        self.streak = min(self.streak, 0) - 1
        if self.central_offset > FLOOR * self.offset() and not self.is_all_kinked():
            # A smooth function's slopes were taken too far aside for so short a step.
            if self.sample(state.here):
                self.centre()
            return 0
        for k in range(cuts.count):
            if cuts.distance(k, self.sampled) == 0:
                weight = 1 if cuts.owner[k] == OBJECTIVE else state.weight[cuts.owner[k]]
                own = cuts.error_at(k, state.here, &slack)
                error += weight * own
                lost += weight * (cuts.downshift(k, state.here) - own)
        # A cut that has been shifted far no longer rules the step out.
        if lost > (change + self.expected) / 2:
            self.stiffen(2)
        elif error > FLOOR * self.expected and self.streak <= -PATIENCE and self.is_kinked[OBJECTIVE]:
            self.stiffen(clip(2 * (1 - ratio), 1, FLOOR / 2))
            self.streak = -1
        return 0

    cdef bint is_all_kinked(self) noexcept:
        cdef idx i
        for i in range(OBJECTIVE, self.state.p):
            if not self.is_kinked[i]:
                return False
        return True

    cdef int learn(self, bint is_serious) except -1:
        """Cut the kinked functions at the sample, and teach the model the others' curvature."""
        cdef State state = self.state
        cdef Point now = self.sampled, before = self.central
        cdef Workspace scratch = Workspace()
        cdef idx i, j, n = state.n
        cdef double* s = scratch.reals(n)
        cdef double* y = self.change
        cdef double first, second, rise, weight, level
        for j in range(n):
            s[j] = now.x[j] - before.x[j]
        fill(n, 0, y)
        for i in range(state.p - 1, OBJECTIVE - 1, -1):
            first = dot(n, before.g, s) if i < 0 else before.jacobian.times(i, s)
            second = dot(n, now.g, s) if i < 0 else now.jacobian.times(i, s)
            rise = now.f - before.f if i < 0 else now.c[i] - before.c[i]
            weight = 1 if i < 0 else state.weight[i]
            if not (self.is_kinked[i] or is_serious) and may_be_cut(state, i) and (
                fabs(rise - (first + second) / 2) > ODD * fabs(second - first) + SLIGHT * fabs(first)
            ) and weight * fabs(rise - first) > larger(ODD * self.expected, state.noise / OFF_KINK):
                self.is_kinked[i] = True
                self.cuts.add(i, before)
            if self.is_kinked[i]:
                self.cuts.add(i, now)
            elif i < 0:
                axpy(n, 1, now.g, y)
                axpy(n, -1, before.g, y)
            else:
                now.jacobian.accumulate(i, -state.multiplier[state.m + i], y)
                before.jacobian.accumulate(i, state.multiplier[state.m + i], y)
        if not self.is_kinked[OBJECTIVE] and state.bend > CLEAR * state.noise and dot(n, s, s) > 0:
            self.model.learn(s, y, state.bend)
        elif self.is_kinked[OBJECTIVE]:
            # A variable that keeps crossing a kink of its own grows stiff, and so settles on it.
            for j in range(n):
                s[j], y[j] = now.x[j] - self.last_x[j], now.g[j] - self.last_g[j]
                self.last_x[j], self.last_g[j] = now.x[j], now.g[j]
            level = state.metric.level
            state.metric.learn(state.open_count, state.open, s, y, y, 1)
            state.metric.level = level
            self.model.invalidate()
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
        self.state.metric.level *= factor
        self.model.invalidate()
        return 0


cdef inline bint may_be_cut(State state, idx i) noexcept:
    return i == OBJECTIVE or state.constraints.low[i] < state.constraints.high[i]


cdef object unresolved():
    return Halt(
        Status.NO_DESCENT,
        "No descent was found, and x is not certified: there is a kink that cuts could not "
        "resolve, or a jump. Smooth it, or start from another x0.",
    )
