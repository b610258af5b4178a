"""Measurements around the iterate, before it is called the answer."""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.linalg.vectors cimport axpy, copy, fill, idx, larger, reals_of, scale, smaller
from pvmin._core.linalg.workspace cimport Workspace, to_array
from pvmin._core.problem.start cimport move_into
from pvmin._former.aim cimport Aim
from pvmin._former.bracket cimport bracket, probe_rise
from pvmin._former.conjugate cimport ConjugateStencil
from pvmin._former.dense cimport Dense
from pvmin._former.model cimport Correction
from pvmin._former.noise cimport measure_noise
from pvmin._former.probe cimport measure_curvature
from pvmin._former.saddle cimport search_saddle
from pvmin._former.stages cimport Stages
from pvmin._former.state cimport State
from pvmin._former.stencil cimport Stencil

from pvmin._problem import DEFAULT_TOL

include "../_core/tuning.pxi"


cdef class Evidence(Aim):
    def __init__(self, State state, Stages stages):
        Aim.__init__(self, state, stages)
        self.first_gradient, self.validity = self.space.empty(state.n), -1

    cdef bint is_fresh(self) noexcept:
        return fabs(self.state.here.f - self.probed_at) <= self.validity

    cdef bint probe(self, bint with_noise) except -1:
        """Measure the curvature on the face: all of it if it is small. The step is then stale."""
        cdef State state = self.state
        cdef Stencil stencil = self.stages.stencil
        cdef double noise = state.noise
        if stencil is None:
            self.probed_at, self.validity = state.here.f, CLEAR * noise
            return True
        if state.progress() == 0 and not self.escapes and self.finds_way_down() or self.is_saddle(False):
            return True
        if with_noise or state.is_differenced or state.measured_noise > 0 or (
            noise > CLEAR * EPS * fabs(state.here.f)
        ):
            self.listen()
        for _ in range(2 * FEW_DIRECTIONS):
            stencil.lowest, stencil.mismatch, noise = 0, 0, state.noise
            stencil.is_surprised = stencil.is_unsure = stencil.is_walled = False
            if self.stages.correction.is_dense:
                measure_curvature(<ConjugateStencil>stencil, probe_rise(state), False)
            elif state.is_differenced:
                stencil.is_sharp = True
                self.stages.differentiate(state.here, 0)
                self.stages.arrive()
            elif not self.probe_many():
                return True
            self.stages.assess(state.here)
            # The noise was heard along a ray that a wrong model had chosen, or not at all.
            if stencil.is_surprised if state.is_differenced else stencil.mismatch > CLEAR * noise:
                self.listen()
            if noise / FLOOR <= state.noise <= CLEAR * noise and not stencil.is_unsure:
                break
        if state.is_differenced:
            stencil.mismatch = INFINITY if stencil.is_walled else 0
        self.probed_at, self.validity = state.here.f, probe_rise(state)
        if 0 < -stencil.lowest < CLEAR * self.rounding_at(stencil.escape):
            stencil.lowest = 0
        if not self.note_escape() and not self.stages.correction.is_dense:
            self.finds_way_down()
        return True

    cdef bint probe_many(self) except -1:
        """A few conjugate directions. In the first, each variable whose derivative has hardly
        changed since the start has a say, however stiff the model takes it to be. Say whether
        they bear the model out."""
        cdef State state = self.state
        cdef Correction correction = self.stages.correction
        cdef Stencil stencil = self.stages.stencil
        cdef Workspace scratch = Workspace()
        cdef idx j, k, turn
        cdef double rise = probe_rise(state), r, soft, gain
        cdef double* change = scratch.empty(state.n)
        cdef double* shape = state.metric.shape
        cdef double* softened = scratch.empty(state.n)
        correction.price(state.here.g, change)
        copy(state.n, shape, softened)
        for k in range(state.open_count):
            j = state.open[k]
            r = change[j]
            if fabs(r) > SLIGHT * fabs(state.here.g[j] - self.first_gradient[j]):
                soft = larger(r * r / (rise * state.metric.level), shape[j] / state.metric.spread)
                if 0 < soft < shape[j] and fabs(r) > sqrt(EPS) * fabs(state.here.g[j]):
                    softened[j] = soft
        for turn in range(FEW_DIRECTIONS):
            state.metric.shape = softened if turn == 0 else shape
            try:
                correction.minimize(state.here, state.step)
            finally:
                state.metric.shape = shape
            if not (self.aim_along_step(state.step, correction.bend) and bracket(stencil, rise, change)):
                continue
            gain = smaller(fabs(stencil.length * correction.slope) / sqrt(correction.bend),
                           larger(-stencil.first_order - FLOOR * state.noise, 0))
            if gain * gain > 4 * fabs(stencil.rise) * CLEAR * larger(state.noise, state.gain) and (
                self.escapes < REPEATS
            ):
                # The model is far too stiff. With a softer one, the run goes on.
                self.escapes += 1
                for j in range(state.n if turn == 0 else 0):
                    if softened[j] < shape[j]:
                        state.metric.set(j, softened[j] * state.metric.level)
                state.metric.level *= smaller(1, 2 * fabs(stencil.rise) / stencil.length ** 2)
                correction.forget()
                return False
            scale(state.n, stencil.length, self.direction)
            state.secant.load(state.open_count, state.open, self.direction, change)
            correction.absorb(state.secant)
        return True

    cdef bint finds_way_down(self) except -1:
        """Look for negative curvature in a direction that no step has explored."""
        cdef State state = self.state
        cdef Stencil stencil = self.stages.stencil
        cdef Workspace scratch = Workspace()
        cdef double rise = larger(probe_rise(state), CLEAR * state.gain)
        cdef double change
        if stencil is None:
            return False
        stencil.lowest, stencil.mismatch, stencil.is_surprised = 0, 0, False
        if not (self.aim_at_random(rise, True) or state.is_differenced and self.aim_at_random(rise, False)):
            return False
        if bracket(stencil, rise, NULL if state.is_differenced else scratch.reals(state.n)):
            change = stencil.first_order + stencil.rise
            # Either may be noise that differences have not allowed for.
            if state.is_differenced and state.measured_noise == 0 and (
                stencil.mismatch > CLEAR * CLEAR * state.noise
                or stencil.is_surprised and fabs(stencil.rise) < rise / CLEAR
            ):
                stencil.mismatch = INFINITY
            if change < smaller(stencil.lowest, -rise) and state.progress() == 0:
                stencil.note_lower(stencil.length, change)
        return self.note_escape()

    cdef bint is_saddle(self, bint is_due) except -1:
        return self.stages.stencil is not None and (
            search_saddle(self, self.first_gradient, is_due) and self.note_escape()
        )

    cdef bint misses_less_inside(self) except -1:
        """Whether the nonlinear rows miss by less some way off the bounds. At a bound of 0, a square or a
        product has no slope to show that."""
        cdef State state = self.state
        cdef Stencil stencil = self.stages.stencil
        cdef double t, missed = state.penalty(state.here.c), change
        if not self.aim_inwards(SLIGHT):
            return False
        t, stencil.lowest = SLIGHT / stencil.relative(NULL), 0
        while t < smaller(stencil.forward, WIDEST_PROBE / stencil.relative(NULL)) and (
            stencil.sample(t, stencil.far, True)
        ):
            change = state.penalty(stencil.far + 1) - missed
            if change < -SLIGHT * missed:
                stencil.note_lower(t, change)
            t *= FLOOR
        self.has_escape = stencil.lowest < 0
        return self.has_escape

    cdef bint falls_along_gradient(self, double margin) except -1:
        """Whether f falls by that much along its projected gradient, with the variables in their ranges.

        That direction owes nothing to the model, which can be too stiff for its own probes to see.
        """
        cdef State state = self.state
        cdef Stencil stencil = self.stages.stencil
        cdef Workspace scratch = Workspace()
        cdef Dense plain = Dense(state)
        cdef idx j, k, n = state.n
        cdef double* multiplier = scratch.reals(state.rows.m)
        cdef double* step = scratch.reals(n)
        cdef double size, slope, most, rise = probe_rise(state)
        cdef double root = sqrt(self.stages.correction.measure_gap(True, False) / SLIGHT)
        for j in range(n):
            size = state.region.ceiling[j] - state.region.floor[j]
            size = size if size < INFINITY else state.region.size(j, state.here.x[j])
            plain.root[j * (plain.width + 1)] = root / (size or 1)
        plain.is_settled = True
        copy(state.rows.m, state.rows.multiplier, multiplier)
        copy(n, state.here.x, state.trial.x)
        # A differenced gradient owes much to the model, so then each variable gets a turn of its own.
        for k in range(-1, n if state.is_differenced and state.p == 0 and n <= SOME_VARIABLES else 0):
            if k >= 0:
                fill(n, 0, state.trial.g)
                state.trial.g[k] = root * plain.root[k * (plain.width + 1)] * SLIGHT * (
                    1 if state.here.x[k] == state.region.upper[k] else -1
                )
            plain.minimize(state.here if k < 0 else state.trial, step)
            copy(state.rows.m, multiplier, state.rows.multiplier)
            if not (self.aim_along_step(step, plain.bend) and bracket(stencil, rise, NULL)):
                continue
            # The gradient may be so wrong that the way down is the other one.
            slope = stencil.first_order / stencil.length
            most = fabs(slope) * (stencil.forward if slope < 0 else stencil.backward)
            if smaller(stencil.first_order ** 2 / (4 * fabs(stencil.rise)), most if k >= 0 else smaller(
                most, -plain.slope
            )) > margin:
                return True
        return False

    cdef int note_step(self) except -1:
        """Keep the last iterate before x has gone far. Unlike x0, it lies on the floor of a valley."""
        cdef State state = self.state
        if self.waypoint is None and not state.region.is_boxed and state.is_far():
            self.waypoint = to_array(state.n, state.trial.x)
        return 0

    cdef bint falls_onward(self) except -1:
        """After a long valley: whether f still falls along the way that x has come. Then follow that.

        Far enough out, no model resolves the valley's direction, but that way does.
        """
        cdef State state = self.state
        cdef Stencil stencil = self.stages.stencil
        cdef idx j, k, n = state.n
        cdef double size = state.yardstick(), bend = 0, fallen = 0, change, t
        cdef double margin = DEFAULT_TOL * size + CLEAR * state.noise
        cdef const double* start = reals_of(state.x0 if self.waypoint is None else self.waypoint)
        for k in range(state.open_count):
            j = state.open[k]
            bend += self.stages.correction.curvature(j) * (state.here.x[j] - start[j]) ** 2
        if stencil is None or not bend > state.progress() / LOUDEST > 0:
            return False
        for j in range(n):
            self.direction[j] = 2 * state.here.x[j] - start[j]
        if not move_into(state.region, self.direction, state.region.unit, state.limits):
            return False
        axpy(n, -1, state.here.x, self.direction)
        stencil.centre(state.here)
        stencil.aim_along(state.here, self.direction)
        t, stencil.lowest = smaller(CLEAR * margin / size, 1), 0
        while stencil.count and t <= smaller(stencil.forward, ENDLESS) and stencil.sample(t, stencil.far, True):
            change = state.lagrangian(stencil.far[0], stencil.far + 1)
            if not change < smaller(2 * fallen, -margin):
                break
            stencil.note_lower(t, change)
            t, fallen = FLOOR * t, change
        self.has_escape = stencil.lowest < 0 and self.escapes <= REPEATS
        self.escapes += self.has_escape * (REPEATS // 2)
        return fallen < 0

    cdef bint stays_within(self, double change) except -1:
        """Whether f changes by less than that on a move as large as the variables."""
        cdef Stencil stencil = self.stages.stencil
        if stencil is None or not self.aim_at_every_digit():
            return False
        cdef double t = smaller(larger(stencil.forward, stencil.backward), 1 / stencil.relative(NULL))
        t = MOST * (t if stencil.forward >= stencil.backward else -t)
        for _ in range(PATIENCE):
            if stencil.sample(t, stencil.far, True):
                return fabs(stencil.far[0] - self.state.here.f) < change
            t *= SHRINK
        return False

    cdef double rounding_at(self, const double* x) noexcept:
        """The noise that f gains on the way to x. Measured curvatures show terms whose slopes cancel."""
        cdef State state = self.state
        cdef idx j
        cdef double terms = 0
        for j in range(state.n if self.stages.correction.is_dense and self.is_fresh() else 0):
            terms += sqrt(fabs(state.here.f) * self.stages.correction.curvature(j)) * fabs(x[j] - state.here.x[j])
        return state.rounding_at(x) + EPS * terms

    cdef bint is_bettered(self, double margin) noexcept:
        """Whether some sample was clearly lower. Then the run goes there, a few times."""
        cdef State state = self.state
        if state.p:
            # A point that just misses a degenerate row can be lower by far more than it misses.
            margin += SLIGHT * larger(state.progress(), fabs(state.here.f))
        if not state.best_value < state.here.f - margin - CLEAR * state.noise:
            return False
        state.save_best()
        if state.here.f - state.best_value < CLEAR * self.rounding_at(state.best):
            return False
        self.has_escape = self.escapes <= REPEATS and self.stages.stencil is not None
        if self.has_escape:
            self.escapes += REPEATS // 2
            copy(state.n, state.best, self.stages.stencil.escape)
        return True

    cdef bint note_escape(self) except -1:
        """Follow the way down for as long as it falls."""
        cdef State state = self.state
        cdef Stencil stencil = self.stages.stencil
        cdef idx j
        cdef double t = 1, change, missed = state.penalty(state.here.c)
        self.has_escape = stencil.lowest < 0 and self.escapes <= REPEATS
        if not self.has_escape:
            return False
        self.escapes += 1
        for j in range(state.n):
            self.direction[j] = stencil.escape[j] - state.here.x[j]
        stencil.centre(state.here)
        stencil.aim_along(state.here, self.direction)
        # A violation shows the way to go, however small the variables still are.
        cdef bint is_led = missed > -stencil.lowest
        while FLOOR * t < smaller(stencil.forward, (WIDEST_PROBE if is_led else ODD) / stencil.relative(NULL)):
            t *= FLOOR
            if not stencil.sample(t, stencil.far, True):
                break
            change = state.lagrangian(stencil.far[0], stencil.far + 1)
            if is_led:
                change = stencil.far[0] - state.here.f - missed + state.penalty(stencil.far + 1)
            if not change < 2 * stencil.lowest:
                break
            stencil.note_lower(t, change)
        # No value confirms it under nonlinear rows, and a multiplier's error can make a slight fall.
        self.has_escape = state.p == 0 or stencil.lowest < -SLIGHT * SLIGHT * (state.progress() + fabs(state.here.f))
        return self.has_escape

    cdef int listen(self) except -1:
        """Measure the noise. If differences were blind to it, what they taught is void."""
        cdef State state = self.state
        cdef double before = state.noise
        if self.aim_at_every_digit() or self.aim_at_random(larger(probe_rise(state), state.gain), False):
            measure_noise(self.stages.stencil)
            state.measured_noise += TINY
            self.stages.assess(state.here)
        if state.is_differenced and state.noise > CLEAR * CLEAR * before:
            self.start_afresh()
        return 0

    cdef int start_afresh(self) except -1:
        """Drop the model and the differences, which may have spoilt each other."""
        cdef State state = self.state
        state.metric.restart(larger(state.progress(), state.noise / SLIGHT))
        self.stages.correction.forget()
        if state.functions.is_differenced:
            fill(state.n, 0, state.here.g)
        fill(state.n * state.constraints.differenced, 0, state.here.slopes)
        self.stages.stencil.is_sharp, self.validity = True, -1
        self.stages.differentiate(state.here, 0)
        self.stages.arrive()
        return 0
