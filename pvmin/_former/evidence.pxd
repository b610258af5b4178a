from pvmin._core.linalg.vectors cimport idx
from pvmin._former.aim cimport Aim


cdef class Evidence(Aim):
    cdef object waypoint
    cdef double* first_gradient
    # The value at the last probe, and how far f may move from it before that probe is stale.
    cdef double probed_at, validity
    cdef idx escapes
    # Whether `stencil.escape` is a lower point, to which the run should move.
    cdef bint has_escape

    cdef bint is_fresh(self) noexcept
    cdef bint probe(self, bint with_noise) except -1
    cdef bint probe_many(self) except -1
    cdef bint finds_way_down(self) except -1
    cdef bint is_saddle(self, bint is_due) except -1
    cdef bint misses_less_inside(self) except -1
    cdef int start_afresh(self) except -1
    cdef int listen(self) except -1
    cdef bint falls_along_gradient(self, double margin) except -1
    cdef int note_step(self) except -1
    cdef bint falls_onward(self) except -1
    cdef bint stays_within(self, double change) except -1
    cdef double rounding_at(self, const double* x) noexcept
    cdef bint is_bettered(self, double margin) noexcept
    cdef bint note_escape(self) except -1
