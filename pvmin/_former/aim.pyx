"""Feasible directions from the iterate, at which the stencil is aimed."""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport copy, fill, idx, larger, scale, scatter, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.start cimport move_inside, move_into
from pvmin._core.step.secants cimport Secants
from pvmin._former.model cimport Correction
from pvmin._former.stages cimport Stages
from pvmin._former.state cimport State

include "../_core/tuning.pxi"


cdef class Aim:
    def __init__(self, State state, Stages stages):
        self.state, self.stages, self.space = state, stages, Workspace()
        self.direction = self.space.empty(state.n)

    cdef bint aim_at_random(self, double rise, bint is_unexplored) except -1:
        """Along the step for a disturbed gradient, which is feasible. Say if there is one."""
        self.draw_push(rise, is_unexplored, self.direction)
        return self.aim_at_push(self.direction, SLIGHT * SLIGHT * rise + 4 * self.state.gain * is_unexplored)

    cdef void draw_push(self, double rise, bint is_unexplored, double* push) noexcept:
        """A random change of the gradient, from which a diagonal model would expect to gain that much."""
        cdef State state = self.state
        cdef Correction correction = self.stages.correction
        cdef Secants secants = state.secants
        cdef idx i, j, k
        cdef double size = sqrt(24 * rise / larger(state.open_count, 1)), total
        self.draws += state.n
        fill(state.n, 0, push)
        for k in range(state.open_count):
            j = state.open[k]
            total = scatter(self.draws + j) - 0.5
            # Only a push away from a bound can free it.
            if state.is_held(state.here.x, j):
                total = fabs(total) * (-1 if state.here.x[j] == state.region.lower[j] else 1)
            push[j] = size * total * sqrt(correction.curvature(j))
        self.push_off_rows(size, push)
        for i in range(secants.count if is_unexplored else 0):
            total = 0
            for k in range(secants.touched_count):
                total += push[secants.touched[k]] * secants.s[i][k]
            for k in range(state.open_count):
                push[state.open[k]] -= total * secants.change(i, state.open[k])

    cdef void push_off_rows(self, double size, double* push) noexcept:
        """The same holds for the inequalities that x is at, or that so strong a push would reach."""
        cdef Rows rows = self.state.rows
        cdef idx i, k
        cdef double norm
        for i in range(rows.m):
            norm = 0
            for k in range(rows.starts[i], rows.starts[i + 1] if rows.below[i] < rows.above[i] else 0):
                norm += rows.value[k] * rows.value[k] / self.stages.correction.curvature(rows.column[k])
            if norm > 0:
                norm = sqrt(norm)
                rows.accumulate(i, size / norm * ((rows.above[i] < size * norm) - (rows.below[i] > -size * norm)), push)

    cdef bint aim_at_push(self, const double* push, double least) except -1:
        """Along the step for the gradient with that change. Say if the model's curvature on it is above the least."""
        cdef State state = self.state
        cdef Correction correction = self.stages.correction
        cdef Workspace scratch = Workspace()
        cdef idx j, k, m = state.rows.m
        cdef double* multiplier = scratch.reals(m)
        cdef double* step = scratch.reals(state.n)
        for k in range(state.open_count):
            j = state.open[k]
            state.trial.x[j], state.trial.g[j] = state.here.x[j], state.here.g[j] + push[j]
        copy(m, state.rows.multiplier, multiplier)
        correction.minimize(state.trial, step)
        copy(m, multiplier, state.rows.multiplier)
        return correction.bend > least and self.aim_along_step(step, correction.bend)

    cdef bint aim_inwards(self, double near) except -1:
        """Off all the bounds and linear rows within that share of their sizes, at once. Say if there are any."""
        cdef State state = self.state
        cdef Workspace scratch = Workspace()
        cdef idx j
        cdef double* step = scratch.reals(state.n)
        cdef double bend = 0, moved = 0
        copy(state.n, state.here.x, step)
        move_inside(state.region, step, state.limits, near)
        for j in range(state.n):
            step[j] -= state.here.x[j]
            bend += self.stages.correction.curvature(j) * step[j] * step[j]
            moved = larger(moved, fabs(step[j]) / (state.region.size(j, state.here.x[j]) + TINY))
        return moved > CONTRADICTION and self.aim_along_step(step, bend)

    cdef bint aim_at_every_digit(self) except -1:
        """Along a feasible direction that changes all variables by like shares, whatever the model."""
        cdef State state = self.state
        cdef Workspace scratch = Workspace()
        cdef idx j, n = state.n
        cdef double* x = state.here.x
        cdef double* point = scratch.reals(n)
        cdef double* size = scratch.reals(n)
        cdef double bend = 0, moved = 0
        self.draws += n
        for j in range(n):
            size[j] = larger(smaller(fabs(x[j]), state.region.ceiling[j] - state.region.floor[j]), TINY ** 0.25)
            point[j] = x[j] + SLIGHT * size[j] * (scatter(self.draws + j) - 0.5)
        if not move_into(state.region, point, size, state.limits):
            return False
        for j in range(n):
            point[j] -= x[j]
            bend += self.stages.correction.curvature(j) * point[j] * point[j]
            moved = larger(moved, fabs(point[j]) / size[j] * (size[j] > TINY ** 0.25))
        return moved > SLIGHT * SLIGHT and self.aim_along_step(point, bend)

    cdef bint aim_along_step(self, const double* step, double bend) except -1:
        if not 0 < bend < INFINITY:
            return False
        copy(self.state.n, step, self.direction)
        scale(self.state.n, 1 / sqrt(bend), self.direction)
        self.stages.stencil.centre(self.state.here)
        self.stages.stencil.aim_along(self.state.here, self.direction)
        return self.stages.stencil.count > 0
