from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.step.secant cimport Secant


cdef class Secants:
    cdef Workspace space, packed
    cdef idx n, capacity, count, added, allocated
    # Oldest first, and scaled so that the product of s and y is 1. `s` and `packed_y` range over
    # the places of `touched`, and `y` over all the variables.
    cdef double** s
    cdef double** packed_y
    cdef double** y
    # Whether `y` is left unfilled, and counts as 0 beyond those places.
    cdef flag* is_local
    # ``s[i] @ y[j]`` for j < i, at ``i * capacity + j``.
    cdef double* products
    # How many variables each step moved, and a place from which on it is 0.
    cdef idx* widths
    cdef idx* ends
    # How many of the pairs just before each one are in its block.
    cdef idx* joined
    cdef double* factor
    # The variables that were last arranged, and then others that recent steps moved.
    cdef idx touched_count, room
    cdef idx* touched
    # Whether a step has been dropped since the last arrangement, so that some of these may be idle.
    cdef bint has_forgotten
    # A packed vector that is not in use.
    cdef double* spare
    # Each variable's place among those, counted from 1; or 0. Before the first place, s and y are 0.
    cdef idx* place

    cdef int add(self, Secant secant) except -1
    cdef double change(self, idx i, idx j) noexcept nogil
    cdef bint is_moved(self, idx k) noexcept
    cdef int arrange(self, idx count, const idx* variable) except -1
    cdef int permute(self, double** vector, idx count, const idx* source, bint is_outgrown) except -1
    cdef double* new_packed(self) except NULL
    cdef void expand(self, idx i, double* out) noexcept
    cdef bint joins(self, idx slot, idx size) noexcept
    cdef int keep(self, idx count) except -1
    cdef int pass_over(self) except -1
