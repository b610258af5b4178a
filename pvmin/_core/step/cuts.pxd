cimport cython

from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.evaluator cimport Point

cdef enum:
    # The owner of a cut of f. From 0 up, owners are the curved rows.
    OBJECTIVE = -1

# What lies between two cuts of a function.
cdef enum Segment:
    STRAIGHT, CURVED, BROKEN


cdef struct Cut:
    idx owner
    # Where it was taken, and the function's gradient and value there.
    double* point
    double* gradient
    double value
    # The number of the sample that it is from, and the relative error of its slopes.
    idx sample
    double inaccuracy
    # How far its function has been seen to curve below it, and above it.
    double concavity, convexity
    # Its downshift at the iterate, its last multiplier, and the solves since it had one.
    double downshift, multiplier
    idx idle
    # A retired cut bounds nothing, and only shapes the metric.
    bint is_retired


@cython.final
cdef class Cuts:
    cdef Workspace space
    cdef idx n, count, capacity
    cdef Cut* cut
    # Distances weigh each variable by this, its usual slope.
    cdef double* slopes
    # The rounding of f.
    cdef double rounding

    cdef Cut* add(self, idx owner, Point at, idx sample, double inaccuracy) noexcept
    cdef void retire(self, idx k) noexcept
    cdef void clear(self) noexcept
    cdef void rescale(self, const double* slopes, double rounding) noexcept
    cdef double error(self, Cut* cut, const double* x, double value, double* slack) noexcept
    cdef double distance(self, Cut* cut, const double* x) noexcept
    cdef void compare(self, Cut* cut, const double* x, double value) noexcept
    cdef Cut* predecessor(self, Cut* cut) noexcept
    cdef Segment between(self, Cut* first, Cut* second) noexcept
    cdef double downshift(self, Cut* cut, Point at, double sense) noexcept


cdef inline double value_of(idx owner, Point at) noexcept:
    return at.f if owner == OBJECTIVE else at.c[owner]


cdef inline double* bending(Cut* cut, double sense) noexcept:
    """How far its function curves to the wrong side, of a cut that is to lie under it (1) or over it (-1)."""
    return &cut.concavity if sense > 0 else &cut.convexity
