from pvmin._core.linalg.vectors cimport idx
from pvmin._core.measure.conjugate cimport ConjugateDifferences
from pvmin._core.problem.evaluator cimport Point
from pvmin._core.step.bundle cimport Bundle


cdef class Subgradients(ConjugateDifferences):
    cdef Bundle bundle
    # Where the newest derivatives were taken, and scratch.
    cdef Point sample, spare
    cdef double* direction
    # What the step aside is to change f by, and the share of that step which is being taken.
    cdef double offset, share
    cdef idx draws
    # The share of the bundle's rounding that differences have shown.
    cdef double noise_share
    # The frame's directions as they came out, once x was rounded.
    cdef double* realized
    # The value at which the cuts were last renewed.
    cdef double renewed_at
    # A finding: for each cut, how much more concavity than it has shown would explain its function near x.
    cdef double* concavity

    cdef int lend_slopes(self, Point at, idx i) except -1
    cdef bint cut_near(self, Point at) except -1
    cdef double length_along_ray(self) noexcept
    cdef bint step_aside(self, Point at, double share, Point out) except -1
    cdef double miss(self, double* change) except -1
    cdef bint are_stale(self, double value) noexcept
    cdef int renew(self, Point at, double value) except -1
    cdef bint are_local(self, Point at, double allowed) except -1
    cdef bint visit(self, Point at, const double* point, double share) except -1
