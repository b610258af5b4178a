cimport cython

from pvmin._core.limits cimport Limits
from pvmin._core.linalg.kkt cimport KKT
from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace


@cython.final
cdef class Barrier:
    cdef Workspace space
    cdef KKT kkt
    cdef Rows rows
    # An entry is a variable, or from n on a row. Equal sides make it an equality.
    cdef idx n, size
    cdef const double* lower
    cdef const double* upper
    # Each other finite side is to have ``sense * (value[owner] - edge) == slack``, which stays positive.
    cdef idx sides
    cdef idx* owner
    cdef double* sense
    cdef double* edge
    cdef double* slack
    cdef double* price
    # For each row, positive at its lower side.
    cdef double* multiplier
    # For each entry: the barrier's curvature, its pull, and the KKT system's diagonal.
    cdef double* stiffness
    cdef double* pull
    cdef double* diagonal
    # The Newton step: x's, and then minus the multipliers'; the slacks'; and the prices'.
    cdef double* step
    cdef double* slack_step
    cdef double* price_step

    cdef void begin(self, const double* lower, const double* upper, const double* value, const double* least,
                    double mu) noexcept
    cdef void price_inequalities(self) noexcept
    cdef double miss(self, const double* value, idx side) noexcept
    cdef double dual_error(self, const double* g, const double* size, double level) except -1
    cdef bint factor(self, const double* typical, double shift, const double* give=*) except -1
    cdef bint find_step(self, const double* g, const double* value, double mu) noexcept
    cdef bint is_at_linear_row(self, const double* value) noexcept
    cdef double longest(self, const double* positive, const double* step, double fraction) noexcept
    cdef void advance(self, const double* slack, double length, double fraction, double mu) noexcept


@cython.final
cdef class RelativeInterior:
    cdef idx n, size
    # For each round of pinning: the pinned sides' prices, and the rows' multipliers that cancel them.
    cdef list proofs

    cdef bint enter(self, Rows rows, double* lower, double* upper, const double* size, double* x,
                    Limits limits) except -1
    cdef bint pin(self, Barrier barrier, const double* value, const double* size, const double* start, double* lower,
                  double* upper) except -1
    cdef int orient(self, Rows rows, const double* g, double* multiplier) except -1
