cimport cython

from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace

cdef enum StepStatus:
    SOLVED
    # Some elastic row gave way.
    RELAXED
    # The step may lead downhill, but it is not the model's minimum, and is evidence of nothing.
    FAILED


@cython.final
cdef class Subproblem:
    cdef idx n
    cdef const double* x
    cdef const double* g
    # While `mask` is 0, entry 0 of these three stands for all.
    cdef const double* lower
    cdef const double* upper
    cdef const double* unit
    cdef idx mask
    # For each variable, the share of the way to a bound that it may go; or NULL for all of it.
    cdef const double* fraction
    # The working set. The step is 0 outside it.
    cdef idx count
    cdef const idx* variable
    # The linear rows, and then the linearized ones. They hold their sides and penalties.
    cdef Rows rows
    cdef idx linear
    # A change of the model that is too small to tell.
    cdef double noise

    cdef Subproblem with_gradient(self, const double* g)


@cython.final
cdef class Step:
    cdef Workspace space, priced
    cdef idx n
    cdef StepStatus status
    # The working set, in the solver's order. The next four range over it, side by side: among many
    # variables, each look at an array over all of them misses the cache.
    cdef idx count
    cdef const idx* variable
    cdef double* x
    cdef double* g
    cdef double* d
    # The model's product with d. A solver may leave it out until it is asked for.
    cdef double* product
    cdef bint has_product
    # For each row: positive at its lower side. They are also the next solve's first guess.
    cdef double* multiplier
    cdef idx priced_rows
    # ``g @ d``, ``d @ B @ d``, and the predicted reduction.
    cdef double slope, curvature, reduction

    cdef int gather(self, Subproblem subproblem, const idx* order) except -1
    cdef int reserve(self, idx rows) except -1
    cdef int start_from(self, Step other) except -1
    cdef void expand(self, double factor, double* out) noexcept


cdef inline double room_down(Subproblem subproblem, idx j, double x) noexcept:
    """The least that the step may be in variable j, which is at x."""
    return (subproblem.lower[j & subproblem.mask] - x) * (subproblem.fraction[j] if subproblem.fraction else 1)


cdef inline double room_up(Subproblem subproblem, idx j, double x) noexcept:
    return (subproblem.upper[j & subproblem.mask] - x) * (subproblem.fraction[j] if subproblem.fraction else 1)
