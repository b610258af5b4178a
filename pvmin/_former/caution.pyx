"""The fraction-to-boundary rule, for an objective that has poles at its bounds."""

from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.polyhedron cimport Polyhedron

include "../_core/tuning.pxi"


cdef class Caution:
    """Holding back each variable leaves the others their whole step, as a shorter step would not."""

    def __init__(self, Polyhedron region):
        self.region, self.space = region, Workspace()
        self.streak = self.space.empty_indices(region.n)

    cdef void alarm(self) noexcept:
        cdef idx j
        for j in range(self.region.n):
            self.streak[j] = 0
        self.patience = min(2 * self.patience or PATIENCE - 1, PATIENCE * REPEATS)
        self.arrivals, self.is_on = 0, True

    cdef double share(self, idx j) noexcept:
        """How much of the way to a bound the variable may go."""
        return TO_POLE if self.is_on and self.streak[j] < self.patience else 1

    cdef void observe(self, idx count, const idx* moving, const double* x, const double* step) noexcept:
        """Once many variables have arrived safely, the pole is not theirs one by one."""
        cdef idx j, k
        cdef double room
        for k in range(count if self.is_on else 0):
            j = moving[k]
            if step[j] != 0:
                room = (self.region.lower[j] if step[j] < 0 else self.region.upper[j]) - x[j]
                if step[j] / room < TO_POLE * self.share(j):
                    self.streak[j] = 0
                    continue
                self.arrivals += step[j] == room
                self.streak[j] += 1
        self.is_on &= self.arrivals < TRIES
