from pvmin._former.stencil cimport Stencil


cdef int measure_noise(Stencil stencil) except -1
