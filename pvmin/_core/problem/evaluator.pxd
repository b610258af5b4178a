cimport cython

from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.constraints cimport Constraints
from pvmin._core.problem.functions cimport Functions, Gradient
from pvmin._core.problem.polyhedron cimport Polyhedron

cdef enum Purpose:
    FOR_START, FOR_STEP, FOR_GRADIENT, FOR_NOISE, FOR_CURVATURE, FOR_SMOOTHNESS, FOR_ANSWER, PURPOSES

cdef enum:
    # What a gradient needs of each variable.
    SKIPPED, WANTED, KNOWN


@cython.final
cdef class Point(Gradient):
    cdef Workspace space
    cdef double f
    cdef double* x
    # The linear rows' values, and the sizes of their terms.
    cdef double* activity
    cdef double* terms
    # The curved rows' values and Jacobian; `slopes` holds its differenced rows, dense.
    cdef double* c
    cdef double* slopes
    cdef Rows jacobian


@cython.final
cdef class Evaluator:
    cdef Workspace space
    cdef Functions functions
    cdef Constraints constraints
    cdef Polyhedron polyhedron
    # The variables, the linear rows and the curved ones.
    cdef idx n, m, p
    # Whether f or some curved row has no jac.
    cdef bint is_differenced
    cdef idx calls[<int>PURPOSES]
    # Whether `keep_feasible` is in force.
    cdef bint keeps_rows
    # The best feasible point so far. A step's trial point mostly becomes the iterate, so it is
    # copied only if it is about to be overwritten.
    cdef double best_value
    cdef double* saved
    cdef const double* best
    # The array that held x at the last call of all the functions, or NULL.
    cdef const double* last_called
    # The points that have been announced for the next batch.
    cdef list batch

    cdef Point new_point(self)
    cdef void release(self, Point point) noexcept
    cdef void place(self, Point point, const double* x) noexcept
    cdef void stand_in(self, Point called, Point twin) noexcept
    cdef bint evaluate(self, Point point, Purpose purpose) except -1
    cdef int sample(self, const double* x, double* f, Gradient g, double* c, bint everything, Purpose purpose) except -1
    cdef bint takes_batches(self) noexcept
    cdef int announce(self, const double* x) except -1
    cdef int send_batch(self) except -1
    cdef bint differentiate(self, Point point, const flag* wanted) except -1
    cdef bint differentiate_rows(self, Point point) except -1
    cdef void offer(self, const double* x, double f, bint is_lasting) noexcept
    cdef int keep_rows(self, Point start) except -1
    cdef int close_at(self, Point point, bint needs_gradient) except -1


cdef class Derivatives:
    cdef Evaluator evaluator
    # The largest error of a slope along a direction of length 1 in the curvature model.
    cdef double error
    # The variables and linear rows that the polyhedron does not let move; or NULL if slopes across them are known.
    cdef flag* pinned

    cdef bint measure(self, Point at, flag* wanted) except -1


@cython.final
cdef class Lagrangian:
    cdef Workspace space
    cdef idx n, p
    cdef double weight
    cdef double* multiplier

    cdef void reprice(self, double weight, const double* multiplier) noexcept
    cdef double change(self, double f_change, const double* before, const double* after) noexcept
    cdef double slope(self, Point at, const double* direction) noexcept
    cdef void gradient_change(self, Point before, Point after, double* out) noexcept


cdef inline double violation_of(Constraints constraints, const double* c, idx i) noexcept:
    cdef double below = constraints.low[i] - c[i], above = c[i] - constraints.high[i]
    return below if below > 0 else above if above > 0 else 0


cdef inline bint is_at_bound(Polyhedron polyhedron, const double* x, idx j) noexcept:
    return x[j] == polyhedron.lower[j] or x[j] == polyhedron.upper[j]
