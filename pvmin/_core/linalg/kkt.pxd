cimport cython
from blas_types cimport blas_int

from pvmin._core.limits cimport Limits
from pvmin._core.linalg.cholesky cimport Cholesky
from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace


@cython.final
cdef class KKT:
    cdef Workspace space, entry_space, border_space
    cdef Limits limits
    cdef Cholesky cholesky
    # The variables, and those with the rows.
    cdef idx n, size
    cdef readonly idx factorizations
    # The entries below the diagonal, those of H first; each one's slot in the factor, and its scaled value.
    cdef idx count, hessian_count, room
    cdef idx* row
    cdef idx* column
    cdef double* value
    cdef idx* slot
    cdef double* scaled
    # All that have been seen, each as ``row * size + column``.
    cdef object pattern
    # The diagonal of H.
    cdef double* own
    # The last factorization is of the matrix with both sides multiplied by `scale`; `pivot` is its diagonal.
    cdef double* scale
    cdef double* pivot
    cdef double* work
    # Refinement's directions, and their products with the matrix.
    cdef double* directions
    cdef double* products
    # H includes ``border.T @ diag(signs) @ border``, of this rank. The rest is for Woodbury's identity.
    cdef idx rank
    cdef object border, signs
    cdef double* scaled_border
    cdef double* solved_border
    cdef double* capacitance
    cdef double* mix
    cdef blas_int* swaps

    cdef int load(self, Rows rows, object hessian) except -1
    cdef bint put(self, idx row, idx column, double value) noexcept
    cdef bint find_slots(self) noexcept
    cdef int analyse(self) except -1
    cdef bint factor(self, const double* diagonal, const double* typical) except -1
    cdef void equilibrate(self, const double* diagonal, const double* typical) noexcept
    cdef bint factor_border(self) except -1
    cdef void precondition(self, const double* v, double* out) noexcept
    cdef void times(self, const double* v, double* out) noexcept
    cdef void solve(self, double* v, double accuracy, const double* rounding) noexcept
    cdef bint is_small(self, const double* residual, double allowed, const double* rounding) noexcept
    cdef void curve(self, const double* d, double* out) noexcept
