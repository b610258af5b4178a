from pvmin._core.stages cimport Stages
from pvmin._core.state cimport Point, State
from pvmin._core.vectors cimport idx
from pvmin._nonlinear.linearization cimport Linearization


cdef class Hessian:
    cdef State state
    cdef Stages stages
    cdef Linearization linearization
    cdef object products
    # Where the steps on the quadratic model have led.
    cdef Point ahead
    cdef double* change
    # By how many the steps that it foretold badly outnumber the others, of late.
    cdef idx misses

    cdef bint is_trusted(self) noexcept
    cdef void compare(self, double length) noexcept
    cdef int refine(self) except -1
    cdef double descend(self, object times, double gained) except -1
