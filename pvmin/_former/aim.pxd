from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._former.stages cimport Stages
from pvmin._former.state cimport State


cdef class Aim:
    cdef Workspace space
    cdef State state
    cdef Stages stages
    # The last direction, of length 1 in the model.
    cdef double* direction
    cdef idx draws

    cdef bint aim_at_random(self, double rise, bint is_unexplored) except -1
    cdef void draw_push(self, double rise, bint is_unexplored, double* push) noexcept
    cdef void push_off_rows(self, double size, double* push) noexcept
    cdef bint aim_at_push(self, const double* push, double least) except -1
    cdef bint aim_inwards(self, double near) except -1
    cdef bint aim_at_every_digit(self) except -1
    cdef bint aim_along_step(self, const double* step, double bend) except -1
