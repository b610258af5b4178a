cimport cython

from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.evaluator cimport Evaluator, Lagrangian, Point
from pvmin._core.problem.polyhedron cimport Polyhedron


# A diagonal curvature model: ``level * shape``.
cdef struct Diagonal:
    double level
    const double* shape


@cython.final
cdef class Scales:
    cdef Workspace space
    cdef Polyhedron polyhedron
    cdef idx p
    # f at the start, and the highest at any iterate.
    cdef double first_value, highest_value
    # The largest entry or unit at the start, and at least 1.
    cdef double first_reach
    # For each curved row at the iterate: how much its tangent varies over the typical x, and the size of its terms.
    cdef double* row
    cdef double* row_terms

    cdef void begin(self, const double* x, double f) noexcept
    cdef void note(self, double f) noexcept
    cdef void enlarge(self, const double* step) noexcept
    cdef void measure_rows(self, Point at) noexcept
    cdef double progress(self, double f) noexcept
    cdef bint is_silent(self, Point at) noexcept
    cdef double variation(self, const double* x, const double* g) noexcept


@cython.final
cdef class Noise:
    cdef Workspace space
    cdef Evaluator evaluator
    cdef Lagrangian lagrangian
    cdef Scales scales
    # The Lagrangian's noise, and the parts of it that come from rounding x and from the curved rows.
    cdef double level, resolution, of_rows
    # The part that grows with the slope: that, or all of it where f is 0 but for the rounding of its terms.
    cdef double of_slope
    # Each curved row's.
    cdef double* row
    # What was last measured, of f and then of each curved row; and whether anything was.
    cdef double* measured
    # The same for the last jump that a step has met. Between its jumps, an integrator's answer is smooth.
    cdef double* jump
    cdef bint is_measured
    # The lowest level that has been assumed since.
    cdef double quietest

    cdef void estimate_rows(self, Point at) noexcept
    cdef void estimate(self, Point at, idx count, const idx* variable, const double* x, const double* g,
                       Diagonal diagonal) noexcept
    cdef void add_linear_rows(self, Point at, const double* multiplier) noexcept
    cdef double on_the_way(self, Point at, const double* x) noexcept
    cdef void begin_mode(self) noexcept
    cdef void record(self, const double* deviations) noexcept
    cdef void record_jumps(self, const double* jump) noexcept
    cdef double small_jump(self, idx i, double size) noexcept
    cdef double hidden(self) noexcept
    cdef double shown(self) noexcept
    cdef bint hides(self, double change) noexcept
    cdef bint shows(self, double change) noexcept
    cdef bint is_nil(self, double f) noexcept
    cdef bint is_coarse(self, double size) noexcept
    cdef double probe_rise(self, double f, double progress) noexcept
