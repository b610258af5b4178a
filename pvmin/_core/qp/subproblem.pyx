"""What a step solver is given, and what it gives back."""

from pvmin._core.linalg.vectors cimport copy, fill, idx
from pvmin._core.linalg.workspace cimport Workspace


cdef class Subproblem:
    """Minimize ``g @ d + d @ B @ d / 2`` within the box and the rows. B is the solver's; all here is borrowed."""

    cdef Subproblem with_gradient(self, const double* g):
        """The same, for a probe: with its own gradient, and the whole way to each bound."""
        cdef Subproblem other = Subproblem.__new__(Subproblem)
        other.n, other.x, other.g, other.noise = self.n, self.x, g, self.noise
        other.lower, other.upper, other.unit, other.mask = self.lower, self.upper, self.unit, self.mask
        other.count, other.variable, other.rows, other.linear = self.count, self.variable, self.rows, self.linear
        return other


cdef class Step:
    def __init__(self, idx n):
        space = self.space = Workspace()
        self.n, self.x, self.g, self.d, self.product = n, space.empty(n), space.empty(n), space.empty(n), space.empty(n)
        self.multiplier = space.reals(0)

    cdef int gather(self, Subproblem subproblem, const idx* order) except -1:
        """Take up the subproblem's working set, in that order."""
        cdef idx k
        self.count, self.variable, self.has_product = subproblem.count, order, False
        for k in range(self.count):
            self.x[k], self.g[k] = subproblem.x[order[k]], subproblem.g[order[k]]
        return self.reserve(subproblem.rows.m)

    cdef int reserve(self, idx rows) except -1:
        """Make room for that many multipliers. New ones are 0."""
        if rows <= self.priced_rows:
            return 0
        cdef Workspace grown = Workspace()
        cdef double* multiplier = grown.reals(rows)
        copy(self.priced_rows, self.multiplier, multiplier)
        self.priced, self.multiplier, self.priced_rows = grown, multiplier, rows
        return 0

    cdef int start_from(self, Step other) except -1:
        self.reserve(other.priced_rows)
        copy(other.priced_rows, other.multiplier, self.multiplier)
        return 0

    cdef void expand(self, double factor, double* out) noexcept:
        """That multiple of d, over all the variables."""
        cdef idx k
        fill(self.n, 0, out)
        for k in range(self.count):
            out[self.variable[k]] = factor * self.d[k]
