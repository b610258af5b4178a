cimport cython

from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.constraints cimport Constraints
from pvmin._core.problem.evaluator cimport Evaluator, Lagrangian, Point
from pvmin._core.problem.magnitudes cimport Noise, Scales
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.qp.subproblem cimport Step, Subproblem


@cython.final
cdef class Linearization:
    cdef Workspace space
    cdef Polyhedron polyhedron
    cdef Constraints constraints
    cdef Lagrangian lagrangian
    cdef Noise noise
    cdef Scales scales
    cdef idx n, m, p
    # Whether the curved rows hold at the point that was last posed.
    cdef bint is_feasible
    # Whether f's weight is 0, so that the steps only reduce the violation.
    cdef bint is_restoring
    # Each curved row's weight in the violation.
    cdef double* weight
    # Each one's scale at the last iterate where it had a slope.
    cdef double* earlier_scale
    # The least that f is taken to vary by, in setting penalties.
    cdef double least_variation
    # The factor by which the penalties have been raised in this mode.
    cdef double raised
    # Of the last step: the violation that its linearization leaves, and what the multipliers say the rest is worth.
    cdef double predicted, worth
    # The gradient that stands for f's while its weight is 0.
    cdef double* gradient

    cdef int pose(self, Point at, Subproblem subproblem) except -1
    cdef void pose_curved(self, Point at, idx i, double variation) noexcept
    cdef void pose_tangent(self, Point at, Subproblem subproblem) noexcept
    cdef double first_level(self, Point at, const double* shape) except? -1
    cdef bint has_lost_slope(self, Point at, idx i) noexcept
    cdef bint holds_at(self, Point at) noexcept
    cdef void shift(self, Point at, Point trial, double length) noexcept
    cdef int assess(self, Step step, const double* modelled=*) except -1
    cdef double tolerance(self, idx i) noexcept
    cdef double scale(self, Point at, idx i) noexcept
    cdef double violation(self, const double* c) noexcept
    cdef double violation_noise(self, const double* c) noexcept
    cdef bint falls_short(self, Point at, Step step) noexcept
    cdef bint raise_penalties(self) noexcept
    cdef void move_on(self, Point at) noexcept
    cdef void reweigh(self, Point at) noexcept
    cdef void set_restoring(self, bint is_restoring) noexcept
