from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.polyhedron cimport Polyhedron


cdef class Caution:
    cdef Workspace space
    cdef Polyhedron region
    # For each variable, the steps in a row that took it as far as it was allowed.
    cdef idx* streak
    # The streak after which it may try the bound itself; and how many have arrived since an alarm.
    cdef idx patience, arrivals
    cdef bint is_on

    cdef void alarm(self) noexcept
    cdef double share(self, idx j) noexcept
    cdef void observe(self, idx count, const idx* moving, const double* x, const double* step) noexcept
