"""Counting iterations, and telling the observer and the caller where the run stands."""

from libc.math cimport INFINITY, NAN, fabs

from pvmin._core.limits cimport limit_reached
from pvmin._core.linalg.vectors cimport copy, fill, idx, is_finite, reals_of
from pvmin._core.linalg.workspace cimport new_array, to_array
from pvmin._former.covariance cimport measure_covariance
from pvmin._former.linearization cimport Linearization
from pvmin._former.prices cimport by_constraint, price_given, shortest_gradient, value_given
from pvmin._former.stages cimport Stages
from pvmin._former.state cimport State
from pvmin._former.stored cimport store_curvature

from pvmin._problem import DEFAULT_TOL, Halt, Outcome, Progress, Status

include "../_core/tuning.pxi"


cdef class Report:
    def __init__(self, problem, settings, Stages stages, Linearization linearization):
        self.problem, self.settings, self.observer = problem, settings, settings.observer
        self.state, self.stages, self.linearization = stages.state, stages, linearization
        self.is_due, self.support, self.certified = stages.state.functions.nfev == 0, -1, -1
        self.is_grouped = self.has_gradient = True

    cdef void count_step(self) noexcept:
        """Later iterations hold more steps, so that a `maxiter` chosen for SLSQP is enough."""
        self.pending += 1
        if self.pending > self.is_grouped * (self.state.functions.nit // GROUPING):
            self.state.functions.nit += 1
            self.pending, self.is_due = 0, True

    cdef int permit_step(self) except -1:
        if self.state.functions.nit >= self.state.limits.maxiter:
            if not self.stages.is_complete:
                self.stages.scan(True)
            raise limit_reached("Iteration", "maxiter", self.state.limits.maxiter)
        return self.state.limits.check()

    cdef int tell(self) except -1:
        cdef State state = self.state
        cdef double maxcv = 0
        if not self.is_due or self.observer is None:
            return 0
        self.is_due = False
        values = value_given(state, &maxcv)
        multipliers = price_given(state, self.stages.stencil, NULL)
        jac = shortest_gradient(state, self.stages.stencil)
        if not self.has_gradient:
            fill(state.n, NAN, reals_of(jac))
        self.observer(Progress(
            to_array(state.n, state.here.x), state.here.f, jac, self.gap(False), maxcv,
            by_constraint(state.constraints, values), by_constraint(state.constraints, multipliers),
            self.stages.correction.support() if self.support < 0 else self.support,
            state.functions.nit, state.functions.nfev, state.functions.njev, state.functions.nstages,
        ))
        return 0

    cdef double gap(self, bint is_final) except? -1:
        """Before the end, it ranges over what is known without more calls."""
        cdef State state = self.state
        if self.certified >= 0:
            return self.certified
        if not self.has_gradient or (is_final and not self.stages.is_complete):
            return INFINITY
        if self.stages.gap < INFINITY:
            return self.stages.gap
        if state.p == 0:
            state.region.set_sides(state.here.activity, state.here.terms)
        return self.stages.correction.measure_gap(
            is_final or self.stages.is_complete and not self.stages.correction.is_hull, True
        )

    cdef int settle(self, object status) except -1:
        """Choose the answer, and make the last call there."""
        cdef State state = self.state
        cdef double value, clear = CLEAR * state.noise + DEFAULT_TOL * (state.progress() or fabs(state.here.f))
        cdef bint moves = state.has_best and not self.linearization.is_feasible or (
            state.has_best and not is_finite(state.first_value + state.here.f)
        ) or state.p == 0 and state.here.f > state.first_value or (
            status not in (Status.CONVERGED, Status.CALLBACK) and state.best_value < state.here.f - (
                0 if state.functions.nfev + 1 >= state.limits.maxfev else clear
            )
        )
        if status == Status.NOT_FINITE:
            self.has_gradient, moves = False, state.has_best
        if moves and not self.stages.correction.is_hull:
            state.save_best()
            copy(state.n, state.best, state.here.x)
            state.here.f, state.last_called = state.best_value, NULL
            self.stages.gap = INFINITY
            if status != Status.CONVERGED:
                self.has_gradient, self.certified = False, -1
        state.region.miss(state.here.x)
        copy(state.m, state.region.activity, state.here.activity)
        copy(state.m, state.region.terms, state.here.terms)
        state.keeps_rows = False
        if state.functions.nfev < state.limits.maxfev and (
            state.last_called != state.here.x
            or not self.has_gradient and state.functions.is_paired
        ):
            state.sample(state.here.x, &value, None if self.has_gradient else state.here, state.here.c, True)
            state.here.f = value if is_finite(value) else state.here.f
            # Frameworks keep the last derivatives too.
            if self.has_gradient and state.functions.has_jac and not state.functions.is_paired:
                state.functions.gradient(state.here.x, state.spare)
        elif state.functions.is_paired and not self.has_gradient:
            return 0
        if not self.has_gradient and not state.is_differenced and is_finite(state.here.f):
            self.has_gradient = self.stages.is_complete = state.differentiate(state.here, NULL)
            self.stages.correction.invalidate()
            self.linearization.renew(state.here)
        return 0

    cdef object outcome(self, object status, str message):
        cdef State state = self.state
        cdef idx j, n = state.n
        cdef double maxcv = 0
        hess_inv = None
        if state.is_started:
            try:
                if self.pending:
                    state.functions.nit += 1
                    self.is_due = status != Status.CALLBACK
                    self.tell()
                if self.settings.return_hess_inv:
                    hess_inv = measure_covariance(self.stages, self.settings, status == Status.CONVERGED)
            except Halt as halt:
                status, message = halt.args
            state.functions.is_closing, state.limits.maxtime = True, INFINITY
            self.settle(status)
        cdef bint is_priced = state.is_started and self.has_gradient
        bounds, left, values = new_array(n), new_array(n), value_given(state, &maxcv)
        multipliers = price_given(state, self.stages.stencil, reals_of(bounds), reals_of(left))
        if status == Status.LIMIT:
            message += " x is the best feasible point so far." if state.is_started and (
                state.p == 0 or state.has_best or maxcv == 0
            ) else " No feasible point has been found yet: see maxcv."
        jac = shortest_gradient(state, self.stages.stencil) if is_priced else new_array(n)
        if not is_priced:
            for unknown in (bounds, left, multipliers, jac):
                fill(len(unknown), NAN, reals_of(unknown))
        for j in range(n if is_priced and not self.stages.is_complete else 0):
            if not self.stages.known[j]:
                reals_of(jac)[j] = reals_of(bounds)[j] = reals_of(left)[j] = NAN
        functions, constraints = state.functions, state.constraints
        result = Outcome(
            status, message, to_array(n, state.here.x), constraints.system, constraints.linear,
            by_constraint(constraints, values), by_constraint(constraints, multipliers), jac, bounds,
            state.here.f, self.gap(True) if is_priced else INFINITY, state.region.is_boxed, maxcv,
            functions.nit, functions.nfev, functions.njev, functions.npartial, functions.nstages,
            hess_inv, None, None, store_curvature(state), left,
        )
        if state.is_started and self.stages.correction.is_hull:
            result.vertices, result.weights = self.stages.correction.decomposition()
        return result
