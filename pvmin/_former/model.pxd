from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.step.secant cimport Secant
from pvmin._former.gap cimport Gap
from pvmin._former.state cimport Point, State


cdef class Correction:
    cdef Workspace space
    cdef State state
    cdef Gap gap
    # Along the last step found: the slope of f, the model's curvature, and the model's product.
    cdef double slope, bend
    cdef double* bent
    # Whether `bent` is still to be computed. With exact gradients it is seldom needed.
    cdef bint owes_bent
    # The model's own diagonal, or NULL if the metric stands for it.
    cdef double* diagonal
    cdef bint is_dense, is_hull
    # Whether the last search for a step failed, so that its gain says nothing.
    cdef bint has_failed
    # Whether its faces did not settle, as when many near-equal variables come in at once.
    cdef bint is_crowded
    # For each nonlinear row, whether cuts stand for it; or NULL.
    cdef flag* is_cut
    # The gap at the iterate if the method itself has found it, or -1.
    cdef double known_gap

    cdef int minimize(self, Point at, double* step) except -1
    cdef int price(self, const double* g, double* reduced) except -1
    cdef int reduce(self, Secant secant) except -1
    cdef void find_bent(self) noexcept
    cdef double curvature(self, idx j) noexcept
    cdef int learn(self, Secant secant, double modelled) except -1
    cdef bint repays(self, Secant secant) noexcept
    cdef bint damp(self, Secant secant, double modelled) except -1
    cdef int absorb(self, Secant secant) except -1
    cdef int forget(self) except -1
    cdef int commit(self, double length) except -1
    cdef void invalidate(self) noexcept
    cdef bint scan(self) except -1
    cdef bint spread(self, double* x) except -1
    cdef idx support(self) noexcept
    cdef double longest(self) noexcept
    cdef double measure_gap(self, bint is_whole, bint is_reported) except? -1
