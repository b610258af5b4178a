"""The limits on a run, and Ctrl-C."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY

import time

from pvmin._problem import Halt, Status

# Seconds in which a feasible start is sought, however small maxtime is.
cdef const double GRACE = 0.2


cdef class Limits:
    def __init__(self, settings=None):
        self.maxiter = self.maxfev = self.maxtime = INFINITY
        if settings is not None:
            self.maxiter = INFINITY if settings.maxiter is None else settings.maxiter
            self.maxfev, self.maxtime = settings.maxfev, settings.maxtime
            self.started, self.grace = settings.started, GRACE

    cpdef int check(self) except -1:
        """Raise if the time is up or a signal is waiting. Every long loop calls it."""
        PyErr_CheckSignals()
        if self.maxtime < INFINITY and time.perf_counter() - self.started >= max(
            self.maxtime, self.grace
        ):
            raise limit_reached("Time", "maxtime", self.maxtime)
        return 0

    cdef void end_grace(self) noexcept:
        self.grace = 0

    cdef void lift(self) noexcept:
        """The run is ending, and time no longer stops it."""
        self.maxtime = INFINITY


cdef object limit_reached(str kind, str option, double value):
    return Halt(Status.LIMIT, f"{kind} limit reached ({option}={value:g}): raise {option}, or continue from x.")
