cimport cython

from pvmin._core.rows.projection cimport Projection
from pvmin._core.vectors cimport idx
from pvmin._core.workspace cimport Workspace


@cython.final
cdef class Disjoint(Projection):
    cdef Workspace own
    # Each variable's row, or m for none, and its entry there.
    cdef idx* owner
    cdef double* entry
    # The open variables come row by row in this order, and those in no row last.
    cdef idx* order
    cdef idx* cursor
    cdef idx* starts
    cdef double* a
    # In that order, each row's weight on its free variables; 0 if the row is not active.
    cdef double* diagonal

    cdef void sort_rows(self) noexcept
    cdef bint project_row(self, idx rank) noexcept nogil
