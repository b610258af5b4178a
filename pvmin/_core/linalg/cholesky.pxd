from blas_types cimport blas_int

from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace


cdef class Cholesky:
    cdef Workspace space, store
    cdef idx room, row_room
    # The first `lead` columns of the factor are sparse, and the rest a dense block.
    cdef idx m, lead
    # Each sparse column's sign, the exchanges within a signed block, and the number of negative eigenvalues.
    cdef bint is_signed
    cdef double* sign
    cdef blas_int* swaps
    cdef idx negative
    # How many first rows should have positive pivots, and the size of the terms in each pivot.
    cdef idx positive
    cdef double* terms
    # Each row's place in the order of elimination, and the row at each place.
    cdef idx* place
    cdef idx* order
    # Each sparse column has its diagonal entry first.
    cdef idx* starts
    cdef idx* row
    cdef double* value
    cdef double* block
    cdef double* panel
    cdef double* work
    cdef idx* cursor
    cdef idx* waiting
    cdef idx* following
    cdef idx* listed

    cdef int choose_order(self, Rows columns) except -1
    cdef int use_order(self, object places) except -1
    cdef int analyse(self, Rows columns, idx count, const idx* chosen) except -1
    cdef void clear(self) noexcept nogil
    cdef idx locate(self, idx i, idx j) noexcept nogil
    cdef void add_column(self, idx count, const idx* places, const double* values,
                         double weight) noexcept nogil
    cdef bint factor(self, const double* diagonal) noexcept nogil
    cdef double guard(self, idx j) noexcept nogil
    cdef void update_block(self, double sign) noexcept nogil
    cdef void solve(self, double* v) noexcept nogil


cdef idx factor_indefinite(blas_int size, double* matrix, blas_int* swaps, double* work, blas_int room) noexcept nogil
cdef bint is_long(Rows columns, idx j) noexcept nogil
