from pvmin._core.rows.coupled cimport Coupled


cdef int follow_central_path(Coupled rows) except -1
