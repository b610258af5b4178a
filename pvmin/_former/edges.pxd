from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._former.state cimport Point
from pvmin._former.stencil cimport Stencil


cdef class EdgeStencil(Stencil):
    cdef Rows columns
    cdef Point at
    cdef flag* wanted
    # The rows that x is at, and the directions that found no room.
    cdef flag* reached
    cdef flag* blocked
    cdef bint is_shifted
    # The rows' values at the base, and scratch for their rates along a direction.
    cdef double* activity
    cdef double* rates
    cdef double* inside
    # On disjoint rows, each row's basic variable and its entry.
    cdef idx* pivot
    cdef double* pivot_entry
    # On others, the basic variables (a slack is n + its row), and for each variable and slack its
    # row of `moves`.
    cdef object basics, moves
    cdef idx* slot
    # The variable or row that the direction frees, and the direction's length before scaling.
    cdef idx leader
    cdef double norm

    cdef double spare_room(self, idx j) noexcept
    cdef bint choose_pivots(self) noexcept
    cdef bint choose_basics(self) except -1
    cdef int find_inside(self) except -1
    cdef int shift_inward(self) except -1
    cdef void find_room(self) noexcept
