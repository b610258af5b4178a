from pvmin._core.qp.coupled cimport Coupled


cdef bint follow_central_path(Coupled rows) except -1
