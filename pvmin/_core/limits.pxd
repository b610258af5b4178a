cdef class Limits:
    cdef readonly double maxiter, maxfev, maxtime, started
    # The seconds that finding a feasible point is always allowed.
    cdef double grace

    cpdef int check(self) except -1
    cdef void end_grace(self) noexcept
    cdef void lift(self) noexcept


cdef object limit_reached(str kind, str option, double value)
