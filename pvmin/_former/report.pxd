from pvmin._core.linalg.vectors cimport idx
from pvmin._former.linearization cimport Linearization
from pvmin._former.stages cimport Stages
from pvmin._former.state cimport State


cdef class Report:
    cdef object problem, settings, observer
    cdef State state
    cdef Stages stages
    cdef Linearization linearization
    # The steps that no iteration has counted yet, and a support that the method has stated.
    cdef idx pending, support
    cdef bint is_due, is_grouped, has_gradient
    # A gap that the cuts have certified, or -1.
    cdef double certified

    cdef void count_step(self) noexcept
    cdef int permit_step(self) except -1
    cdef int tell(self) except -1
    cdef double gap(self, bint is_final) except? -1
    cdef int settle(self, object status) except -1
    cdef object outcome(self, object status, str message)
