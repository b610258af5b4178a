"""The engine's calls and its stop, for a method that takes its own steps in Python."""

from libc.math cimport INFINITY, NAN

from pvmin._core.linalg.vectors cimport copy, idx, indices_of, is_finite, reals_of
from pvmin._core.linalg.workspace cimport contiguous, to_array
from pvmin._former.engine cimport Engine
from pvmin._former.state cimport Point, State

import numpy as np

from pvmin._problem import Halt, Status

include "../_core/tuning.pxi"


cdef class Manual:
    cdef Engine engine
    cdef State state
    # The point at which fun last returned a gradient, and the one that was last judged.
    cdef Point called, judged

    def __init__(self, Engine engine):
        self.engine, self.state = engine, engine.state
        self.called, self.judged = self.state.new_point(), self.state.new_point()
        self.remember(self.called)
        self.remember(self.judged)
        engine.stages.is_selective = False
        engine.report.is_grouped = False
        if self.state.p:
            raise ValueError(
                "accelerate=False and the baselines take linear constraints only; leave those "
                "options out to solve under nonlinear ones."
            )

    cdef void remember(self, Point point) noexcept:
        copy(self.state.n, self.state.here.x, point.x)
        copy(self.state.n, self.state.here.g, point.g)
        point.f = self.state.here.f

    cdef bint is_at(self, Point point, object x) except -1:
        cdef idx j
        for j in range(self.state.n):
            if point.x[j] != reals_of(x)[j]:
                return False
        return is_finite(point.f)

    @property
    def system(self):
        return self.state.constraints.system

    @property
    def x(self):
        return self.engine.x

    @property
    def value(self):
        return self.state.here.f

    def value_at(self, x):
        cdef State state = self.state
        held = np.clip(x, self.system.lower, self.system.upper)
        copy(state.n, reals_of(held), self.called.x)
        state.evaluate(self.called)
        x[:] = to_array(state.n, self.called.x)
        return self.called.f if self.called.f == self.called.f else INFINITY

    def gradient_at(self, x, double value):
        cdef State state = self.state
        cdef Point point = state.trial
        x = contiguous(x)
        if self.engine.report.has_gradient and self.is_at(state.here, x):
            return to_array(state.n, state.here.g)
        if state.functions.is_paired:
            if not self.is_at(self.called, x):
                self.value_at(x.copy())
            return to_array(state.n, self.called.g)
        copy(state.n, reals_of(x), point.x)
        point.f = value
        state.region.miss(point.x)
        copy(state.m, state.region.activity, point.activity)
        copy(state.m, state.region.terms, point.terms)
        if not self.engine.stages.differentiate(point, 0):
            return np.full(state.n, NAN)
        return to_array(state.n, point.g)

    def partials_at(self, x, indices):
        cdef State state = self.state
        x, indices = contiguous(x), contiguous(indices, True)
        state.functions.partials(reals_of(x), len(indices), indices_of(indices), state.spare.g)
        return to_array(state.n, state.spare.g)[indices]

    def noise(self):
        self.engine.stages.assess(self.state.here)
        return self.state.noise

    def permit_step(self):
        self.engine.report.permit_step()

    def advance(self, x, double value, gradient, idx support, idx nstages):
        cdef State state = self.state
        x = contiguous(x)
        copy(state.n, reals_of(x), state.here.x)
        state.here.f, state.functions.nstages = value, nstages
        is_last = state.last_called == self.called.x and self.is_at(self.called, x)
        state.last_called = state.here.x if is_last else NULL
        state.region.miss(state.here.x)
        copy(state.m, state.region.activity, state.here.activity)
        copy(state.m, state.region.terms, state.here.terms)
        self.engine.report.has_gradient, self.engine.report.support = gradient is not None, support
        self.engine.stages.correction.invalidate()
        if gradient is not None:
            gradient = contiguous(gradient)
            copy(state.n, reals_of(gradient), state.here.g)
        self.engine.report.count_step()
        self.engine.report.tell()
        self.engine.recovery.check_bounded(ENDLESS)

    def judge(self, gradient, bint stalled, double gap):
        cdef Engine engine = self.engine
        cdef State state = self.state
        gradient = contiguous(gradient)
        copy(state.n, reals_of(gradient), state.here.g)
        engine.report.has_gradient, engine.stages.is_complete = True, 2
        state.open_all()
        self.learn()
        engine.stages.correction.known_gap = gap
        engine.correct()
        engine.report.tell()
        while engine.stop.judge() or stalled and (engine.recovery.recover() or True):
            if engine.evidence.has_escape and engine.stop.model_settles():
                raise Halt(
                    Status.NO_DESCENT,
                    "x is a saddle point or a maximum, which pair steps cannot leave. Leave "
                    "out accelerate=False, or start elsewhere.",
                )
            engine.stages.is_complete = 2
            if state.is_differenced and engine.stages.correction.known_gap >= 0:
                engine.stages.correction.known_gap = -1
                engine.correct()
                engine.stop.judge()
                return True
            engine.correct()
        engine.stages.correction.known_gap = -1
        return False

    cdef int learn(self) except -1:
        """The stop's model follows the way from one stage's end to the next."""
        cdef Engine engine = self.engine
        cdef State state = self.state
        cdef idx j
        cdef double curvature = 0, modelled = 0
        cdef double* s = self.judged.x
        cdef double* y = self.judged.g
        for j in range(state.n):
            s[j], y[j] = state.here.x[j] - s[j], state.here.g[j] - y[j]
            curvature += s[j] * y[j]
            modelled += s[j] * s[j] * state.metric.shape[j]
        if curvature > 0 and modelled > 0 and is_finite(curvature / modelled):
            state.metric.level = curvature / modelled
            state.secant.load(state.open_count, state.open, s, y)
            engine.stages.correction.absorb(state.secant)
        self.remember(self.judged)
        return 0
