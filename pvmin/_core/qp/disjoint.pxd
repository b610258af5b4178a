cimport cython

from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.qp.projection cimport Projection


@cython.final
cdef class Disjoint(Projection):
    cdef Workspace own
    # Whether there is no row, or one that holds every variable. Else, each variable's row, or m for
    # none, and its entry there.
    cdef bint is_plain
    cdef idx* owner
    cdef double* entry
    # The open variables come row by row in this order, and those in no row last.
    cdef idx* order
    cdef idx* cursor
    cdef idx* starts
    # A row's entries begin at its start times the stride. That is 0 if all have one common value.
    cdef double* a
    cdef idx stride
    # ``weight * a`` for a free variable, else 0.
    cdef double* pull
    # In that order, the inverse of each row's weight on its free variables; 0 if the row is not active.
    cdef double* inverse
    # In that order, whether the row's last projection met a bound.
    cdef flag* is_held

    cdef void sort_rows(self) noexcept
    cdef inline double aim_inside(self, idx rank) noexcept nogil
    cdef inline bint lands_inside(self, idx rank, double t) noexcept nogil
    cdef inline double pull_on(self, idx rank, const double* v) noexcept nogil
    cdef bint solve(self, idx rank) noexcept nogil
