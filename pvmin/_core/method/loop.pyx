"""The method of pairwise variations with tolerances, from the first point to the stop. Only this loop acts."""

from libc.math cimport INFINITY, NAN, fabs

from pvmin._core.linalg.precision cimport EPS
from pvmin._core.linalg.vectors cimport copy, idx, larger, reals_of, smaller
from pvmin._core.linalg.workspace cimport Workspace, contiguous, to_array
from pvmin._core.measure.curvature cimport Accuracy, Curvature
from pvmin._core.measure.noise cimport measure_noise
from pvmin._core.measure.smoothness cimport JUMPY, KINKED, Texture, odd_row
from pvmin._core.method.checks cimport gap_settles, is_accurate_enough, judge, may_be_done, shows_no_minimum
from pvmin._core.method.endings cimport early_success, failure, infeasibility, success, unboundedness
from pvmin._core.method.first_point cimport find_first_point
from pvmin._core.method.interior cimport calls_for_interior
from pvmin._core.method.remedies cimport Remedies
from pvmin._core.method.report cimport Report
from pvmin._core.method.run cimport (
    CUT, DROP_HESSIAN, FAIL, GO_TO_BEST, GO_TO_LOWER, JUDGE_STALL, MAY_FALL, MEASURE_CURVATURE, MEASURE_NOISE,
    NOT_FEASIBLE, OBJECTIONS, PASS, RESET_ALL, RESET_MODEL, RESTORE, RESUME, SCAN, STAGNATES, SUCCEED, TAKE_STEP,
    USE_CENTRAL, USE_DENSE, WRONG_JAC, DROP_CUTS, KINKS, LOWER_CUTS, NULL_STEP, RENEW_CUTS, WIDEN, Run, Verdict,
)
from pvmin._core.method.trend cimport Journey
from pvmin._core.problem.constraints cimport Constraints
from pvmin._core.problem.evaluator cimport FOR_NOISE, FOR_STEP, Point
from pvmin._core.problem.functions cimport Functions
from pvmin._core.problem.start cimport find_point, polyhedron_of
from pvmin._core.qp.active_set cimport rows_outweigh
from pvmin._core.qp.subproblem cimport Step
from pvmin._core.step.first_step cimport guess_level
from pvmin._core.step.line_search cimport ACCEPTED, BLOCKED, NO_STEP, Answer
from pvmin._core.step.metric cimport Metric
from pvmin._core.step.pricing cimport Pricing
from pvmin._core.step.secant cimport Secant
from pvmin._core.step.solver cimport StepSolver
from pvmin._core.step.stored cimport restore_curvature

from pvmin._problem import Halt, Status

# A dense model is the faster up to this many variables; up to that many if no box bounds the gap, or rows are curved;
# and up to the last under more than two rows for each variable, or for least squares.
cdef const idx FEW_VARIABLES = 32, SOME_VARIABLES = 100, MANY_VARIABLES = 300
# So many steps, beyond one for each variable, show a hard problem, on which a dense model repays its cost.
cdef const idx HARD_PROBLEM = 100
# The secants that a warm start takes up. A limited memory pays for each at every step, and old ones tell little.
cdef const idx WARM_DENSE_SECANTS = 60, WARM_LIMITED_SECANTS = 10
# A step cut below this length may have been turned back by a kink beyond it.
cdef const double TURNED_BACK = 0.3
# Noise that proves so many times louder than was assumed has spoilt whatever differences have taught.
cdef const double SPOILING_NOISE = 1e4
# A model that begins again guesses that f varies by its typical size, or by so many times its noise.
cdef const double LEAST_VARIATION = 1e3
# A run that needs restoration so often is going round in circles.
cdef const idx MOST_RESTORATIONS = 40
# Cuts are dropped once so many, beyond one for each variable, have shown no kink. Each time it takes twice as many.
cdef const idx SMOOTH_STREAK = 10
# Each new frame of differences brings one more soft direction into view. Errors may take so many more.
cdef const idx SPARE_FRAMES = 3
# The final scan admits the pairs that would lose less than so many times what a probe or the step gains.
cdef const double WEAKLY_HELD = 100


cdef class Loop(Run):
    def __init__(self, problem, settings, Functions functions, Constraints constraints, x0, Loop earlier=None):
        """`earlier` is a run that had misread a constraint. Its counts go on."""
        x0 = contiguous(x0)
        Run.__init__(self, problem, settings, functions, constraints, polyhedron_of(constraints.system, reals_of(x0)))
        copy(self.evaluator.n, reals_of(x0), self.iterate.x)
        self.report = Report(settings, None if earlier is None else earlier.report)
        self.remedies, self.secant, self.objection = Remedies(), Secant(self.evaluator.n), MAY_FALL

    @property
    def x(self):
        return to_array(self.evaluator.n, self.iterate.x)

    @property
    def calls(self):
        return self.evaluator.calls_by_purpose

    def so_far(self):
        """For a run that an exception has ended: its outcome without another call, or None if it has no value."""
        return self.report.so_far(self)

    def solve(self, driver):
        """Run to the end, which `Halt` brings. `driver` takes the steps in place of this loop."""
        try:
            if not self.start():
                return self.report.outcome(self, Status.INFEASIBLE, "")
            if driver is None:
                self.iterate_to_the_end()
            else:
                driver(self)
        except Halt as halt:
            status, message = halt.args
        return self.report.outcome(self, status, message)

    cdef int iterate_to_the_end(self) except -1:
        cdef Verdict verdict
        while True:
            if not self.has_been_inside and calls_for_interior(self, self.steps):
                self.find_face()
            # Step 0: the pairs that pass come in, and the face is re-weighted.
            self.find_step()
            # Step 1: when no pair of the working set passes, a scan shrinks the tolerances.
            if self.pricing.stage_over(self.subproblem, self.step):
                self.pricing.scan(self.iterate, self.subproblem, self.step, 0)
                continue
            self.report.tell(self)
            verdict = self.mode_needed()
            if verdict != PASS:
                self.act(verdict)
                continue
            verdict = judge(self) if may_be_done(self) else PASS
            # Step 2: the step must give sufficient decrease.
            if verdict == PASS or verdict > OBJECTIONS:
                self.objection = verdict or self.objection
                verdict = PASS if self.is_stalled else self.try_step()
            self.act(verdict or self.remedy())

    cdef int find_face(self) except -1:
        """By the interior phase. If that fails, the steps go on from where it has left x."""
        from pvmin._core.method.interior import Interior
        interior, self.has_been_inside = Interior(self), True
        self.report.tell(self)
        while not self.journey.falls_without_end(True):
            self.report.permit_step(self)
            if not interior.try_step(self.iterate, self.search.trial, self.step):
                break
            self.arrive(None)
            self.report.tell(self)
        self.search.boundary.release()
        self.linearization.pose(self.iterate, self.subproblem)
        self.acceptance.begin_mode(self.iterate)
        self.model.reset()
        if interior.has_face:
            self.model = self.solver = interior.solver(self)
            self.earlier_stages += self.pricing.stages
            self.pricing = Pricing(self.model, self.derivatives)
        return 0

    cdef int find_step(self) except -1:
        self.linearization.pose(self.iterate, self.subproblem)
        self.acceptance.review(self.iterate)
        self.subproblem.fraction = self.search.boundary.fraction()
        self.pricing.admit(self.subproblem, self.step)
        self.solve_with(self.model)
        while self.linearization.falls_short(self.iterate, self.step) and self.linearization.raise_penalties():
            self.linearization.pose(self.iterate, self.subproblem)
            self.solve_with(self.model)
        self.plain_gap = INFINITY
        if self.linearization.is_feasible:
            self.evaluator.offer(self.iterate.x, self.iterate.f, True)
            self.plain_gap = self.measure_plain_gap()
            self.was_negative |= self.iterate.f + self.linearization.worth < -self.noise.shown()
            if self.iterate.f <= self.evaluator.best_value:
                self.is_falling = self.journey.falls_without_end(True)
        # What was measured outranks what the user says, and a settled gap needs no better step.
        if self.solver is not self.model and not (gap_settles(self) or self.knows_curvature()):
            self.solve_with(self.solver)
        return 0

    cdef int solve_with(self, StepSolver solver) except -1:
        cdef Step step = self.step
        self.model.move_to(self.iterate)
        if self.bundle is None:
            solver.solve(self.subproblem, step)
            self.linearization.assess(step)
        else:
            self.bundle.solve(self.subproblem, step)
            self.linearization.assess(step, self.bundle.modelled)
            self.bundle.expect(step.reduction)
        if self.differences is not None:
            self.differences.cancel_equalities(self.iterate, self.subproblem, step)
        self.noise.estimate(self.iterate, step.count, step.variable, step.x, step.g, self.model.diagonal())
        self.noise.add_linear_rows(self.iterate, step.multiplier)
        return 0

    cdef Verdict mode_needed(self) noexcept:
        """PASS if the run is to go on in this mode. An endless fall counts only at a feasible point."""
        if self.linearization.is_restoring:
            return RESUME if self.acceptance.ends_mode(self.iterate, self.step) else PASS
        if self.linearization.is_feasible:
            # So far out, only rounding lifts f above its start again, and no check could judge x.
            return FAIL if self.is_falling and self.iterate.f > self.scales.first_value else PASS
        if self.acceptance.ends_mode(self.iterate, self.step) or self.journey.falls_without_end(False):
            return RESTORE
        return PASS

    cdef Verdict try_step(self) except *:
        """PASS if no step is to be had."""
        self.report.permit_step(self)
        if self.stagnation.is_endless() or self.journey.is_too_far():
            self.objection = STAGNATES
            return FAIL
        if self.bundle is not None:
            return PASS if self.stagnation.is_idle() else self.try_cuts()
        self.length = 0
        if not self.stagnation.is_idle():
            is_brief = self.solver is self.model and self.promises_little() and not self.has_measured_a_fall()
            self.length = self.search.run(self.iterate, self.subproblem, self.step, self.pricing, is_brief)
        return TAKE_STEP if self.length > 0 else PASS

    cdef Verdict try_cuts(self) except *:
        """A serious step moves x. A null step only leaves the cuts that rule it out."""
        if self.bundle.smooth_samples > (self.evaluator.n + SMOOTH_STREAK) << self.false_alarms:
            return DROP_CUTS
        self.length = self.bundle.length
        cdef Answer answer = self.search.try_once(self.iterate, self.step, self.pricing, &self.length)
        if answer == NO_STEP:
            return PASS
        cdef bint is_serious = self.bundle.learn(self.search.trial, self.length, answer == ACCEPTED, answer == BLOCKED)
        self.stagnation.note(self.bundle.futile == 0, self.step.reduction)
        if not is_serious:
            return NULL_STEP
        self.acceptance.accept(self.iterate, self.search.trial, self.length)
        return TAKE_STEP

    cdef Verdict remedy(self) except *:
        """A remedy that finds a cause in the user's functions only names it. Nothing cures a wrong jac."""
        cdef Verdict verdict = self.remedies.first_that_applies(self)
        while verdict > OBJECTIONS:
            self.objection = verdict
            verdict = FAIL if verdict == WRONG_JAC else self.remedies.first_that_applies(self)
        self.stagnation.forgive()
        self.is_stalled = False
        return verdict

    cdef int act(self, Verdict verdict) except -1:
        if verdict == TAKE_STEP:
            return self.take_step() if self.bundle is None else self.arrive(self.step)
        if verdict == SUCCEED:
            return self.conclude()
        if verdict == FAIL:
            return self.give_up()
        self.evaluator.functions.limits.check()
        if verdict == SCAN:
            margin = WEAKLY_HELD * larger(self.accuracy().rise, WEAKLY_HELD * self.step.reduction)
            self.pricing.scan(self.iterate, self.subproblem, self.step, margin)
        elif verdict == MEASURE_NOISE:
            self.estimate_noise()
        elif verdict == MEASURE_CURVATURE:
            for _ in range(self.evaluator.n + SPARE_FRAMES):
                if self.measure_curvature():
                    break
        elif verdict == GO_TO_LOWER:
            self.leap(self.made_curvature.lower)
        elif verdict == GO_TO_BEST:
            self.leap(self.evaluator.best)
        elif verdict == JUDGE_STALL:
            self.is_stalled = True
            # A measurement that was broken off for a step is taken again, to the end.
            if self.knows_curvature() and self.curvature().bound > self.accuracy().tolerance and (
                self.curvature().reduction > smaller(self.accuracy().rise, self.tolerance())
            ):
                self.curvature_value = NAN
        elif verdict == USE_CENTRAL:
            self.differences.use_central()
            self.differentiate_again()
        elif verdict == USE_DENSE:
            self.change_model(True, self.solver is not self.model)
        elif verdict == DROP_HESSIAN:
            self.model.reset()
            self.change_model(self.is_dense(), False)
        elif verdict == RESET_MODEL or verdict == RESET_ALL:
            if verdict == RESET_ALL:
                self.model.metric.restart_at(self.polyhedron, self.iterate.x, self.fresh_level())
            self.model.reset()
            self.curvature_value = NAN
            if verdict == RESET_ALL:
                self.differentiate_again()
        elif verdict == RESTORE or verdict == RESUME:
            self.switch_mode(verdict == RESTORE)
        elif verdict == CUT:
            self.use_cuts()
        elif verdict == DROP_CUTS:
            self.drop_cuts()
        elif verdict == WIDEN:
            self.bundle.widen()
        elif verdict == RENEW_CUTS:
            self.subgradients.renew(self.iterate, self.value())
        elif verdict == LOWER_CUTS:
            self.bundle.lower_cuts(self.subgradients.concavity)
        return 0

    cdef int take_step(self) except -1:
        """Learn from the step that the search has accepted, and go to its end."""
        cdef Step step = self.step
        cdef Secant secant = self.secant
        cdef Point iterate = self.iterate, trial = self.search.trial
        cdef double length = self.length
        cdef Texture texture
        secant.between(iterate, trial, step, self.lagrangian, self.pricing.is_mid_stage and self.differences is None)
        self.acceptance.accept(iterate, trial, length)
        self.search.boundary.after_step(secant, step, length, self.model)
        self.stagnation.note(self.search.has_fallen(), step.reduction)
        cdef double change = secant.change
        cdef double miss = fabs(change - secant.slope - secant.curvature / 2) + (
            step.reduction if length < TURNED_BACK else 0
        )
        cdef idx row = odd_row(self.noise, iterate, trial)
        if self.may_leap and not self.has_kink and self.stagnation.suspects_kink(
            miss, secant.curvature, self.progress() + fabs(change), self.noise.level, row >= 0, length
        ):
            texture = self.smoothness().look_after(self.model, iterate, step, length, row)
            if texture == KINKED:
                return self.act(CUT)
            if texture == JUMPY:
                self.noise.record_jumps(self.smoothness().jump)
                self.noise_value = NAN
        if self.differences is None or self.differences.sift(secant, step, length):
            if self.solver is self.model:
                self.acceptance.stiffen(secant, step, length)
            self.solver.update(secant, step, length)
        self.arrive(step)
        self.steps += 1
        if self.solver is not self.model and not self.solver.is_trusted():
            self.model.metric.restart(self.model.metric.level)
            self.act(DROP_HESSIAN)
        if self.steps == step.n + HARD_PROBLEM and self.may_be_dense():
            self.act(USE_DENSE)
        return 0

    cdef int leap(self, const double* x) except -1:
        """Go to a point that no step has led to. What was learnt here would mislead the steps there."""
        cdef Point trial = self.search.trial
        self.report.permit_step(self)
        self.leaps, self.curvature_value, self.is_stalled = self.leaps + 1, NAN, False
        self.model.reset()
        self.evaluator.place(trial, x)
        if self.evaluator.evaluate(trial, FOR_STEP) and self.pricing.differentiate(trial, self.iterate, None, 0):
            self.arrive(None)
        return 0

    cdef int arrive(self, Step step) except -1:
        """The search's trial point becomes the iterate."""
        cdef Point before = self.iterate
        self.iterate = self.search.exchange(before)
        self.pricing.arrive(step if self.solver is self.model else None, self.length, self.search.arrivals)
        self.scales.note(self.iterate.f)
        self.report.count_step()
        if not self.polyhedron.is_boxed:
            self.journey.note(step, before.x, self.iterate.x, self.iterate.f)
            if self.journey.falls_without_end(False) and self.linearization.holds_at(self.iterate):
                raise unboundedness(self)
        return 0

    cdef double fresh_level(self) noexcept:
        """For a model that begins again. An f that has been 0 from the start has no size to guess by."""
        if not (self.noise.shows(self.value()) or self.noise.shows(self.progress())):
            return self.model.metric.level
        return larger(self.typical(), LEAST_VARIATION * self.noise.level)

    cdef int estimate_noise(self) except -1:
        cdef Curvature probe = self.curvature()
        cdef Workspace scratch = Workspace()
        cdef double* deviations = scratch.reals(1 + self.evaluator.p)
        cdef double assumed = larger(self.noise.quietest, EPS * fabs(self.value()))
        self.noise_value = self.value()
        probe.ray.centre(self.iterate, FOR_NOISE)
        if not (probe.aim_at_every_digit(self.model) or probe.aim_at_random(
            self.model.diagonal_twin(), self.subproblem, larger(self.accuracy().rise, self.step.reduction)
        )) or not measure_noise(probe.ray, deviations):
            return 0
        self.noise.record(deviations)
        self.linearization.pose(self.iterate, self.subproblem)
        self.noise.estimate(
            self.iterate, self.step.count, self.step.variable, self.step.x, self.step.g, self.model.diagonal()
        )
        if self.differences is not None and self.noise.level > SPOILING_NOISE * assumed:
            self.differences.use_central()
            self.act(RESET_ALL)
        return 0

    cdef bint measure_curvature(self) except -1:
        """Say whether that is done. If not, the differences need the frame of the model as it is now."""
        cdef Curvature found = self.curvature()
        if self.differences is not None:
            self.differences.survey(self.iterate, self.accuracy().rise)
            self.linearization.pose(self.iterate, self.subproblem)
        self.linearization.pose_tangent(self.iterate, self.subproblem)
        cdef Accuracy accuracy = self.accuracy()
        # While steps can be had, they go down as fast as measurements could follow.
        cdef double limit = larger(accuracy.rise, larger(self.tolerance(), self.negligible()) if self.is_stalled else 0)
        found.measure(self.solver, self.iterate, self.subproblem, self.step, accuracy, limit)
        if found.reduction > accuracy.rise:
            self.scales.enlarge(found.direction)
        self.curvature_value = self.value()
        return not found.needs_new_frame

    cdef int differentiate_again(self) except -1:
        if self.differences is not None:
            self.differences.forget(self.iterate)
            self.pricing.differentiate(self.iterate, self.iterate, None, 0)
            self.pricing.arrive(None, 0, 0)
        return 0

    cdef int change_model(self, bint is_dense, bint uses_hessian) except -1:
        """With all that the old one has learnt."""
        if not self.pricing.is_complete:
            self.pricing.scan(self.iterate, self.subproblem, self.step, INFINITY)
        # An objection goes with the measurements that raised it.
        self.objection = MAY_FALL
        return self.assemble(is_dense, uses_hessian, self.model.metric, self.model.secants)

    cdef int use_cuts(self) except -1:
        """Where they are not affordable, the steps go on for as long as they gain, and the kink is an objection."""
        cdef Workspace scratch = Workspace()
        self.stall_value = self.value() if self.is_stalled else NAN
        self.has_kink, self.is_stalled = True, False
        if not self.may_cut():
            return 0
        # What was measured across a kink was not noise.
        self.noise.record(scratch.reals(1 + self.evaluator.p))
        self.remedies = Remedies()
        self.change_model(True, False)
        return self.begin_model(None)

    cdef int drop_cuts(self) except -1:
        """The alarm was false, or the kink has been left behind."""
        self.has_kink, self.false_alarms, self.remedies = False, self.false_alarms_here() + 1, Remedies()
        self.noise_value, self.alarm_value = NAN, self.value()
        cdef bint uses_hessian = self.has_hessian() and not self.linearization.is_restoring
        self.assemble(self.wants_dense(), uses_hessian, Metric(self.polyhedron), None)
        self.begin_model(None)
        return self.differentiate_again()

    cdef int switch_mode(self, bint is_restoring) except -1:
        """Between minimizing f and minimizing the violation. Each has its own curvature, but the units carry over."""
        cdef Metric metric = Metric(self.polyhedron)
        cdef idx j
        self.restorations += is_restoring
        if self.restorations > MOST_RESTORATIONS:
            self.objection = NOT_FEASIBLE
            self.give_up()
        self.linearization.set_restoring(is_restoring)
        self.linearization.pose(self.iterate, self.subproblem)
        self.acceptance.begin_mode(self.iterate)
        self.noise.begin_mode()
        self.is_stalled, self.noise_value, self.objection = False, NAN, MAY_FALL
        metric.set_to(1)
        for j in range(self.evaluator.n):
            metric.set(j, self.model.metric.shape[j])
        metric.set_to(self.linearization.first_level(self.iterate, metric.shape))
        self.assemble(self.is_dense(), not is_restoring and self.has_hessian(), metric, None)
        self.pricing.arrive(None, 0, 0)
        return self.differentiate_again() if self.bundle is None else self.begin_model(None)

    cdef int conclude(self) except -1:
        """Every check has passed. In restoration that is a least violation, which is a verdict only as a last
        resort."""
        if not self.linearization.is_restoring:
            is_early = is_accurate_enough(self)
            if self.bundle is not None:
                self.bundle.aggregate_gradient(self.iterate.g)
            raise early_success(self) if is_early else success(self, gap_settles(self))
        if self.evaluator.best:
            self.leap(self.evaluator.best)
            return self.switch_mode(False)
        if self.least_violation is not None:
            raise infeasibility(self)
        self.least_violation = self.x, infeasibility(self)
        self.leap(reals_of(self.first_x))
        # A second opinion is worth nothing if it shares the first one's units.
        self.model.metric.restart_at(self.polyhedron, self.iterate.x, 1)
        return self.switch_mode(True)

    cdef int give_up(self) except -1:
        """Nothing is left to try. What the run has shown before may still be a verdict."""
        if shows_no_minimum(self):
            raise unboundedness(self)
        if self.least_violation is not None and not self.evaluator.best:
            x, verdict = self.least_violation
            self.leap(reals_of(x))
            raise verdict
        raise failure(self, self.objection)

    cdef bint start(self) except -1:
        """Say whether the linear constraints have a point."""
        if not find_point(self.polyhedron, self.iterate.x, self.evaluator.functions.limits):
            return False
        self.evaluator.functions.limits.end_grace()
        if self.problem.oracle is not None:
            self.polyhedron.collapse(self.iterate.x)
        self.assemble(self.wants_dense(), self.has_hessian(), Metric(self.polyhedron), None)
        find_first_point(self)
        # Only now is it known how full the curved rows are.
        if self.problem.oracle is None and self.wants_dense() and not self.is_dense():
            self.change_model(True, self.has_hessian())
        self.journey = Journey(self.evaluator.n, self.scales.first_reach, self.iterate.f)
        self.first_x = self.x if self.evaluator.p else None
        self.earlier_stages += 1
        self.begin_model(self.settings.warm_curvature)
        return True

    cdef int begin_model(self, object stored) except -1:
        if self.bundle is not None:
            self.linearization.pose(self.iterate, self.subproblem)
            self.bundle.begin(self.iterate)
            if not self.derivatives.measure(self.iterate, NULL):
                raise failure(self, KINKS)
            return 0
        if restore_curvature(self.model, stored, WARM_DENSE_SECANTS if self.is_dense() else WARM_LIMITED_SECANTS):
            self.search.boundary.release()
            return 0
        self.linearization.pose(self.iterate, self.subproblem)
        self.subproblem.count, self.subproblem.variable = self.pricing.count, self.pricing.variable
        self.model.rescale(self.model.metric.level or 1)
        return guess_level(self.model, self.subproblem, self.step, self.linearization.least_variation)

    cdef bint wants_dense(self) noexcept:
        cdef idx n = self.evaluator.n, m = self.evaluator.m, p = self.evaluator.p
        cdef idx entries = self.polyhedron.rows.starts[m]
        if p:
            entries += self.iterate.jacobian.starts[self.iterate.jacobian.m]
        return (
            n <= FEW_VARIABLES
            or n <= SOME_VARIABLES and (p or not self.polyhedron.is_boxed)
            or n <= MANY_VARIABLES and (m > 2 * n or self.settings.residuals)
            or rows_outweigh(n, m + p, entries)
        )

    cdef bint has_hessian(self) except -1:
        return self.settings.accelerate and (
            (self.problem.hess or self.problem.hessp) is not None
            or self.needs_gauss_newton_products(self.wants_dense())
            or any([constraint.hess for constraint, _ in self.evaluator.constraints.with_masks()])
        )
