from pvmin._former.state cimport State
from pvmin._former.stencil cimport Stencil


cdef double rounding_of_x(State state) noexcept
cdef double probe_rise(State state) noexcept
cdef bint bracket(Stencil stencil, double rise, double* change) except -1
