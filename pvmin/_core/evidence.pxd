from pvmin._core.stages cimport Stages
from pvmin._core.state cimport State
from pvmin._core.vectors cimport idx
from pvmin._core.workspace cimport Workspace


cdef class Evidence:
    cdef Workspace space
    cdef State state
    cdef Stages stages
    cdef object waypoint
    cdef double* first_gradient
    cdef double* direction
    # The value at the last probe, and how far f may move from it before that probe is stale.
    cdef double probed_at, validity
    cdef idx draws, escapes
    # Whether `stencil.escape` is a lower point, to which the run should move.
    cdef bint has_escape

    cdef bint is_fresh(self) noexcept
    cdef bint probe(self, bint with_noise) except -1
    cdef bint probe_many(self) except -1
    cdef bint finds_way_down(self) except -1
    cdef bint aim_at_random(self, double rise, bint is_unexplored) except -1
    cdef bint aim_inwards(self) except -1
    cdef bint aim_at_every_digit(self) except -1
    cdef bint aim_along_step(self, const double* step, double bend) except -1
    cdef int start_afresh(self) except -1
    cdef int listen(self) except -1
    cdef bint falls_along_gradient(self, double margin) except -1
    cdef int note_step(self) except -1
    cdef bint falls_onward(self) except -1
    cdef bint stays_within(self, double change) except -1
    cdef double rounding_at(self, const double* x) noexcept
    cdef bint is_bettered(self, double margin) noexcept
    cdef bint note_escape(self) except -1
