"""The loop's calls and its checks, for a method that takes its own steps in Python."""

from libc.math cimport INFINITY, NAN

from pvmin._core.linalg.vectors cimport copy, idx, indices_of, is_finite, reals_of
from pvmin._core.linalg.workspace cimport contiguous, to_array
from pvmin._core.method.checks cimport judge, may_be_done
from pvmin._core.method.endings cimport unboundedness
from pvmin._core.method.loop cimport Loop
from pvmin._core.method.run cimport (
    CUT, GO_TO_BEST, GO_TO_LOWER, MEASURE_CURVATURE, OBJECTIONS, PASS, USE_CENTRAL, Verdict,
)
from pvmin._core.problem.evaluator cimport FOR_STEP, Evaluator, Point

import numpy as np

from pvmin._problem import Halt, Status


cdef class Manual:
    cdef Loop loop
    cdef Evaluator evaluator
    cdef idx n
    # The point at which fun was last called, the one that was last judged, and scratch.
    cdef Point called, judged, spare

    def __init__(self, Loop loop):
        self.loop, self.evaluator, self.n = loop, loop.evaluator, loop.evaluator.n
        self.called, self.judged, self.spare = [self.evaluator.new_point() for _ in range(3)]
        self.remember(self.called)
        self.remember(self.judged)
        loop.search.boundary.release()
        loop.report.hear(True, loop.pricing.support(loop.iterate.x), -1)
        if self.evaluator.p:
            raise ValueError(
                "accelerate=False and the baselines take linear constraints only; leave those "
                "options out to solve under nonlinear ones."
            )

    cdef void remember(self, Point point) noexcept:
        self.evaluator.place(point, self.loop.iterate.x)
        copy(self.n, self.loop.iterate.g, point.g)
        point.f = self.loop.iterate.f

    cdef bint is_at(self, Point point, object x) except -1:
        cdef idx j
        for j in range(self.n):
            if point.x[j] != reals_of(x)[j]:
                return False
        return is_finite(point.f)

    @property
    def system(self):
        return self.evaluator.constraints.system

    @property
    def x(self):
        return self.loop.x

    @property
    def value(self):
        return self.loop.iterate.f

    def value_at(self, x):
        held = np.clip(x, self.system.lower, self.system.upper)
        self.evaluator.release(self.called)
        copy(self.n, reals_of(held), self.called.x)
        self.evaluator.evaluate(self.called, FOR_STEP)
        x[:] = to_array(self.n, self.called.x)
        return self.called.f if self.called.f == self.called.f else INFINITY

    def gradient_at(self, x, double value):
        x = contiguous(x)
        if self.loop.report.has_gradient and self.is_at(self.loop.iterate, x):
            return to_array(self.n, self.loop.iterate.g)
        if self.evaluator.functions.is_paired:
            if not self.is_at(self.called, x):
                self.value_at(x.copy())
            return to_array(self.n, self.called.g)
        self.evaluator.place(self.spare, reals_of(x))
        self.spare.f = value
        if not self.loop.pricing.differentiate(self.spare, self.loop.iterate, None, 0):
            return np.full(self.n, NAN)
        return to_array(self.n, self.spare.g)

    def partials_at(self, x, indices):
        x, indices = contiguous(x), contiguous(indices, True)
        self.evaluator.functions.partials(reals_of(x), len(indices), indices_of(indices), self.spare.g)
        return to_array(self.n, self.spare.g)[indices]

    def noise(self):
        return self.loop.noise.level

    def permit_step(self):
        self.loop.report.permit_step(self.loop)

    def advance(self, x, double value, gradient, idx support, idx stages):
        cdef Loop loop = self.loop
        x = contiguous(x)
        if not loop.polyhedron.is_boxed:
            loop.journey.note(None, loop.iterate.x, reals_of(x), value)
        self.evaluator.place(loop.iterate, reals_of(x))
        if self.is_at(self.called, x):
            self.evaluator.stand_in(self.called, loop.iterate)
        loop.iterate.f, loop.plain_gap = value, INFINITY
        if gradient is not None:
            gradient = contiguous(gradient)
            copy(self.n, reals_of(gradient), loop.iterate.g)
        loop.report.hear(gradient is not None, support, -1)
        loop.earlier_stages = stages
        loop.report.count_step()
        loop.report.tell(loop)
        if loop.journey.falls_without_end(False):
            raise unboundedness(loop)

    def judge(self, gradient, bint stalled, double gap):
        cdef Loop loop = self.loop
        cdef Verdict verdict
        gradient = contiguous(gradient)
        copy(self.n, reals_of(gradient), loop.iterate.g)
        loop.report.hear(True, loop.report.support, gap)
        self.learn()
        while True:
            self.find_step(gap)
            loop.report.tell(loop)
            verdict = judge(loop) if may_be_done(loop) else PASS
            if verdict == PASS or verdict > OBJECTIONS:
                loop.objection = verdict or loop.objection
                if not stalled:
                    return False
                verdict = loop.remedy()
            if verdict in (GO_TO_LOWER, GO_TO_BEST, CUT):
                where = "at a kink" if verdict == CUT else "a saddle point or a maximum"
                raise Halt(
                    Status.NO_DESCENT,
                    f"x is {where}, which pair steps cannot leave. Leave out accelerate=False, or start elsewhere.",
                )
            loop.act(verdict)
            if loop.differences is not None and verdict in (MEASURE_CURVATURE, USE_CENTRAL):
                loop.report.hear(True, loop.report.support, -1)
                return True

    cdef int find_step(self, double gap) except -1:
        """The step is only for the checks. Over an oracle, whose vertices the method keeps, the gap is all there is."""
        cdef Loop loop = self.loop
        if loop.problem.oracle is None:
            loop.find_step()
            loop.plain_gap = gap if loop.differences is None and loop.polyhedron.is_boxed else loop.plain_gap
            return 0
        loop.linearization.pose(loop.iterate, loop.subproblem)
        loop.pricing.admit(loop.subproblem, loop.step)
        loop.pricing.scan(loop.iterate, loop.subproblem, loop.step, 0)
        loop.find_step()
        loop.plain_gap = gap
        return 0

    cdef int learn(self) except -1:
        """The checks' model follows the way from one stage's end to the next."""
        cdef Loop loop = self.loop
        cdef idx j
        cdef double curvature = 0, modelled = 0
        cdef double* s = self.judged.x
        cdef double* y = self.judged.g
        for j in range(self.n):
            s[j], y[j] = loop.iterate.x[j] - s[j], loop.iterate.g[j] - y[j]
            curvature += s[j] * y[j]
            modelled += s[j] * s[j] * loop.model.metric.shape[j]
        if curvature > 0 and modelled > 0 and is_finite(curvature / modelled):
            loop.model.rescale(curvature / modelled)
            loop.secant.load(loop.pricing.count, loop.pricing.variable, s, y)
            loop.model.absorb(loop.secant)
        self.remember(self.judged)
        return 0
