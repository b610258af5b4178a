"""Nonlinear constraints as elastic rows that are renewed at each step (Fletcher's Sl1QP)."""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport clip, copy, idx, larger, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.constraints cimport Constraints
from pvmin._core.problem.part cimport Part
from pvmin._former.model cimport Correction
from pvmin._former.state cimport Point, State

include "../_core/tuning.pxi"


cdef class Linearization:
    def __init__(self, State state):
        self.state, self.space = state, Workspace()
        self.spread = self.space.reals(state.p)
        self.scale, self.strictness, self.is_feasible = self.space.reals(state.p), STRICTNESS, True

    cdef int renew(self, Point at) except -1:
        """Give every row its sides for a step from the point."""
        cdef State state = self.state
        cdef Constraints constraints = state.constraints
        cdef Rows rows = state.rows
        cdef idx i, j, k, row
        cdef double terms, scale, objective = 0, miss, margin, nearest
        cdef bint is_far = state.p > 0 and state.is_far()
        rows.m = state.m
        state.region.set_sides(at.activity, at.terms)
        # What a row misses at a feasible point is rounding, which a degenerate face may not undo.
        for i in range(state.m):
            if state.region.low[i] == state.region.high[i]:
                rows.below[i] = rows.above[i] = 0
            rows.below[i], rows.above[i] = smaller(rows.below[i], 0), larger(rows.above[i], 0)
        for j in range(state.n if state.p else 0):
            objective += fabs(at.g[j]) * state.region.size(j, at.x[j])
        if self.first_scale == 0:
            self.first_scale = larger(objective, self.least_scale()) if objective > 0 else larger(fabs(at.f), 1)
        # Differences leave the rows' share of their bias in f's gradient, and so would feed the penalties.
        if state.functions.is_differenced:
            objective = smaller(objective, REMOTE * (self.first_scale + fabs(at.f) + state.progress()))
        self.is_feasible, state.objective = True, larger(objective, self.first_scale / STRICTNESS)
        for i in range(state.p):
            row = rows.m
            rows.add_from(at.jacobian, i, i)
            terms, scale, miss = 0, 0, state.violation(at.c, i)
            for k in range(rows.starts[row], rows.starts[row + 1]):
                j = rows.column[k]
                terms += fabs(rows.value[k] * at.x[j])
                scale += fabs(rows.value[k]) * state.region.size(j, at.x[j])
            self.scale[i] = larger(scale, miss) + TINY
            rows.rounding[row] = EPS * (2 * (terms + fabs(at.c[i])) + scale / 4) + state.row_noise[i]
            # Differences may spoil the Jacobian, but not the values.
            self.spread[i] = larger(self.spread[i], scale if self.spread[i] == 0 else 0)
            nearest = smaller(fabs(at.c[i] - constraints.low[i]), fabs(at.c[i] - constraints.high[i]))
            self.spread[i] = larger(self.spread[i], nearest)
            state.row_spread[i] = larger(state.row_spread[i] or self.spread[i], 0 if is_far else nearest)
            if constraints.differenced:
                rows.rounding[row] = smaller(rows.rounding[row], CONTRADICTION * self.spread[i] + state.row_noise[i])
                scale = smaller(scale, STRICTNESS * self.spread[i])
            # A row that is to be kept is aimed at from just inside.
            margin = 0
            if constraints.keep_feasible[i]:
                margin = smaller(4 * rows.rounding[row], (constraints.high[i] - constraints.low[i]) / 2)
            rows.below[row] = constraints.low[i] - at.c[i] + margin
            rows.above[row] = constraints.high[i] - at.c[i] - margin
            if miss <= rows.rounding[row] and margin == 0:
                miss = clip(0, rows.below[row], rows.above[row])
                rows.below[row], rows.above[row] = rows.below[row] - miss, rows.above[row] - miss
                continue
            if clip(0, rows.below[row], rows.above[row]) != 0:
                rows.penalty[row] = larger(
                    self.strictness * state.objective / self.scale[i],
                    state.weight[i] / MERIT_MARGIN,
                )
            self.is_feasible &= miss <= CONTRADICTION * smaller(scale, terms + SLIGHT * scale) + 4 * rows.rounding[row]
        self.strictness = STRICTNESS if self.is_feasible else self.strictness
        return 0

    cdef double least_scale(self) noexcept:
        """For f, at a start that breaks a row. That may be f's own minimum, where its slopes are rounding."""
        cdef idx i
        for i in range(self.state.p):
            if self.state.violation(self.state.here.c, i) > 0:
                return CLEAR * sqrt(EPS) * fabs(self.state.here.f)
        return 0

    cdef void aim_inside(self, double spare) noexcept:
        """Tighten the inequalities, and their cuts, by as much as costs the merit that."""
        cdef State state = self.state
        cdef Rows rows = state.rows
        cdef idx i, row
        cdef double total = TINY, margin
        for i in range(state.p):
            total += state.weight[i] * self.scale[i]
        for row in range(state.m, rows.m):
            i = rows.origin[row]
            if i >= 0:
                margin = smaller(smaller(spare / total, OFF_KINK) * self.scale[i],
                                 (state.constraints.high[i] - state.constraints.low[i]) / 4)
                rows.below[row], rows.above[row] = rows.below[row] + margin, rows.above[row] - margin

    cdef void weigh(self, Correction correction) noexcept:
        """After a correction: Powell's weights for the merit, its slope, and the gain in sight."""
        cdef State state = self.state
        cdef Rows rows = state.rows
        cdef idx i, k, row
        cdef double miss, left, pull = 0, multiplier, heaviest = 0, missed = 0, closed = 0
        copy(state.m, rows.multiplier, state.multiplier)
        self.violation = self.remaining = 0
        for i in range(state.p):
            state.multiplier[state.m + i] = 0
        for row in range(state.m, rows.m):
            if rows.origin[row] >= 0:
                state.multiplier[state.m + rows.origin[row]] += rows.multiplier[row]
        for i in range(state.p):
            heaviest = larger(heaviest, fabs(state.multiplier[state.m + i]) * self.scale[i])
        heaviest = STRICTNESS * larger(heaviest, state.objective)
        for i in range(state.p):
            row, multiplier = state.m + i, MERIT_MARGIN * fabs(state.multiplier[state.m + i])
            # Halving alone would take long to forget the multiplier of a linearization near 0.
            state.weight[i] = larger(multiplier, smaller((state.weight[i] + multiplier) / 2, heaviest / self.scale[i]))
            miss = fabs(clip(0, rows.below[row], rows.above[row]))
            if miss > 0:
                left = self.left_by_step(row)
                if rows.m > state.m + state.p and correction.is_cut[i]:
                    left = 0
                    for k in range(state.m + state.p, rows.m):
                        left = larger(left, self.left_by_step(k) if rows.origin[k] == i else 0)
                self.violation += state.weight[i] * miss
                self.remaining += state.weight[i] * left
                missed, closed = missed + miss / self.scale[i], closed + (miss - left) / self.scale[i]
                pull += fabs(state.multiplier[row]) * (miss - left)
        self.is_closing_in = closed > LITTLE * missed
        state.bend = correction.bend
        state.slope = correction.slope - (self.violation - self.remaining)
        state.gain = larger(2 * pull - correction.slope - correction.bend / 2, correction.bend / 2)

    cdef double left_by_step(self, idx row) noexcept:
        cdef Rows rows = self.state.rows
        cdef double terms, moved = rows.measure(row, self.state.step, &terms)
        cdef double left = fabs(clip(moved, rows.below[row], rows.above[row]) - moved)
        return left if left > FEASIBLE * terms + rows.rounding[row] else 0

    cdef double excess(self, Point point) noexcept:
        """The largest violation at a point, as a share of its row's scale at the iterate."""
        cdef idx i
        cdef double worst = 0
        for i in range(self.state.p):
            if self.scale[i] > 2 * TINY:
                worst = larger(worst, self.state.violation(point.c, i) / self.scale[i])
        return worst

    cdef bint strands(self, Point trial) noexcept:
        """Whether the step has left a row for a point whose slopes no longer show the way back,
        as when factors of a product reach 0."""
        cdef State state = self.state
        cdef idx i
        cdef double before
        for i in range(state.p):
            before = self.distance(state.here, i)
            if self.distance(trial, i) > larger(2 * before, 1) and (
                before <= LONGEST_CURVED_STEP or state.violation(trial.c, i) > state.violation(state.here.c, i)
            ):
                return True
        return False

    cdef double distance(self, Point point, idx i) noexcept:
        """To row i, by its slopes at the point, in the sizes of the iterate's variables."""
        cdef State state = self.state
        cdef Rows jacobian = point.jacobian
        cdef idx j, k
        cdef double slope = TINY
        for k in range(jacobian.starts[i], jacobian.starts[i + 1]):
            j = jacobian.column[k]
            slope += fabs(jacobian.value[k]) * state.region.size(j, state.here.x[j])
        return larger(state.violation(point.c, i) - state.rows.rounding[state.m + i], 0) / slope

    cdef bint correct(self, Correction correction, Point trial, double length, double* out) except -1:
        """The second-order correction: the step again, with the rows moved by what their
        curvature added on the way to the trial point. Say whether it is a small change."""
        cdef State state = self.state
        cdef Rows rows = state.rows
        cdef Workspace scratch = Workspace()
        cdef idx i, j, k, row, m = rows.m
        cdef double* kept = scratch.reals(3 * m + state.n)
        cdef double added, slope = correction.slope, bend = correction.bend, change = 0, whole = 0
        copy(m, rows.below, kept)
        copy(m, rows.above, kept + m)
        copy(m, rows.multiplier, kept + 2 * m)
        copy(state.n, correction.bent, kept + 3 * m)
        for i in range(state.p):
            row = state.m + i
            added = trial.c[i] - state.here.c[i] - (rows.times(row, trial.x) - rows.times(row, state.here.x))
            added *= (MERIT_MARGIN if state.constraints.keep_feasible[i] else 1) / (length * length)
            if fabs(added) < INFINITY:
                rows.below[row], rows.above[row] = rows.below[row] - added, rows.above[row] - added
        correction.minimize(state.here, out)
        copy(m, kept, rows.below)
        copy(m, kept + m, rows.above)
        copy(m, kept + 2 * m, rows.multiplier)
        copy(state.n, kept + 3 * m, correction.bent)
        correction.slope, correction.bend = slope, bend
        for k in range(state.open_count):
            j = state.open[k]
            added = 1 / state.region.size(j, state.here.x[j])
            change += ((out[j] - state.step[j]) * added) ** 2
            whole += (state.step[j] * added) ** 2
        return 0 < change < whole

    cdef str conflict(self):
        """The message for a run that has found no feasible point."""
        cdef State state = self.state
        cdef Constraints constraints = state.constraints
        cdef Part part
        cdef idx i, at, worst = 0
        cdef double top = 0
        names = {}
        for i in range(state.p):
            top = larger(top, fabs(state.multiplier[state.m + i]) * self.scale[i])
            if state.violation(state.here.c, i) * self.scale[worst] > (
                state.violation(state.here.c, worst) * self.scale[i]
            ):
                worst = i
        for part in constraints.curved:
            at = part.first
            for i in range(part.size):
                if part.is_linear[i]:
                    continue
                if at == worst or fabs(state.multiplier[state.m + at]) * self.scale[at] > 1e-6 * top:
                    names[at] = part.name + (f" row {i}" if part.size > 1 else "")
                at += 1
        listed = list(names.values())
        more = f" and {len(listed) - 8} more" if len(listed) > 8 else ""
        linear = " with the bounds and linear constraints" * any(
            [state.multiplier[i] != 0 for i in range(state.m)]
            + [state.is_held(state.here.x, i) for i in range(state.n)]
        )
        return (
            f"The constraints appear infeasible. No point near x meets {', '.join(listed[:8])}"
            f"{more}{linear}: at x, {names[worst]} misses by "
            f"{state.violation(state.here.c, worst):.3g}. The verdict is local, and x is the least "
            "infeasible point found. Loosen one of them, or try another x0."
        )
