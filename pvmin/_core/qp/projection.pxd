cimport cython

from pvmin._core.limits cimport Limits
from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._core.linalg.workspace cimport Workspace


cdef class Projection:
    cdef Workspace space
    cdef Limits limits
    cdef Rows rows
    # The open variables, in the order of the arrays below.
    cdef idx count, m, room
    cdef idx* variable
    cdef double* weight
    cdef double* lower
    cdef double* upper
    cdef double* target
    cdef double* step
    cdef flag* free
    # For each row: the multiplier that `target` already allows for, the projection's own, and the
    # step's product with the row.
    cdef double* base
    cdef double* shift
    cdef double* moved
    # The cost of the step that the elastic rows add.
    cdef double elastic_cost
    # By how much the cost of the step may exceed the least, by duality.
    cdef double shortfall

    cdef void follow(self, Rows rows) noexcept
    cdef int reserve(self, idx count) except -1
    cdef int load(self, idx count, idx* variables) except -1
    cdef bint holds(self, idx count, const idx* variables) noexcept
    cdef int weigh(self) except -1
    cdef bint project(self) except -1
    cdef int fit(self, const double* v, double* multiplier) except -1
    cdef void subtract(self, const double* v, const double* multiplier, double* out) noexcept
    cdef int subtract_normal_part(self, idx k, const double* vectors, double* gram) except -1


@cython.final
cdef class Disjoint(Projection):
    cdef Workspace own
    # Whether there is no row, or one that holds every variable. Else, each variable's row, or m for
    # none, and its entry there.
    cdef bint is_plain
    cdef idx* owner
    cdef double* entry
    # The open variables come row by row in this order, and those in no row last.
    cdef idx* order
    cdef idx* cursor
    cdef idx* starts
    # A row's entries begin at its start times the stride. That is 0 if all have one common value.
    cdef double* a
    cdef idx stride
    # ``weight * a`` for a free variable, else 0.
    cdef double* pull
    # In that order, the inverse of each row's weight on its free variables; 0 if the row is not active.
    cdef double* inverse
    # In that order, whether the row's last projection met a bound.
    cdef flag* meets_bound

    cdef void sort_rows(self) noexcept
    cdef inline double guess_inside(self, idx rank) noexcept nogil
    cdef inline bint lands_inside(self, idx rank, double t) noexcept nogil
    cdef inline double pull_on(self, idx rank, const double* v) noexcept nogil
    cdef bint solve(self, idx rank) noexcept nogil


cdef double balance(idx n, const double* z, const double* weight, const double* a,
                    const double* lower, const double* upper, double goal, double t,
                    double least, double most) noexcept nogil
