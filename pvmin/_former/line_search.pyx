"""Armijo's search along the step, on the merit function."""

from libc.math cimport INFINITY, NAN, copysign, fabs

from pvmin._core.linalg.vectors cimport ahead, clip, copy, idx, is_finite, larger, prefetch, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._former.linearization cimport Linearization
from pvmin._former.stages cimport Stages
from pvmin._former.state cimport Point, State
from pvmin._former.working_set cimport Range, WorkingSet, range_of

from pvmin._problem import Halt, Status

include "../_core/tuning.pxi"


cdef class LineSearch:
    """The gap falls like the distance to the answer and f like its square, so f goes flat first.
    Where a change of f is only noise, exact slopes decide in its place."""

    def __init__(self, State state, Stages stages, Linearization linearization):
        self.state, self.stages, self.linearization = state, stages, linearization
        self.space = Workspace()
        self.corrected = self.space.reals(state.n if state.p else 0)

    cdef bint place(self, double length, Point point) noexcept:
        """Put the point at that multiple of the step, and say whether it differs from the iterate."""
        cdef State state = self.state
        cdef WorkingSet working = state.packed()
        cdef Range* own
        cdef idx j, k, arrivals = 0
        cdef double x, move, near, room, moved = 0
        cdef double* out = point.x
        cdef bint is_curved = self.is_curved
        if state.unsaved == point.x:
            state.save_best()
        copy(0 if point.x == self.twin else state.n, state.here.x, point.x)
        for k in range(state.open_count):
            prefetch(out + ahead(state.open_count, state.open, k))
            j, move = state.open[k], length * working.step[k]
            if is_curved:
                move = self.corrected[j] if length == 1 else (
                    move + length * length * (self.corrected[j] - working.step[k])
                )
            x, near, own = working.x[k], 4 * EPS * fabs(move), range_of(working, k)
            room = smaller(move - (own.lower - x), (own.upper - x) - move)
            x += move
            if not smaller(room, fabs(x)) > near and move != 0:
                arrivals += room <= near
                x = clip(copysign(INFINITY, move) if room <= near else 0, own.lower, own.upper)
            out[j], moved = x, larger(moved, fabs(x - working.x[k]))
        self.arrivals = arrivals
        return moved != 0

    cdef double change_at(self, double length, Point point) except? -1:
        """The change of the merit; nan if something is not finite, and inf if x has not moved."""
        cdef State state = self.state
        if not self.place(length, point):
            return INFINITY
        state.is_searching = True
        cdef bint is_good = state.evaluate(point)
        state.is_searching = False
        if is_good:
            return smaller(state.merit(point) - state.merit(state.here), 1 / TINY)
        if point.f == -INFINITY and state.p == 0:
            raise Halt(
                Status.UNBOUNDED,
                "The objective is unbounded below: fun returned -inf at a feasible point. Look for "
                "a logarithm or a division that reaches 0 inside the set, and bound it away.",
            )
        return NAN

    cdef double run(self, bint follows_step) except -1:
        """The multiple of the step that leads to `state.trial`, with its derivatives; or 0.

        `follows_step` says that the trial point is still the last iterate. In mid-stage it then differs from
        this one only within the working set, or by what mending moved, and needs no fresh copy.
        """
        self.twin = self.state.trial.x if follows_step and self.state.is_mid_stage else NULL
        try:
            return self.backtrack()
        finally:
            self.twin = NULL

    cdef double backtrack(self) except -1:
        cdef State state = self.state
        cdef WorkingSet working = state.packed()
        cdef idx k, corrections = 0
        cdef double length = 1, slope = state.slope, noise = state.merit_noise, change, ratio, cut, size
        cdef double longest = LONGEST_CURVED_STEP if state.p else LONGEST_STEP
        cdef bint is_first = True, is_exact = not state.is_differenced
        self.is_curved = self.met_pole = False
        if not slope < 0:
            return 0
        for k in range(state.open_count):
            if length * fabs(working.step[k]) > longest * range_of(working, k).unit:
                size = larger(fabs(working.x[k]), range_of(working, k).unit)
                length = smaller(length, longest * size / fabs(working.step[k]))
        state.caution.observe(state.open_count, state.open, state.here.x, state.step)
        for _ in range(100):
            change, cut = self.change_at(length, state.trial), 0
            if change == INFINITY:
                return 0
            if state.p and self.linearization.excess(state.trial) > larger(
                2 * self.linearization.excess(state.here), LONGEST_CURVED_STEP
            ):
                cut = POOR_LENGTH
            elif change <= ARMIJO * length * slope and (change < -FLOOR * noise or not is_exact):
                if state.p == 0 and change < -CLEAR * noise:
                    length = self.improve(length, change)
                if not self.stages.differentiate(state.trial, length):
                    change = NAN
                elif self.linearization.strands(state.trial):
                    cut = POOR_LENGTH
                else:
                    return length
            elif is_exact and change <= FLOOR * noise:
                if self.stages.differentiate(state.trial, length):
                    ratio = self.slope_ratio()
                    # A wrong jac promises descent at every length, and would creep on in the noise.
                    if ratio < -MOST:
                        cut = 1 / (1 - ratio)
                    elif is_first or ratio < 1 - 10 * ARMIJO:
                        return length
                    else:
                        return 0
                else:
                    change = NAN
            if state.p and cut == 0 and corrections < 1 + 3 * state.constraints.keeps_any and (
                is_finite(change) or state.constraints.keeps_any
            ) and self.linearization.excess(state.trial) > 0:
                corrections += 1
                self.is_curved = self.linearization.correct(
                    self.stages.correction, state.trial, length, self.corrected
                )
                if self.is_curved and (corrections == 1 or not is_finite(change)) and (
                    is_first or state.constraints.keeps_any
                ):
                    continue
            if not is_finite(change):
                self.met_pole, cut = True, POOR_LENGTH * POOR_LENGTH if not is_first else POOR_LENGTH
                if length == 1 and self.arrivals:
                    state.caution.alarm()
                    length = MOST
                    continue
            elif cut == 0:
                cut = clip(-length * slope / (2 * (change - length * slope)), 0.1 if state.p else 1e-3, 0.5)
            length *= cut
            is_first = False
            if -length * slope < (DUST if is_exact else 0.1) * noise:
                break
        return 0

    cdef double improve(self, double length, double change) except -1:
        """Go on to the minimum of the parabola, if that is much farther; and if it is merely
        elsewhere, when values are cheap beside a gradient."""
        cdef State state = self.state
        cdef double bend, other, longest = -1, lower
        cdef bint is_cheap = not state.functions.has_jac and state.open_count >= 2 * FLOOR * POOR_LENGTH
        for _ in range(30):
            bend = 2 * (1 - change / (length * state.slope))
            if bend > (1 + POOR_LENGTH if is_cheap else INFINITY):
                other = length / bend
            elif bend < (1 - POOR_LENGTH if is_cheap else 0.02 if state.functions.has_jac else 0.2):
                if longest < 0:
                    longest = 1 if self.arrivals else self.stages.correction.longest()
                    longest = smaller(longest, LONGEST_STEP) * (MOST if state.caution.is_on else 1)
                other = smaller(length / larger(bend, 1 / FLOOR if bend < 0.01 else 0), longest)
                if other < (1 + POOR_LENGTH) * length:
                    break
            else:
                break
            lower = self.change_at(other, state.spare)
            if not lower < change:
                break
            state.trial, state.spare = state.spare, state.trial
            length, change = other, lower
            if bend > 1 / FLOOR:
                break
        return length

    cdef bint has_left_pole(self, double length) noexcept:
        """Whether variables that left their bounds cut the step short, as at a guarded logarithm."""
        cdef State state = self.state
        cdef idx j, k
        cdef double theirs = 0, total = 0, modelled = 0
        cdef double* s = state.secant.s
        cdef double* y = state.secant.y
        for k in range(state.open_count if length < POOR_LENGTH else 0):
            j = state.open[k]
            total += fabs(s[k] * y[k])
            if state.is_held(state.here.x, j):
                theirs += s[k] * y[k]
                modelled += s[k] * s[k] * self.stages.correction.curvature(j)
        return theirs > MOST * total and theirs > FLOOR * modelled

    cdef bint bears_out(self, double length) noexcept:
        """Whether the values allow for the curvature that differences have found along a step."""
        cdef State state = self.state
        return not state.is_differenced or fabs(state.secant.curvature) <= FLOOR * CLEAR * (
            fabs(state.lagrangian(state.trial.f, state.trial.c)) - length * state.slope
        )

    cdef double slope_ratio(self) noexcept:
        """The slope at the trial point over that at the iterate; the rows' share cancels."""
        cdef State state = self.state
        cdef idx j, k
        cdef double total = 0
        state.lagrangian_change(state.here, state.trial, self.stages.reduced)
        for k in range(state.open_count):
            j = state.open[k]
            total += self.stages.reduced[j] * state.step[j]
        return 1 + total / state.slope
