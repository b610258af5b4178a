cdef class Limits:
    cdef readonly double maxiter, maxfev, maxtime, started

    cpdef int check(self) except -1


cdef object limit_reached(str kind, str option, double value)
