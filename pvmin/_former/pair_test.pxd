from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._former.model cimport Correction
from pvmin._former.state cimport State


cdef class PairTest:
    cdef Workspace space
    cdef State state
    # For each variable: 0 off its bounds, and nan if it is fixed. At a bound, the way inwards, of
    # length 1 in the metric's shape. Only the working set moves, so only its entries are renewed.
    cdef double* inward
    # A stage lasts while the working set promises more than `delta`, which shrinks by `nu` twice.
    cdef double delta, nu
    # Whether the last step took a variable from one bound to the other.
    cdef bint has_swapped
    # How many variables have met a bound since the last scan.
    cdef idx dropped
    # How many variables can move.
    cdef idx movable

    cdef idx renew(self) noexcept
    cdef double select(self, const double* reduced, double steepest, double* slope) noexcept
    cdef int admit(self, Correction correction) except -1
    cdef int admit_weakly_held(self, Correction correction, double margin) except -1
    cdef bint passes_outside(self) except -1
