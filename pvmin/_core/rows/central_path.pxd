from pvmin._core.rows.coupled cimport Coupled


cdef bint follow_central_path(Coupled rows) except -1
