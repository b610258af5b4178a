from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._core.measure.differences cimport Differences


cdef class EdgeDifferences(Differences):
    cdef idx m
    cdef Rows columns
    # What this gradient needs of each variable, and a list that wants all.
    cdef flag* wanted
    cdef flag* all_wanted
    # For each row: its value at the ray's origin, and whether it is at a side. `rates` is scratch.
    cdef double* activity
    cdef flag* reached
    cdef double* rates
    # On rows that share no variable: each one's basic variable or -1, and its entry.
    cdef idx* pivot
    cdef double* pivot_entry
    # On others: the basic variables and slacks, and the moves of those that make up for each `slot`.
    cdef object basics, moves
    cdef idx* slot
    # The direction that is being built: its entries, the variable or slack that leads it, and its length in the model.
    cdef idx count, leader
    cdef idx* index
    cdef double* value
    cdef double norm
    # Each direction's, from when the frame was chosen.
    cdef double* norms
    # Which directions have no room at x; a point inside the set; and whether the origin has been moved towards that.
    cdef flag* blocked
    cdef double* inside
    cdef bint any_blocked, is_shifted

    cdef double spare_room(self, idx j) noexcept
    cdef bint choose_pivots(self) noexcept
    cdef bint choose_basics(self) except -1
    cdef bint build(self, idx k) except -1
    cdef double model_length(self) noexcept
    cdef void aim_with_room(self) noexcept
    cdef int find_inside(self) except -1
