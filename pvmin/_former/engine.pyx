"""The method: stages of pair tests and corrections, from the first point to the stop.

What few runs need is imported where it is used, since loading a module costs as much as a small solve.
"""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.linalg.vectors cimport copy, dot, idx, larger, reals_of, smaller
from pvmin._core.linalg.workspace cimport contiguous, to_array
from pvmin._core.problem.constraints cimport Constraints
from pvmin._core.problem.functions cimport Functions
from pvmin._core.problem.start cimport find_point, polyhedron_of, rank_equalities
from pvmin._core.step.secants cimport Secants
from pvmin._former.conjugate cimport ConjugateStencil
from pvmin._former.dense cimport Dense
from pvmin._former.evidence cimport Evidence
from pvmin._former.face_search cimport FaceSearch
from pvmin._former.first_point cimport begin_at
from pvmin._former.first_step cimport guess_level
from pvmin._former.hessian cimport Hessian
from pvmin._former.kinks cimport Kinks
from pvmin._former.line_search cimport LineSearch
from pvmin._former.linearization cimport Linearization
from pvmin._former.recovery cimport Recovery
from pvmin._former.report cimport Report
from pvmin._former.stages cimport Stages
from pvmin._former.state cimport State
from pvmin._former.stencil cimport Stencil
from pvmin._former.stop cimport Stop
from pvmin._former.stored cimport restore_curvature
from pvmin._former.working_set cimport NOTHING, STEP

from pvmin._problem import Halt, Status

include "../_core/tuning.pxi"


cdef class Engine:
    def __init__(self, problem, settings, Functions functions, Constraints constraints, x0):
        self.problem, self.settings = problem, settings
        x0 = contiguous(x0)
        cdef State state = State(functions, constraints, polyhedron_of(constraints.system, reals_of(x0)))
        cdef idx n = state.n
        copy(n, reals_of(x0), state.here.x)
        state.x0 = contiguous(problem.x0)
        state.secants = Secants(n, min(2 * n + 8, MOST_SECANTS))
        self.state, self.stages, self.linearization = state, Stages(state, settings), Linearization(state)
        self.search = LineSearch(state, self.stages, self.linearization)
        self.evidence = Evidence(state, self.stages)
        self.kinks = Kinks(self.evidence)
        self.stop = Stop(self.kinks, settings)
        self.recovery = Recovery(self.stop, self.search)
        self.report = Report(problem, settings, self.stages, self.linearization)
        if (problem.hess or problem.hessp) is not None and problem.oracle is None:
            curved = constraints.with_masks()
            if settings.accelerate and all([constraint.hess for constraint, _ in curved]):
                from pvmin._core.step.products import Products
                self.hessian = Hessian(self.stages, self.linearization, Products(problem, curved))
                self.stages.is_selective = False

    @property
    def x(self):
        return to_array(self.state.n, self.state.here.x)

    def solve(self, driver):
        """Run to the end, which `Halt` brings. `driver` takes the steps in place of `iterate`."""
        try:
            if not self.start():
                return self.report.outcome(Status.INFEASIBLE, "")
            if driver is None:
                self.iterate()
            else:
                driver(self)
        except Halt as halt:
            status, message = halt.args
        return self.report.outcome(status, message)

    cdef int iterate(self) except -1:
        cdef Stages stages = self.stages
        cdef double length
        cdef bint follows_step
        while True:
            # Step 0: the pair test opens a face, and the correction re-weights what is in it.
            self.correct()
            self.recovery.count_round(self.steps)
            # Step 1: when no pair of the working set passes, a scan begins the next stage.
            if stages.is_over():
                stages.scan(False)
                continue
            self.report.tell()
            if self.stop.judge() if self.linearization.is_feasible else (
                self.recovery.press_for_feasibility(False)
            ):
                if self.stop.has_kink:
                    self.cut()
                self.escape()
                continue
            # Step 2: the step must give sufficient decrease.
            self.report.permit_step()
            follows_step = self.recovery.rounds == 0 and self.hessian is None
            length = 0 if self.recovery.is_idle() else self.search.run(follows_step)
            if length > 0:
                self.take_step(length)
            else:
                self.unstall()

    cdef bint start(self) except -1:
        """Say whether the linear constraints have a point."""
        cdef State state = self.state
        cdef idx n = state.n
        if not find_point(state.region, state.here.x, state.limits):
            return False
        state.is_started = True
        state.open_all()
        self.use_model(n <= FEW_VARIABLES or n <= DENSE_LIMIT and (
            state.m > 2 * n or n <= SOME_VARIABLES and (state.p or not state.region.is_boxed)
        ))
        state.limits.grace = 0
        begin_at(state, self.stages, self.settings.warm_x)
        copy(n, state.here.g, self.evidence.first_gradient)
        state.functions.nstages += 1
        # The limited-memory model pays for each secant at every step, and old ones tell little.
        cdef idx secants = MOST_SECANTS if self.stages.correction.is_dense else MOST_SECANTS // 6
        if not restore_curvature(state, self.settings.warm_curvature, secants):
            guess_level(self.stages.correction, self.linearization)
        self.stages.correction.invalidate()
        return True

    cdef int use_model(self, bint is_dense) except -1:
        cdef State state = self.state
        cdef Stages stages = self.stages
        if self.problem.oracle is not None:
            from pvmin._former.hull import Hull
            stages.correction, stages.is_selective = Hull(state, self.problem.oracle), False
        elif is_dense:
            rank_equalities(state.region, state.limits)
            stages.correction = Dense(state)
            stages.stencil = ConjugateStencil(state, self.settings, stages.correction)
            if not stages.is_selective:
                state.open_all()
        elif state.is_differenced:
            from pvmin._former.edges import EdgeStencil
            stages.correction, stages.stencil = FaceSearch(state), EdgeStencil(state, self.settings)
        else:
            stages.correction, stages.stencil = FaceSearch(state), Stencil(state, self.settings)
        return 0

    cdef int correct(self) except -1:
        cdef State state = self.state
        cdef Stages stages = self.stages
        cdef bint may_restart = self.recovery.may_restart()
        self.linearization.renew(state.here)
        if state.p and self.linearization.is_feasible:
            state.note(state.here.x, state.here.f)
        if stages.needs_admission():
            stages.admit(stages.correction)
        if state.working.holds == STEP:
            state.working.holds = NOTHING
        stages.correction.minimize(state.here, state.step)
        stages.cancel_equalities()
        self.linearization.weigh(stages.correction)
        if may_restart and self.linearization.is_feasible and (
            dot(state.p, state.multiplier + state.m, state.multiplier + state.m) == 0
        ):
            self.report.tell()
            raise self.recovery.restart(state.here.x)
        state.packed().holds = STEP
        stages.add_up_noise(state.here)
        # What was measured outranks what the user says, and a settled gap needs no better step.
        if self.hessian is not None and self.hessian.is_trusted() and not (
            self.evidence.is_fresh() or self.linearization.is_feasible and self.stop.gap_settles()
        ):
            self.hessian.refine()
            state.working.holds = NOTHING
            self.linearization.weigh(stages.correction)
        return 0

    cdef int take_step(self, double length) except -1:
        cdef State state = self.state
        state.find_secant(self.stages.reduced)
        cdef bint is_suspect = self.kinks.suspects(length)
        if self.search.has_left_pole(length):
            state.caution.alarm()
        if self.hessian is not None:
            self.hessian.compare(length)
        self.recovery.note_step(state.merit(state.trial) - state.merit(state.here))
        # A curvature within the error of differences is none. Divided by it, y would make walls.
        if state.functions.is_differenced and state.p == 0 and (
            fabs(state.secant.curvature) < FLOOR * self.stages.stencil.error * length * sqrt(state.bend)
        ):
            state.secant.curvature = 0
        if self.search.bears_out(length):
            self.stages.correction.learn(state.secant, length * length * state.bend)
        self.stages.correction.commit(length)
        if self.stages.pair_test is not None:
            self.stages.pair_test.dropped += self.search.arrivals
        is_suspect = is_suspect and self.kinks.confirms(state.step, larger(length, smaller(1, 10 * length)))
        state.here, state.trial = state.trial, state.here
        if state.is_differenced:
            state.working.holds = NOTHING
        if state.unsaved != state.here.x:
            state.save_best()
        state.highest_value = larger(state.highest_value, state.here.f)
        self.stages.arrive()
        self.steps += 1
        self.report.count_step()
        self.evidence.note_step()
        self.recovery.check_bounded(ENDLESS)
        if is_suspect:
            self.cut()
        if self.kinks.is_noisy and state.is_differenced:
            self.linearization.renew(state.here)
            self.evidence.listen()
        self.kinks.is_noisy = False
        # Many steps show a hard problem, on which the full model repays its cost.
        if self.steps == state.n + SOME_VARIABLES and self.may_be_dense():
            self.use_model(True)
        return 0

    cdef int unstall(self) except -1:
        cdef State state = self.state
        state.save_best()
        if self.stages.scan(True):
            return 0
        if self.hessian is not None:
            self.hessian = None
            return self.stages.correction.forget()
        if self.kinks.explains_stall(self.recovery.idle > 0 and self.recovery.is_idle()):
            self.cut()
        self.recovery.met_jump |= self.kinks.is_noisy
        # Measuring a full model by values is dear, so central differences get their turn first.
        if self.may_be_dense() and (self.stages.stencil.is_sharp or not state.is_differenced):
            return self.use_model(True)
        self.recovery.recover()
        if self.stop.has_kink:
            self.cut()
        return self.escape()

    def may_be_dense(self):
        return self.state.n <= DENSE_LIMIT and isinstance(self.stages.correction, FaceSearch)

    def cut(self):
        """There is a kink: the rest of the run works with cuts."""
        if self.stop.doubts_kink():
            return
        if not self.stages.correction.is_dense:
            self.use_model(True)
        self.stages.gap = INFINITY
        from pvmin._former.bundle import Bundle
        Bundle(self.stop, self.search, self.report, self.kinks).run()

    cdef int escape(self) except -1:
        """Move to the lower point that negative curvature has shown, if there is one."""
        cdef State state = self.state
        if not self.evidence.has_escape:
            return 0
        state.save_best()
        self.report.permit_step()
        self.evidence.has_escape = False
        if self.stages.pair_test is not None:
            state.open_all()
        if self.recovery.may_restart():
            raise self.recovery.restart(self.stages.stencil.escape)
        # What was measured where f is not convex would mislead the steps, and the differences.
        self.stages.correction.forget()
        copy(state.n, self.stages.stencil.escape, state.trial.x)
        if state.evaluate(state.trial) and (state.p or state.trial.f < state.here.f) and (
            self.stages.differentiate(state.trial, 0)
        ):
            state.here, state.trial, self.evidence.validity = state.trial, state.here, -1
            self.stages.arrive()
            self.report.count_step()
        return 0
