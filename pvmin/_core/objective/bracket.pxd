from pvmin._core.objective.stencil cimport Stencil
from pvmin._core.state cimport State


cdef double rounding_of_x(State state) noexcept
cdef double probe_rise(State state) noexcept
cdef bint bracket(Stencil stencil, double rise, double* change) except -1
