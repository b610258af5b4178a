"""Stages and the pair test: which variables a step works on, and which derivatives it pays for."""

from libc.math cimport INFINITY, fabs

from pvmin._core.linalg.selection cimport quantile
from pvmin._core.linalg.vectors cimport ahead, clip, copy, flag, idx, larger, prefetch, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._former.bracket cimport probe_rise
from pvmin._former.model cimport Correction
from pvmin._former.pair_test cimport PairTest
from pvmin._former.state cimport Point, State
from pvmin._former.stencil cimport KNOWN, SKIPPED, WANTED
from pvmin._former.working_set cimport NOTHING, Range, WorkingSet, range_of

include "../_core/tuning.pxi"


cdef class Stages:
    """With the rows priced, a variable at a bound stands for the pair that moves weight to it from
    the support. Its score is what the model expects of that pair alone."""

    def __init__(self, State state, settings):
        cdef idx n = state.n
        space = self.space = Workspace()
        self.state, self.score, self.reduced = state, space.reals(0 if state.functions.has_jac else n), space.empty(n)
        self.wanted, self.known = space.flags(n), space.flags(n)
        self.has_tolerances = settings.delta0 != 0
        self.is_selective = self.has_tolerances and not state.functions.has_jac and state.p == 0
        self.delta = INFINITY if settings.delta0 is None else settings.delta0
        self.epsilon = EPSILON if settings.epsilon0 is None else settings.epsilon0
        self.nu, self.gap = settings.nu or NU, INFINITY

    cdef void assess(self, Point point) noexcept:
        cdef State state = self.state
        state.working.gather(state.open_count, state.open, point.x, point.g)
        self.add_up_noise(point)

    cdef void add_up_noise(self, Point point) noexcept:
        """At the point that is packed: the rounding of f, of its terms and of x, and what was measured."""
        cdef State state = self.state
        cdef WorkingSet working = state.working
        cdef Range* own
        cdef idx i, k
        cdef double terms = 0, resolution = 0, size, room, x
        cdef double* diagonal = self.correction.diagonal or state.metric.shape
        for k in range(state.open_count):
            prefetch(diagonal + ahead(state.open_count, state.open, k))
            x, own = working.x[k], range_of(working, k)
            size, room = SMALLEST_SIZE * own.unit, smaller(x - own.lower, own.upper - x)
            size = larger(fabs(x) if room > 0 else 0, size)
            terms += fabs(working.g[k]) * size if room > 0 else 0
            resolution += diagonal[state.open[k]] * size * size
        resolution *= 1 if self.correction.diagonal else state.metric.level
        # These rest on the model and the units, which may be far off; a measurement caps them.
        state.resolution = smaller(EPS * EPS * resolution, state.measured_noise or INFINITY)
        terms = fabs(point.f) + smaller(terms, state.is_differenced * state.measured_noise / EPS or INFINITY)
        state.noise = EPS * terms + state.resolution + state.measured_noise + TINY
        # What overlapping rows miss is worth their prices.
        terms = 0
        for i in range(0 if state.region.is_disjoint else state.m):
            if state.multiplier[i] != 0:
                size = point.activity[i]
                terms += fabs(state.multiplier[i] * (clip(size, state.region.low[i], state.region.high[i]) - size))
        state.noise += smaller(terms, FEASIBLE * fabs(point.f))
        state.merit_noise = state.noise
        for i in range(state.p if state.rows.m > state.m else 0):
            state.noise += fabs(state.multiplier[state.m + i]) * state.rows.rounding[state.m + i]
            state.merit_noise += state.weight[i] * state.rows.rounding[state.m + i]

    cdef bint differentiate(self, Point point, double length) except -1:
        """The derivatives at the end of that multiple of the step, or with 0 all of them.

        Say whether they are finite. Those that are skipped keep the model's forecast.
        """
        cdef State state = self.state
        cdef idx j, k, n = state.n, dropped = 0, count = 0
        cdef double heaviest = 0
        if state.functions.has_jac and not state.is_differenced:
            return state.differentiate(point, NULL)
        if point is not state.here:
            if not state.functions.is_paired:
                copy(n, state.here.g, point.g)
                for k in range(state.open_count):
                    point.g[state.open[k]] += length * self.correction.bent[state.open[k]]
            copy(n * state.constraints.differenced, state.here.slopes, point.slopes)
        for j in range(n):
            self.wanted[j] = SKIPPED if self.is_selective and length > 0 else WANTED
        if self.is_selective and length > 0:
            for k in range(state.open_count):
                j = state.open[k]
                dropped += state.is_held(point.x, j) and state.step[j] != 0
                heaviest = larger(heaviest, weight(state, point.x, j) if weight(state, point.x, j) < INFINITY else 0)
            for k in range(state.open_count):
                j = state.open[k]
                if not state.is_held(point.x, j):
                    self.wanted[j] = state.step[j] * self.score[j] >= 0 and self.score[j] > 0 or (
                        weight(state, point.x, j) >= self.epsilon * heaviest or self.correction.is_dense
                    )
                elif state.step[j] != 0:
                    # A few that have just been dropped still tell the step's curvature.
                    self.wanted[j] = 3 * dropped <= state.open_count or self.correction.is_dense
                else:
                    self.wanted[j] = self.score[j] > 0
                count += self.wanted[j]
            if n - count <= 1 + n // 10:
                for j in range(n):
                    self.wanted[j] = WANTED
        return self.measure(point)

    cdef bint measure(self, Point point) except -1:
        cdef State state = self.state
        cdef idx j
        for j in range(state.n):
            self.spent += self.wanted[j] == WANTED
        if state.is_differenced:
            # A constraint's jac may read what the objective's has stored, so these come last.
            self.assess(point)
            self.stencil.error = 0
            self.stencil.measure(point, self.wanted)
            state.functions.njev += state.functions.is_differenced
        return state.differentiate(point, self.wanted)

    cdef void arrive(self) noexcept:
        """The point that was last differentiated has become the iterate."""
        cdef State state = self.state
        cdef idx j
        self.is_complete, self.gap = True, INFINITY
        if not self.is_selective:
            return
        self.clear_step()
        state.open_count, self.skipped, state.working.holds = 0, 0, NOTHING
        for j in range(state.n):
            self.known[j] = self.wanted[j] != SKIPPED
            if state.region.lower[j] < state.region.upper[j]:
                state.open[state.open_count] = j
                state.open_count += self.known[j]
                self.skipped += not self.known[j]
        self.is_complete = self.skipped == 0

    cdef void cancel_equalities(self) noexcept:
        """Differences leave the gradient's share along them arbitrary. It must not grow large."""
        cdef State state = self.state
        cdef idx i
        for i in range(state.m if state.functions.is_differenced else 0):
            if state.region.low[i] == state.region.high[i] and state.rows.multiplier[i] != 0:
                state.rows.accumulate(i, -state.rows.multiplier[i], state.here.g)
                state.rows.multiplier[i], state.working.holds = 0, NOTHING

    cdef void clear_step(self) noexcept:
        cdef idx k
        for k in range(self.state.open_count):
            self.state.step[self.state.open[k]] = 0

    cdef double promise(self, idx j) noexcept:
        cdef State state = self.state
        cdef double r = self.reduced[j], x = state.here.x[j]
        cdef double gain = r * r / (2 * self.correction.curvature(j))
        return -gain if x == (state.region.lower[j] if r > 0 else state.region.upper[j]) else gain

    cdef bint needs_admission(self) noexcept:
        return self.has_tolerances and self.is_complete != 2 and not (
            self.is_selective or self.correction.is_dense or self.correction.is_hull
        )

    cdef int admit(self, Correction pricer) except -1:
        if self.pair_test is None:
            self.pair_test = PairTest(self.state, self.nu)
        return self.pair_test.admit(pricer)

    cdef bint open_the_rest(self) except -1:
        """The final scan, with a whole gradient. Where prices are exact, it leaves out the variables
        that no probe would free, for as long as the correction bears that out."""
        cdef State state = self.state
        cdef idx before = state.open_count
        if before == state.n or self.correction.is_dense:
            return False
        if self.pair_test is not None and state.region.is_disjoint and state.p == 0:
            if self.is_complete != 2:
                self.is_complete = 2
                self.pair_test.admit_weakly_held(self.correction, CLEAR * larger(probe_rise(state), CLEAR * state.gain))
                return True
            if not self.pair_test.passes_outside():
                return False
        self.is_complete = 2
        state.open_all()
        return state.open_count > before

    cdef bint is_over(self) noexcept:
        """Whether no pair in the working set passes any more. The scores follow the correction."""
        cdef State state = self.state
        cdef idx k
        if not self.is_selective:
            return False
        state.rows.subtract(state.here.g, state.rows.multiplier, self.reduced)
        for k in range(state.open_count):
            self.score[state.open[k]] = self.promise(state.open[k])
        if self.is_complete:
            self.delta, self.spent = smaller(self.delta, self.nu * self.nu * state.gain), 0
        return not self.is_complete and state.gain < self.delta and 2 * self.spent >= self.skipped

    cdef bint scan(self, bint is_final) except -1:
        """End the stage: take the skipped derivatives, and admit the pairs that pass.

        Say whether anything is new. Unless it is final, the scan stops once enough pairs pass.
        """
        cdef State state = self.state
        cdef Workspace scratch = Workspace()
        cdef idx j, k, passing, n = state.n, quota = QUOTA + state.open_count // 2, left
        cdef double least, best
        if self.correction.is_hull:
            return self.correction.scan()
        if not self.is_selective:
            return self.open_the_rest()
        if self.is_complete:
            if not is_final or state.open_count + self.skipped == 0:
                return False
            passing = state.open_count
            state.open_all()
            return state.open_count > passing
        cdef double* keys = scratch.reals(n)
        cdef flag* was_open = scratch.flags(n)
        for k in range(state.open_count):
            was_open[state.open[k]] = True
        for turn in range(2):
            left = 0
            for j in range(n):
                keys[left] = self.score[j]
                left += not self.known[j]
            least = -INFINITY
            if turn == 0 and not is_final and left > 8 * quota:
                least = quantile(left, keys, NULL, left - 3 * quota)
            for j in range(n):
                self.wanted[j] = KNOWN if self.known[j] else self.score[j] >= least
            if not self.measure(state.here):
                self.is_selective = False
                return True
            state.rows.subtract(state.here.g, state.rows.multiplier, self.reduced)
            passing, best = 0, 0
            for j in range(n):
                self.known[j] = self.wanted[j] != SKIPPED
                if self.known[j] and not was_open[j] and state.region.lower[j] < state.region.upper[j]:
                    self.score[j] = keys[passing] = self.promise(j)
                    best = larger(best, self.score[j])
                    passing += self.score[j] > self.nu * self.nu * state.gain
            if least == -INFINITY or 2 * passing >= quota:
                break
        self.is_complete, self.spent = least == -INFINITY, 0
        least = quantile(passing, keys, NULL, passing - quota + 1) if passing > quota else 0
        least = larger(least, 0 if is_final else self.nu * self.nu * state.gain)
        # The fewer pairs a scan finds, the longer the next can wait.
        self.delta = (self.nu * min(passing, quota) / quota) ** 2 * larger(state.gain, best)
        self.epsilon *= self.nu
        self.clear_step()
        state.open_count = self.skipped = 0
        for j in range(n):
            state.open[state.open_count] = j
            self.skipped += not self.known[j]
            state.open_count += was_open[j] or self.known[j] and (
                state.region.lower[j] < state.region.upper[j] and self.score[j] > 0
                and self.score[j] >= least
            )
        state.functions.nstages += 1
        return True


cdef inline double weight(State state, const double* x, idx j) noexcept:
    """What a variable could give as a donor: its distance from a bound, in its unit."""
    return smaller(x[j] - state.region.lower[j], state.region.upper[j] - x[j]) / state.region.unit[j]
