cimport cython

from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.polyhedron cimport Polyhedron

cdef enum:
    # What is known to be packed: the iterate, or its step too.
    NOTHING, POINT, STEP

cdef struct Range:
    double lower, upper, unit


@cython.final
cdef class WorkingSet:
    cdef Workspace space
    cdef Polyhedron region
    cdef double* x
    cdef double* g
    cdef double* step
    # Only the first is filled in if the region's `mask` was 0.
    cdef Range* ranges
    cdef idx mask
    cdef int holds

    cdef void gather(self, idx count, const idx* variable, const double* x, const double* g) noexcept


cdef inline Range* range_of(WorkingSet working, idx k) noexcept:
    return working.ranges + (k & working.mask)
