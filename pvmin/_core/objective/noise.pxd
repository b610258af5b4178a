from pvmin._core.objective.stencil cimport Stencil


cdef int measure_noise(Stencil stencil) except -1
