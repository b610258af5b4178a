from pvmin._core.method.run cimport Run


cdef int find_first_point(Run run) except -1
