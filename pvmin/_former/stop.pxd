from pvmin._former.evidence cimport Evidence
from pvmin._former.kinks cimport Kinks
from pvmin._former.stages cimport Stages
from pvmin._former.state cimport State


cdef class Stop:
    cdef State state
    cdef Stages stages
    cdef Evidence evidence
    cdef Kinks kinks
    # `gap_tol` is negative unless the user has set it.
    cdef double tol, gap_tol
    # The last gap that was measured; and that over its forecast.
    cdef double gap, gap_per_forecast
    # How often the search has failed since f last fell.
    cdef int stalls
    # Whether the paper's method is taking the steps.
    cdef bint is_printed
    # Whether what looked like the answer is a kink, where only cuts can judge.
    cdef bint has_kink
    cdef int restarts

    cdef bint judge(self) except -1
    cdef bint is_bettered(self) except -1
    cdef bint restart(self) except -1
    cdef bint doubts_kink(self) except -1
    cdef bint is_doubted(self) noexcept
    cdef bint may_be_spoilt(self) noexcept
    cdef bint is_overpriced(self) noexcept
    cdef bint is_too_stiff(self) except -1
    cdef bint finds_kink(self) except -1
    cdef bint gap_settles(self) except -1
    cdef bint gap_is_within(self, double target) except -1
    cdef double forecast_gap(self) noexcept
    cdef bint model_settles(self) except -1
    cdef bint is_contradicted(self) except -1
    cdef bint is_drowned(self) except -1
    cdef double scale(self) noexcept


cdef object success(str reason)
