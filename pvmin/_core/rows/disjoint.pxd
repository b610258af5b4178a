cimport cython

from pvmin._core.rows.projection cimport Projection
from pvmin._core.vectors cimport idx
from pvmin._core.workspace cimport Workspace


# The product that a row is to have; and its multiplier, with the limits on that.
cdef struct Aim:
    double goal, t, least, most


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
    # ``weight * a`` for a free variable, else 0.
    cdef double* pull
    # In that order, the inverse of each row's weight on its free variables; 0 if the row is not active.
    cdef double* inverse

    cdef void sort_rows(self) noexcept
    cdef inline void aim(self, idx rank, Aim* aim) noexcept nogil
    cdef inline bint settle(self, idx rank, Aim* aim) noexcept nogil
