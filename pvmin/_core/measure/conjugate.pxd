from blas_types cimport blas_int

from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._core.measure.differences cimport Differences
from pvmin._core.problem.evaluator cimport Point
from pvmin._core.qp.active_set cimport ActiveSet
from pvmin._core.step.dense cimport Dense

cdef enum:
    # A direction keeps the face, leaves one inequality, leaves a curved row, or leaves the polyhedron.
    FACE, EDGE, NORMAL, ACROSS


cdef class ConjugateDifferences(Differences):
    cdef Dense model
    cdef ActiveSet frame
    # One in each row, and their LU factors if `is_factored`.
    cdef double* directions
    cdef double* factors
    cdef blas_int* pivots
    cdef bint is_factored
    cdef flag* kind
    cdef flag* chosen
    # For each constraint: 1 or -1 if x is at its lower or upper side.
    cdef flag* side

    cdef bint choose_directions(self, Point at, const flag* wanted, double rise) except -1
    cdef void find_sides(self, Point at, double rise, double nearness) noexcept
    cdef bint enter_all(self, const flag* wanted, bint follows_curved) noexcept
    cdef bint point_inward(self, const flag* wanted, double* inward) except -1
