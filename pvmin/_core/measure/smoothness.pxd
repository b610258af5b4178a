from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.measure.probe cimport Probe
from pvmin._core.problem.evaluator cimport Point
from pvmin._core.problem.magnitudes cimport Noise
from pvmin._core.qp.subproblem cimport Step, Subproblem
from pvmin._core.step.solver cimport StepSolver

cdef enum Texture:
    SMOOTH
    # The slope jumps.
    KINKED
    # The values jump, or are noisy.
    JUMPY
    # The values have another slope than the user's jac, on both sides alike.
    MISMATCHED


cdef class Smoothness:
    cdef Workspace space
    cdef Probe probe
    # For f and then each curved row: whether it was to blame for the last finding.
    cdef flag* is_culprit
    # How far each has jumped, if one has.
    cdef double* jump
    # After a mismatch, the slope of the culprit's values over that of its jac.
    cdef double ratio
    # Whether the last interval that was halved held a jump.
    cdef bint has_jumped

    cdef Texture compare_at_random(self, StepSolver model, Point at, Subproblem subproblem, double error) except *
    cdef Texture compare_along(self, StepSolver model, Point at, const double* step, double error) except *
    cdef double least_miss(self) noexcept
    cdef Texture compare(self, double error) except *
    cdef Texture blame(self, double t, double miss) except *
    cdef Texture bisect(self, Point at, Step step, double length) except *
    cdef Texture look_after(self, StepSolver model, Point at, Step step, double length, idx row) except *
    cdef Texture halve(self, double first, double width, const double* weight, double noise) except *


cdef idx odd_row(Noise noise, Point before, Point after) except -2
