"""When a run has succeeded."""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.linalg.vectors cimport absolute_dot, clip, idx, larger, smaller
from pvmin._former.dense cimport Dense
from pvmin._former.kinks cimport Kinks
from pvmin._former.state cimport State
from pvmin._former.working_set cimport Range, WorkingSet, range_of

from pvmin._problem import DEFAULT_TOL, Halt, Status

include "../_core/tuning.pxi"


cdef class Stop:
    """Either the gap over a bounded set shows that little is left to gain, or measured slopes
    and curvatures do. "Little" is judged by the smallest of several yardsticks."""

    def __init__(self, Kinks kinks, settings):
        self.kinks, self.evidence = kinks, kinks.evidence
        self.state, self.stages = kinks.state, kinks.evidence.stages
        self.tol, self.is_printed = settings.tol, not settings.accelerate
        self.gap_per_forecast = 1
        self.gap_tol = -1 if settings.gap_tol is None else settings.gap_tol

    cdef bint judge(self) except -1:
        """At a feasible point: raise success, or say whether anything new was measured."""
        if self.gap_settles():
            if not self.stages.is_complete:
                return self.stages.scan(True)
            if self.gap_tol < 0 and not self.is_printed:
                # Curved rows can wedge x where it could slip out sideways, and the gap does not see that.
                if self.evidence.is_saddle(self.state.p > 0) or self.evidence.finds_way_down():
                    return True
                if self.is_contradicted():
                    return not self.evidence.is_fresh() and self.evidence.probe(True)
                if self.state.is_differenced and self.finds_kink():
                    # Differences on a model that is far too soft miss in the same way.
                    self.has_kink = self.evidence.is_fresh()
                    return self.has_kink or self.evidence.probe(True)
                if self.is_bettered():
                    return self.evidence.has_escape
            raise success("the gap is within the tolerance")
        if not self.model_settles():
            return False
        if self.stages.scan(True):
            return True
        if not self.evidence.is_fresh():
            return self.evidence.probe(False)
        if self.is_bettered():
            return self.evidence.has_escape
        if self.gap_tol >= 0 or self.is_drowned() or self.state.are_rows_drowned() or self.is_contradicted():
            return False
        if not self.is_printed and (self.state.is_differenced or self.kinks.has_sign()) and self.finds_kink():
            return True
        # That test leaves all bounds at once, and a product of variables can fall only so.
        if self.is_bettered() or not self.is_printed and self.evidence.falls_onward():
            return self.evidence.has_escape
        if self.may_be_spoilt() or self.is_overpriced() or self.is_too_stiff():
            return self.restart()
        raise success("by the measured slopes and curvatures, f can fall no further")

    cdef bint is_bettered(self) except -1:
        cdef double size = self.state.yardstick()
        return self.evidence.is_bettered(DEFAULT_TOL * size + CLEAR * self.state.gain)

    cdef bint restart(self) except -1:
        """Start afresh, unless that has been tried often enough. Say whether it was done."""
        self.restarts += 1
        if self.restarts > PATIENCE:
            return False
        self.evidence.start_afresh()
        return True

    cdef bint doubts_kink(self) except -1:
        """Differences miss as at a kink if they have spoilt the model, such as by noise that was not yet
        heard. Then start afresh, once, and say so."""
        if not (self.may_be_spoilt() or (
            self.state.is_differenced and self.stages.stencil.is_noisy() and not self.restarts
        )):
            return False
        self.has_kink = False
        return self.restart()

    cdef bint is_doubted(self) noexcept:
        """Differences may be far off, unless f is 0."""
        return self.state.is_differenced and fabs(self.state.here.f) > CLEAR * self.state.noise

    cdef bint may_be_spoilt(self) noexcept:
        """Where a narrow valley meets a bound, one-sided differences and the model can confirm each
        other's errors. No probe along the model's directions shows that, but a fresh start does."""
        cdef State state = self.state
        if not (self.is_doubted() and self.stages.correction.is_dense) or self.restarts or self.is_printed:
            return False
        return state.p == 0 and state.support() < state.n and (
            (<Dense>self.stages.correction).inflation() > CLEAR * CLEAR
        )

    cdef bint is_overpriced(self) noexcept:
        """Whether the multipliers answer the model and not f. Each can feed the other, and the noise too."""
        cdef State state = self.state
        cdef idx j
        cdef double total = 0
        if state.p == 0:
            return False
        state.rows.subtract(state.here.g, state.rows.multiplier, self.stages.reduced)
        for j in range(state.n):
            if not state.is_held(state.here.x, j):
                total += fabs(self.stages.reduced[j]) * state.region.size(j, state.here.x[j])
        return total > CLEAR * state.objective

    cdef bint is_too_stiff(self) except -1:
        """A large gap beside a small gain needs great curvature, and f must show that."""
        if not self.stages.correction.is_dense or self.is_printed:
            return False
        cdef State state = self.state
        # In doubt, f's own size is the yardstick, however far it has come.
        cdef double least = FLOOR * EPS ** 1.5 / DEFAULT_TOL if self.is_doubted() else SLIGHT
        cdef double size = clip(fabs(state.here.f), least * self.scale(), self.scale())
        cdef double margin = DEFAULT_TOL * size + CLEAR * CLEAR * state.noise
        return margin / SLIGHT < self.stages.correction.measure_gap(True, False) < INFINITY and (
            self.evidence.falls_along_gradient(margin)
        )

    cdef bint finds_kink(self) except -1:
        self.has_kink = self.kinks.lies_at_x()
        return self.has_kink

    cdef bint gap_settles(self) except -1:
        cdef State state = self.state
        cdef idx j, k
        cdef double width = 0
        cdef double target = self.tol * state.yardstick()
        # The gap is at least what the step gains on the tangent plane.
        if self.gap_tol >= 0:
            return -state.slope <= 2 * self.gap_tol + state.noise and (
                self.stages.correction.measure_gap(self.stages.is_complete, True) <= self.gap_tol
            )
        if not (state.region.is_boxed and -state.slope < target):
            return False
        if not self.gap_is_within(target):
            return False
        if self.stages.correction.is_dense and not self.is_printed:
            target = smaller(target, self.tol * self.stages.correction.gap.rise)
        for k in range(state.open_count if state.is_differenced else 0):
            j = state.open[k]
            width = larger(width, sqrt(self.stages.correction.curvature(j)) * (
                state.region.ceiling[j] - state.region.floor[j]
            ))
        return self.gap + (self.stages.stencil.error * width if width else 0) < target

    cdef bint gap_is_within(self, double target) except -1:
        """Among many variables it is dear, and not measured while its forecast is too large."""
        if self.stages.gap <= target:
            return True
        cdef double forecast = self.forecast_gap() if self.state.n > CLEAR and not self.is_printed else 0
        if self.gap_per_forecast * forecast > 2 * target:
            return False
        self.gap = self.stages.correction.measure_gap(self.stages.is_complete, False)
        self.gap_per_forecast = self.gap / forecast if forecast > 0 else self.gap_per_forecast
        if self.state.functions.has_jac and not (self.state.p or self.is_printed or self.stages.correction.is_hull):
            self.stages.gap = self.gap
        return self.gap <= target

    cdef double forecast_gap(self) noexcept:
        """The slopes that the step answers, times the room that each variable has to both sides."""
        cdef WorkingSet working = self.state.packed()
        cdef Range* own
        cdef idx k
        cdef double total = 0, room
        cdef double* shape = self.state.metric.shape
        for k in range(self.state.open_count):
            own = range_of(working, k)
            room = smaller(smaller(working.x[k] - own.lower, own.upper - working.x[k]), own.unit)
            total += fabs(working.step[k]) * shape[self.state.open[k]] * room
        return total * self.state.metric.level

    cdef bint model_settles(self) except -1:
        cdef State state = self.state
        cdef double target, blur, floor = FLOOR * state.resolution
        if self.stages.correction.has_failed:
            return False
        if state.is_differenced or state.p or self.stalls:
            floor = (FLOOR + state.is_differenced * state.support()) * state.noise
        if self.stalls:
            floor *= CLEAR if self.is_printed else 2 * FLOOR
        # Only once a step on the measured model has failed too.
        if self.stalls > 1:
            floor = larger(floor, EPS ** 1.5 * (state.progress() if state.here.f else self.scale()))
            # Along a curved valley of minima, straight probes promise what no step can find.
            target = state.progress() if fabs(state.here.f) <= CLEAR * state.noise else fabs(state.here.f)
            floor = larger(floor, SLIGHT * self.tol * smaller(state.progress(), target))
        blur = absolute_dot(state.open_count, state.packed().g, state.working.step)
        if state.gain <= floor + FLOOR * EPS * blur:
            return True
        if state.gain > LAST_DIGITS * fabs(state.here.f):
            return False
        target = self.tol * self.scale()
        if state.gain > self.tol * target:
            return False
        return not state.region.is_boxed or state.gain <= self.tol * target / CLEAR ** 2 or self.gap_is_within(target)

    cdef bint is_contradicted(self) except -1:
        """Whether values of f have shown slopes that matter, and that the gradient lacks."""
        return self.stages.stencil is not None and self.stages.stencil.mismatch > (
            FLOOR * DEFAULT_TOL * self.scale() + CLEAR * self.state.noise
        )

    cdef bint is_drowned(self) except -1:
        """Whether the noise is too loud to say that little is left.

        It always looks so from a start at which f is 0 but for the rounding of its terms.
        """
        cdef State state = self.state
        cdef idx j
        cdef double size = larger(state.progress(), fabs(state.here.f)), curved = self.scale(), sloped = 0
        cdef bint is_far = state.is_far()
        # A valley that never ends is followed until the rounding of x hides its slope. A floor at 0 is an end.
        if is_far and not (0 <= state.here.f <= CLEAR * state.noise and state.best_value >= 0) and (
            state.resolution > FEASIBLE * (fabs(state.first_value) + fabs(state.here.f))
        ):
            return True
        if state.noise <= LOUDEST * size + FLOOR * TINY or state.is_differenced and self.stages.stencil.error == 0:
            return False
        curved = smaller(curved, 1 / LOUDEST) if state.is_differenced else curved
        for j in range(0 if state.is_differenced else state.n):
            sloped += fabs(state.here.g[j]) * larger(fabs(state.here.x[j]), state.region.unit[j])
        if state.noise > LOUDEST ** 3 * (curved + sloped) or is_far or (
            CLEAR * state.resolution > LOUDEST * size > LOUDEST * CLEAR * state.noise
        ):
            return True
        # A noisy jac shows the model great curvature. If that is the excuse, values must show it too.
        return not state.is_differenced and state.measured_noise > LOUDEST * size + LOUDEST ** 3 * sloped + (
            FLOOR * TINY
        ) and self.evidence.stays_within(state.measured_noise / LOUDEST)

    cdef double scale(self) noexcept:
        """How far f has come; from a start at the answer, how much it varies around there."""
        cdef State state = self.state
        cdef idx j, k
        cdef double local = 0, size
        cdef bint is_unmoved
        for k in range(state.open_count):
            j = state.open[k]
            size = state.region.size(j, state.here.x[j]) or state.region.unit[j]
            local += self.stages.correction.curvature(j) * size * size
        local /= larger(state.open_count, 1)
        # A distant origin makes the sizes, and so that figure, far too large.
        is_unmoved = state.progress() < smaller(self.tol * local, FLOOR * state.noise / DEFAULT_TOL)
        return local if is_unmoved else state.progress()


cdef object success(str reason):
    return Halt(Status.CONVERGED, f"Optimization terminated successfully: {reason}.")
