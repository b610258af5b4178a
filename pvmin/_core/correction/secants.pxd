from pvmin._core.vectors cimport idx
from pvmin._core.workspace cimport Workspace


cdef class Secants:
    cdef Workspace space
    cdef idx n, capacity, count, added, allocated
    # Oldest first, and scaled so that ``s[i] @ y[i]`` is 1. Each s is 0 outside `touched`.
    cdef double** s
    cdef double** y
    # ``s[i] @ y[j]`` for j < i, at ``i * capacity + j``.
    cdef double* products
    cdef idx* widths
    # How many of the pairs just before each one are in its block.
    cdef idx* joined
    cdef double* factor
    # The variables that the remembered steps moved, and for each the number of its last step.
    cdef idx touched_count
    cdef idx* touched
    cdef idx* last_moved

    cdef int add(self, idx count, const idx* moving, const double* s, const double* y) except -1
    cdef double product(self, const double* s, const double* y) noexcept
    cdef bint joins(self, idx slot, idx size) noexcept
    cdef void keep(self, idx count) noexcept
