"""One step s, and the change of gradient y along it."""

from pvmin._core.linalg.vectors cimport dot, fill, idx
from pvmin._core.linalg.workspace cimport Workspace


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
