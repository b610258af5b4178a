"""What is known of the open variables, side by side."""

from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.polyhedron cimport Polyhedron


cdef class WorkingSet:
    """Entry k is of variable ``state.open[k]``. Among many variables, each look at an array that
    ranges over all of them misses the cache; so a step looks once, and then works here."""

    def __init__(self, Polyhedron region):
        cdef idx n = region.n
        space = self.space = Workspace()
        self.region, self.x, self.g = region, space.empty(n), space.empty(n)
        self.step, self.ranges = space.empty(n), <Range*>space.take(n * sizeof(Range), False)

    cdef void gather(self, idx count, const idx* variable, const double* x, const double* g) noexcept:
        """All but the step, at any point."""
        cdef idx j, k
        cdef Polyhedron region = self.region
        self.holds, self.mask = NOTHING, region.mask
        for k in range(count):
            self.x[k], self.g[k] = x[variable[k]], g[variable[k]]
        for k in range(count if self.mask else min(count, 1)):
            j = variable[k]
            self.ranges[k] = Range(region.lower[j], region.upper[j], region.unit[j])
