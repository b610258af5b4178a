from pvmin._core.linalg.vectors cimport idx
from pvmin._former.evidence cimport Evidence
from pvmin._former.line_search cimport LineSearch
from pvmin._former.linearization cimport Linearization
from pvmin._former.stages cimport Stages
from pvmin._former.state cimport State
from pvmin._former.stop cimport Stop


cdef class Recovery:
    cdef State state
    cdef Stages stages
    cdef Evidence evidence
    cdef Stop stop
    cdef LineSearch search
    cdef Linearization linearization
    # The next remedy to try; all the stalls so far; and the steps in a row that gained nothing.
    cdef idx remedy, strikes, idle
    # The steps in a row that gained far less than the model promised.
    cdef idx crawled
    # Those that gained next to nothing, as a spoilt model can foretell for ever.
    cdef idx crept
    # The corrections since the last step, and the steps until then.
    cdef idx rounds, steps
    cdef bint met_jump
    cdef double stalled_at, pressed_at, least_gain

    cdef void note_step(self, double change) noexcept
    cdef int count_round(self, idx steps) except -1
    cdef bint is_idle(self) noexcept
    cdef int recover(self) except -1
    cdef bint finds_kink_first(self) except -1
    cdef bint press_for_feasibility(self, bint is_stalled) except -1
    cdef bint may_restart(self) noexcept
    cdef object restart(self, const double* x)
    cdef int check_bounded(self, double reach) except -1
    cdef object failure(self)
