from pvmin._former.linearization cimport Linearization
from pvmin._former.model cimport Correction


cdef int guess_level(Correction correction, Linearization linearization) except -1
