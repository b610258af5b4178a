cimport cython

from pvmin._core.rows.polyhedron cimport Polyhedron
from pvmin._core.vectors cimport idx
from pvmin._core.workspace cimport Workspace

cdef enum:
    # What is known to be packed: the iterate, or its step too.
    NOTHING, POINT, STEP


@cython.final
cdef class WorkingSet:
    cdef Workspace space
    cdef Polyhedron region
    cdef double* x
    cdef double* g
    cdef double* lower
    cdef double* upper
    cdef double* unit
    cdef double* step
    cdef int holds

    cdef void gather(self, idx count, const idx* variable, const double* x, const double* g) noexcept
