cimport cython

from pvmin._core.rows.polyhedron cimport Polyhedron
from pvmin._core.vectors cimport idx
from pvmin._core.workspace cimport Workspace


@cython.final
cdef class WorkingSet:
    cdef Workspace space
    cdef Polyhedron region
    cdef double* x
    cdef double* g
    # The limits on a step; one of them is 0 at a bound.
    cdef double* below
    cdef double* above
    cdef double* unit
    cdef double* shape
    cdef double* step
    # Whether all this is known to be of the iterate and its step.
    cdef bint is_current

    cdef void gather(self, idx count, const idx* variable, const double* x, const double* g,
                     const double* shape) noexcept
