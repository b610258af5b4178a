from pvmin._core.rows.projection cimport Projection
from pvmin._core.vectors cimport idx
from pvmin._core.workspace cimport Workspace


cdef class Disjoint(Projection):
    cdef Workspace own
    # Each variable's row, or m for none, and its entry there.
    cdef idx* owner
    cdef double* entry
    cdef bint is_ordered
    # The open variables come row by row, and those in no row last.
    cdef idx* starts
    cdef double* a
    # Each row's weight on its free variables; 0 if the row is not active.
    cdef double* diagonal

    cdef bint project_row(self, idx i) noexcept nogil
