from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._former.conjugate cimport ConjugateStencil
from pvmin._former.dikin cimport Dikin
from pvmin._former.stages cimport Stages
from pvmin._former.state cimport Point, State


cdef class Sampler:
    cdef State state
    cdef Stages stages
    cdef ConjugateStencil stencil
    # For each nonlinear row; the objective's is at -1.
    cdef flag* is_kinked
    # None unless the objective is kinked.
    cdef Dikin dikin
    # Where the newest derivatives were taken, how far aside that was, and their relative error.
    cdef Point sampled
    cdef double sampled_offset, inaccuracy
    cdef double* change
    cdef double* longest
    # What the model expects the merit to fall by, and how much f varies around x.
    cdef double expected, variation
    # How far f has come, and how much more of a fall would not matter.
    cdef double size, target
    cdef idx draws

    cdef double offset(self) noexcept
    cdef bint is_all_kinked(self) noexcept
    cdef void set_length(self, Point at, double share) noexcept
    cdef bint sample(self, Point at) except -1
    cdef int step_aside(self, Point at, double share, Point out) except -1
    cdef double miss(self, Point point) except -1
