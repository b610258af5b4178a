from pvmin._core.limits cimport Limits
from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.constraints cimport Constraints
from pvmin._core.problem.functions cimport Functions, Gradient
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.step.metric cimport Metric
from pvmin._core.step.secant cimport Secant
from pvmin._core.step.secants cimport Secants
from pvmin._former.caution cimport Caution
from pvmin._former.working_set cimport WorkingSet


cdef class Point(Gradient):
    cdef Workspace space
    cdef double f
    cdef double* x
    # The linear rows' values, and the sizes of their terms.
    cdef double* activity
    cdef double* terms
    # The nonlinear rows' values and Jacobian; `slopes` holds its differenced rows, dense.
    cdef double* c
    cdef double* slopes
    cdef Rows jacobian


cdef class State:
    cdef Workspace space
    cdef Limits limits
    cdef Functions functions
    cdef Constraints constraints
    cdef Polyhedron region
    cdef Rows rows
    cdef Metric metric
    cdef Caution caution
    cdef Secant secant
    cdef Secants secants
    # The variables, the linear rows and the nonlinear ones.
    cdef idx n, m, p
    cdef bint is_differenced
    # Whether a point of the polyhedron is known, and whether `keep_feasible` is in force.
    cdef bint is_started, keeps_rows
    # As it was given, feasible or not.
    cdef object x0
    cdef Point here, trial, spare
    # The working set, in the order that suits the correction. A step is 0 outside it.
    cdef idx open_count
    cdef idx* open
    cdef double* step
    cdef WorkingSet working
    # Whether the pair test last saw no need for a scan.
    cdef bint is_mid_stage
    # Along `step`: the merit's slope, the model's curvature, and what is left to gain by the model.
    cdef double slope, bend, gain
    # For the linear rows and then the nonlinear ones.
    cdef double* multiplier
    # Each nonlinear row's weight in the merit function, its measured noise, and how much it varies before x is far.
    cdef double* weight
    cdef double* row_noise
    cdef double* row_spread
    # The Lagrangian's noise; the parts of it that were measured, and that come from rounding x;
    # and the merit's noise.
    cdef double noise, measured_noise, resolution, merit_noise
    cdef double first_value, highest_value
    # Under nonlinear rows, how much f varies around x.
    cdef double objective
    # The largest entry or unit at the start, and at least 1.
    cdef double first_reach
    # The best feasible point that was evaluated. The line search's points mostly become the
    # iterate, so they are copied only before they are overwritten.
    cdef double best_value
    cdef double* best
    cdef const double* unsaved
    cdef bint has_best, is_searching
    # The array that held x at the last call of all the functions, or NULL.
    cdef const double* last_called

    cdef Point new_point(self)
    cdef WorkingSet packed(self)
    cdef bint evaluate(self, Point point) except -1
    cdef int sample(self, const double* x, double* f, Gradient g, double* c, bint everything) except -1
    cdef bint differentiate(self, Point point, const flag* wanted) except -1
    cdef bint differentiate_rows(self, Point point) except -1
    cdef void note(self, const double* x, double f) noexcept
    cdef void save_best(self) noexcept
    cdef double violation(self, const double* c, idx i) noexcept
    cdef bint is_far(self) noexcept
    cdef bint are_rows_drowned(self) noexcept
    cdef double merit(self, Point point) noexcept
    cdef double penalty(self, const double* c) noexcept
    cdef double lagrangian(self, double f, const double* c) noexcept
    cdef void lagrangian_change(self, Point before, Point after, double* out) noexcept
    cdef void find_secant(self, double* scratch) noexcept
    cdef double progress(self) noexcept
    cdef double yardstick(self) noexcept
    cdef double variation(self) noexcept
    cdef double rounding_at(self, const double* x) noexcept
    cdef double reach(self) noexcept
    cdef bint is_held(self, const double* x, idx j) noexcept
    cdef idx support(self) noexcept
    cdef void open_all(self) noexcept
