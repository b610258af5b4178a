cdef double EPS = 2.220446049250313e-16
cdef double TINY = 1e-300
