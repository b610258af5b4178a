from pvmin._core.limits cimport Limits
from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._core.linalg.workspace cimport Workspace

cdef enum:
    IDLE, ACTIVE, IMPLIED


cdef class ActiveSet:
    cdef Workspace space
    cdef Limits limits
    cdef Rows rows
    # The variables, extra ones included; the rows in use; and the active constraints.
    cdef idx size, m, count, most_size, most_rows
    # Row j holds variable j's part of each conjugate direction; row `size` holds the cost's.
    # The rows are padded to that width, as are `coordinates`, `normal` and `mix`.
    cdef idx width
    cdef double* basis
    cdef double* triangle
    # For each constraint: first the variables' bounds, then the rows.
    cdef double* below
    cdef double* above
    cdef double* rounding
    cdef double* norm
    cdef double* multiplier
    cdef flag* state
    # The side at which each was last active, which is the next guess.
    cdef flag* watched
    # A row may have one entry among the extra variables.
    cdef idx* extra
    cdef double* extra_value
    # An elastic row's largest multiplier, with the sign of the side that may give way; 0 for any other constraint.
    cdef double* cap
    # Whether it has given way. How many rows are elastic, and how many constraints are `IMPLIED`.
    cdef flag* has_given
    cdef idx elastic, implied
    # For each active constraint.
    cdef idx* member
    cdef double* sense
    cdef double* dual
    cdef double* step
    cdef double* coordinates
    cdef double* normal
    cdef double* mix
    cdef double* work
    cdef idx* candidates
    # The constraint that no step could meet, or -1; `mix` then proves it.
    cdef idx conflict
    # Whether the last solve ran out of iterations.
    cdef bint is_unfinished
    cdef double leniency

    cdef int prepare(self, Rows rows, idx m, idx size) except -1
    cdef void make_elastic(self, idx i) noexcept
    cdef void begin(self) noexcept nogil
    cdef double product(self, idx k, const double* v, double* terms) noexcept nogil
    cdef double transform(self, idx k, double sense) noexcept nogil
    cdef bint enter(self, idx k, double sense) noexcept nogil
    cdef void append(self, idx k, double sense, double outside) noexcept nogil
    cdef void drop(self, idx position) noexcept nogil
    cdef void flip(self, idx k) noexcept nogil
    cdef void back_substitute(self, const double* v, double* out) noexcept nogil
    cdef void forward_substitute(self, double* v, idx first) noexcept nogil
    cdef void locate(self) noexcept nogil
    cdef void refine(self) noexcept nogil
    cdef double violation(self, idx k) noexcept nogil
    cdef bint enforce(self, idx k, double violation) noexcept nogil
    cdef idx most_violated(self, idx first, idx last, double* violation) noexcept nogil
    cdef void price(self) noexcept nogil
    cdef void settle(self) noexcept nogil
    cdef bint solve(self, const double* cost, bint persist) except -1


cdef inline bint rows_outweigh(idx n, idx m, idx entries) noexcept:
    """Whether m rows are so many and so full that a matrix over the n variables costs less than one over the rows."""
    return m > n and entries > 0.5 * n * n
