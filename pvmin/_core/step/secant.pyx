"""One step s, and the change of gradient y along it."""

from pvmin._core.linalg.vectors cimport ahead, dot, fill, idx, prefetch
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.evaluator cimport Lagrangian, Point
from pvmin._core.qp.subproblem cimport Step


cdef class Secant:
    def __init__(self, idx n):
        space = self.space = Workspace()
        self.n, self.s, self.y, self.along = n, space.empty(n), space.empty(n), space.empty(n)

    cdef void load(self, idx count, const idx* variable, const double* s, const double* y) noexcept:
        """From vectors over all the variables. The list and y are borrowed."""
        cdef idx k
        for k in range(count):
            self.s[k], self.y[k] = s[variable[k]], y[variable[k]]
        self.count, self.variable, self.curvature = count, variable, dot(count, self.s, self.y)
        self.after, self.before, self.is_altered, self.is_local = y, NULL, False, False

    cdef double change_elsewhere(self, idx j) noexcept:
        """y at a variable that is not listed."""
        return (self.after[j] if self.after else 0) - (self.before[j] if self.before else 0)

    cdef void expand_step(self, double* out) noexcept:
        cdef idx k
        fill(self.n, 0, out)
        for k in range(self.count):
            out[self.variable[k]] = self.s[k]

    cdef void expand_change(self, double factor, double* out) noexcept:
        """That multiple of y, over all the variables."""
        cdef idx j, k
        cdef const double* after = self.after
        cdef const double* before = self.before
        if before:
            for j in range(self.n):
                out[j] = factor * (after[j] - before[j])
        elif after:
            for j in range(self.n):
                out[j] = factor * after[j]
        else:
            fill(self.n, 0, out)
        for k in range(self.count if self.is_altered else 0):
            out[self.variable[k]] = factor * self.y[k]

    cdef int between(self, Point before, Point after, Step step, Lagrangian lagrangian, bint is_local) except -1:
        """From the point at which the step was found, to one that the search along it has accepted."""
        cdef idx j, k, count = step.count
        cdef const idx* variable = step.variable
        cdef double slope = 0
        for k in range(count):
            j = ahead(count, variable, k)
            prefetch(after.x + j)
            prefetch(after.g + j)
            j = variable[k]
            self.s[k], self.y[k] = after.x[j] - step.x[k], after.g[j] - step.g[k]
            slope += self.s[k] * step.g[k]
        self.count, self.variable, self.slope = count, variable, slope
        self.change = lagrangian.change(after.f - before.f, before.c, after.c)
        self.after, self.before, self.is_altered, self.is_local = after.g, before.g, False, is_local
        if lagrangian.p:
            self.whole = self.whole or self.space.empty(self.n)
            self.expand_step(self.whole)
            self.slope = lagrangian.slope(before, self.whole)
            lagrangian.gradient_change(before, after, self.whole)
            self.after, self.before, self.is_local = self.whole, NULL, False
            for k in range(count):
                self.y[k] = self.whole[variable[k]]
        self.curvature = dot(count, self.s, self.y)
        return 0

    cdef void mix(self, double share, double factor, const double* other) noexcept:
        """Replace y by ``share * y + factor * other``, where that ranges over the same variables."""
        cdef idx k
        for k in range(self.count):
            self.y[k] = share * self.y[k] + factor * other[k]
        if share == 0:
            self.after = self.before = NULL
        self.curvature, self.is_altered = dot(self.count, self.s, self.y), True

    cdef void set_curvature(self, double curvature) noexcept:
        """For one that is known better than the product of s and y tells it."""
        self.curvature = curvature
