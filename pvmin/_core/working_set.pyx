"""What is known of the open variables, side by side."""

from pvmin._core.rows.polyhedron cimport Polyhedron
from pvmin._core.vectors cimport idx
from pvmin._core.workspace cimport Workspace


cdef class WorkingSet:
    """Entry k is of variable ``state.open[k]``. Among many variables, each look at an array that
    ranges over all of them misses the cache; so a step looks once, and then works here."""

    def __init__(self, Polyhedron region):
        cdef idx n = region.n
        space = self.space = Workspace()
        self.region, self.x, self.g = region, space.reals(n), space.reals(n)
        self.below, self.above, self.unit = space.reals(n), space.reals(n), space.reals(n)
        self.shape, self.step = space.reals(n), space.reals(n)

    cdef void gather(self, idx count, const idx* variable, const double* x, const double* g,
                     const double* shape) noexcept:
        """All but the step."""
        cdef idx j, k
        cdef double own
        cdef double* lower = self.region.lower
        cdef double* upper = self.region.upper
        cdef double* unit = self.region.unit
        self.is_current = False
        for k in range(count):
            j = variable[k]
            own = self.x[k] = x[j]
            self.below[k], self.above[k] = lower[j] - own, upper[j] - own
        for k in range(count):
            j = variable[k]
            self.g[k], self.unit[k], self.shape[k] = g[j], unit[j], shape[j]
