from pvmin._core.linalg.vectors cimport idx
from pvmin._core.method.run cimport Run


cdef class Report:
    cdef object settings, observer
    # The iterations so far, the steps since the last, and the stages of earlier runs.
    cdef idx iterations, pending, earlier_stages, stages
    # Whether the observer has yet to hear of the last iteration.
    cdef bint is_due
    # Whether the iterate's gradient is known.
    cdef bint has_gradient
    # What a method that takes its own steps has said: its support and its gap, or -1.
    cdef idx support
    cdef double known_gap
    # The last iterate and its value, once the best feasible point has replaced it for breaking a curved row.
    cdef object abandoned

    cdef void count_step(self) noexcept
    cdef void hear(self, bint has_gradient, idx support, double gap) noexcept
    cdef int permit_step(self, Run run) except -1
    cdef int tell(self, Run run) except -1
    cdef double gap(self, Run run, bint is_final) except? -1
    cdef int go_to_best(self, Run run) except -1
    cdef int settle(self, Run run, object status) except -1
    cdef object covariance(self, Run run, bint is_answer)
    cdef object outcome(self, Run run, object status, str message)
    cdef object describe(self, Run run, object status, str message)
    cdef object warm_state(self, Run run, bint is_stopped)
