"""What to try when the steps have stopped gaining, and what to say when nothing helps."""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.linalg.vectors cimport dot, idx, larger
from pvmin._core.linalg.workspace cimport to_array
from pvmin._former.bracket cimport bracket, probe_rise
from pvmin._former.line_search cimport LineSearch
from pvmin._former.linearization cimport Linearization
from pvmin._former.state cimport State
from pvmin._former.stencil cimport Stencil
from pvmin._former.stop cimport Stop

from pvmin._problem import DEFAULT_TOL, Halt, Restart, Status

include "../_core/tuning.pxi"


cdef class Recovery:
    def __init__(self, Stop stop, LineSearch search):
        self.state, self.stages, self.evidence = stop.state, stop.stages, stop.evidence
        self.stop, self.search, self.linearization = stop, search, search.linearization
        self.least_gain = self.stalled_at = INFINITY

    cdef void note_step(self, double change) noexcept:
        """Within the noise, a step counts only if the gain in sight has reached a new low."""
        cdef State state = self.state
        if change < -FLOOR * state.merit_noise or state.gain < self.least_gain / 2:
            self.idle, self.least_gain = 0, state.gain
        else:
            self.idle += 1
        self.crawled = self.crawled + 1 if change > -state.gain / FLOOR else 0
        self.crept = self.crept + 1 if change > -SLIGHT * DEFAULT_TOL * state.yardstick() else 0
        if change < -CLEAR * state.noise:
            self.stop.stalls = 0

    cdef int count_round(self, idx steps) except -1:
        """Values that are not numbers can make every measurement call for another."""
        self.rounds = self.rounds + 1 if steps == self.steps else 0
        self.steps = steps
        if self.rounds > REPEATS * REPEATS:
            raise self.failure()
        return self.state.limits.check() if self.rounds > PATIENCE else 0

    cdef bint is_idle(self) noexcept:
        cdef bint is_slow = not (self.stages.correction.is_dense or self.state.is_differenced)
        return self.idle >= PATIENCE * (FLOOR if is_slow else 1) or self.crawled > REPEATS or (
            self.crept > REPEATS + FLOOR * self.state.n
        )

    cdef int recover(self) except -1:
        """Measure what the model may have wrong; then fall back on pair steps; then give up."""
        cdef State state = self.state
        cdef double merit = state.merit(state.here)
        self.idle = self.crawled = self.crept = 0
        if self.stages.scan(True):
            return 0
        # The model was a measured one already, so the stop may have its say before any remedy.
        if self.stop.stalls == 0 and self.evidence.is_fresh():
            self.stop.stalls = 2
            return 0
        if fabs(merit - self.stalled_at) > CLEAR * state.merit_noise:
            self.remedy, self.stalled_at = 0, merit
        self.strikes += 1
        self.remedy += 1
        self.stop.stalls += 1
        if self.remedy > 4 or self.strikes > REPEATS:
            if not self.press_for_feasibility(True):
                # Far out, the noise can stall a run on which f has not levelled off.
                self.check_bounded(1 / sqrt(EPS) if state.variation() > SLIGHT * state.progress() else ENDLESS)
                if not self.stop.is_printed and self.stop.finds_kink():
                    return 0
                raise self.failure()
            self.remedy = 0
        elif self.remedy % 2 == (self.stages.correction.is_dense or state.is_differenced) or self.stop.is_printed:
            if self.finds_kink_first():
                return 0
            self.evidence.probe(True)
            if self.stop.is_contradicted() and not state.is_differenced:
                raise self.failure()
        elif state.is_differenced and state.gain > CLEAR * (state.progress() + fabs(state.here.f)):
            self.evidence.start_afresh()
        else:
            self.stages.correction.forget()
            self.evidence.validity = -1
        return 0

    cdef bint finds_kink_first(self) except -1:
        """A probe by values takes calls for each pair of variables, and at a kink tells nothing."""
        cdef State state = self.state
        cdef double noise = state.noise
        if self.stop.is_printed or not (state.is_differenced and state.n > FLOOR and self.linearization.is_feasible):
            return False
        self.evidence.listen()
        return state.noise < CLEAR * noise and self.stop.finds_kink()

    cdef bint press_for_feasibility(self, bint is_stalled) except -1:
        """Raise the penalties when the merit has settled at an infeasible point. Say if they rose."""
        cdef Linearization rows = self.linearization
        cdef double gain = -self.state.slope
        if rows.is_feasible or not (is_stalled or gain <= SLIGHT * rows.remaining and not rows.is_closing_in):
            return False
        # For as long as higher penalties still move f, the answer may just be far away.
        if rows.strictness < STRICTEST or rows.strictness < STRICTEST ** 4 and (
            fabs(self.state.here.f - self.pressed_at) > fabs(self.state.here.f) / FLOOR
        ):
            rows.strictness *= FLOOR
            self.pressed_at = self.state.here.f
            return True
        if not is_stalled and gain > SLIGHT ** 3 * rows.remaining:
            return False
        if not self.evidence.is_fresh():
            return self.evidence.probe(False)
        if self.state.has_best:
            raise self.failure()
        if self.may_restart() and self.evidence.misses_less_inside():
            return True
        raise Halt(Status.INFEASIBLE, rows.conflict())

    cdef bint may_restart(self) noexcept:
        """Raised penalties set the model, the units and the noise. None of them suits a distant point, or one
        where no row has a price. A run may begin anew there, unless it would forget a feasible point, or that x
        has run away."""
        cdef State state = self.state
        return self.linearization.strictness > STRICTNESS and state.functions.restarts < PATIENCE and not (
            state.has_best or state.is_far()
        )

    cdef object restart(self, const double* x):
        self.state.functions.restarts += 1
        return Restart(to_array(self.state.n, x))

    cdef int check_bounded(self, double reach) except -1:
        """Raise if f has fallen all the way while x has gone that many times beyond its size."""
        cdef State state = self.state
        if state.region.is_boxed or not state.here.f < state.first_value:
            return 0
        cdef double far = state.reach()
        if (far > reach * state.first_reach or state.here.f < -1 / TINY) and (
            state.gain > CLEAR * state.noise or self.stop.is_drowned()
        ) and self.linearization.is_feasible:
            raise Halt(
                Status.UNBOUNDED,
                f"The objective appears unbounded below: it fell to {state.here.f:.3g} as x grew "
                f"to {far:.3g}. Check its sign, or add bounds or constraints.",
            )
        return 0

    cdef object failure(self):
        cdef State state = self.state
        cdef Stencil stencil = self.stages.stencil
        cdef double claimed, gap = self.stages.correction.measure_gap(True, True)
        cause = "fun may have a jump here, or a kink that cannot be resolved"
        cure = "Smooth it, take any large offset out of x, or start from another x0."
        if self.stop.gap_tol >= 0 and state.gain <= CLEAR * state.noise:
            cause = f"the precision of the gradient does not allow gap_tol={self.stop.gap_tol:g}"
            cure = "Raise gap_tol, or leave it out."
        elif self.met_jump:
            cause = "fun jumps next to x, or is noisy there"
            cure = "State the jump as a constraint, or smooth it."
        elif self.stop.is_contradicted() and not state.is_differenced:
            cause, cure = "jac does not match fun, whose values show other slopes", "Check jac, or leave it out."
        elif self.search.met_pole or stencil is not None and stencil.is_walled:
            cause = "fun is not finite just beyond x"
            cure = "State where it is defined as bounds or constraints."
        elif state.gain <= CLEAR * state.noise or self.stop.is_drowned():
            cause = f"the noise in fun, about {state.noise:.1g}, hides any further descent"
            cure = "Compute it more precisely, take any large offset out of x and fun, or give jac."
        elif not state.functions.is_differenced:
            cause, cure = "jac may not match fun, or fun is not smooth", "Check jac, or leave it out."
            if stencil is not None and self.evidence.aim_along_step(state.step, state.bend) and (
                bracket(stencil, larger(probe_rise(state), SLIGHT * state.gain), NULL)
            ):
                claimed = dot(state.n, state.here.g, self.evidence.direction)
                if fabs(stencil.slope[0] - claimed) > fabs(claimed) / FLOOR:
                    cause = (
                        f"jac does not match fun: along the step, the measured slope is "
                        f"{stencil.slope[0] / claimed:.3g} times what jac gives"
                    )
        return Halt(
            Status.NO_DESCENT,
            f"No descent was found, and x is not certified (the gap is {gap:.3g}): {cause}. {cure}",
        )
