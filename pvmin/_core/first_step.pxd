from pvmin._core.correction.model cimport Correction
from pvmin._nonlinear.linearization cimport Linearization


cdef int guess_level(Correction correction, Linearization linearization) except -1
