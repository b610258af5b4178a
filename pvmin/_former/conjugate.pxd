from blas_types cimport blas_int

from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._core.qp.active_set cimport ActiveSet
from pvmin._former.dense cimport Dense
from pvmin._former.state cimport Point
from pvmin._former.stencil cimport Stencil

cdef enum:
    # A direction crosses an equality, leaves a bound or row, leaves a nonlinear row, or keeps to
    # them all.
    ACROSS, EDGE, NORMAL, FACE


cdef class ConjugateStencil(Stencil):
    cdef Dense model
    cdef ActiveSet frame
    cdef Point at
    # The length for which the directions are to have room, or 0 for a forward difference.
    cdef double reach
    cdef double* directions
    cdef flag* kind
    cdef flag* chosen
    # For each bound and row: 1 or -1 if x is at its lower or upper side.
    cdef flag* side
    # For f and each differenced row: the measured slopes less the present ones.
    cdef double* misses
    cdef double* factors
    cdef blas_int* pivots

    cdef bint span(self, Point at, const flag* wanted, bint follows_curved) except -1
    cdef void find_sides(self, Point at, double nearness, idx m) noexcept
    cdef bint enter_all(self, const flag* wanted, bint follows_curved) noexcept
    cdef bint point_inward(self, const flag* wanted, double* inward) except -1
    cdef double turn_inward(self, double* direction, const double* basis, const idx* members,
                            idx count) except -1
    cdef int correct(self) except -1
