from blas_types cimport blas_int

from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.qp.projection cimport Projection
from pvmin._core.qp.subproblem cimport Step, Subproblem
from pvmin._core.step.solver cimport StepSolver


cdef class LimitedMemory(StepSolver):
    cdef Workspace tall
    cdef Projection projection
    cdef object pattern
    # The working set as it was last given, and in the projection's order.
    cdef idx* given
    cdef idx* order
    # The model is ``D - V @ inv(middle) @ V.T``, where V has k columns: ``D @ s``, and then y.
    cdef idx k, tall_room
    cdef double* vectors
    cdef double** columns
    cdef double* middle
    cdef double* middle_lu
    cdef blas_int* middle_order
    cdef double* gram
    cdef double* system
    cdef blas_int* system_order
    # Scratch for a batch of variables.
    cdef double* batch
    cdef idx* listed
    cdef double* listed_weight
    cdef double* mix
    # ``V.T @ step`` and its product with the inverse of `middle`, for the newest and the best step.
    cdef double* products
    cdef double* solved
    cdef double* best_products
    cdef double* best_solved
    # Over the working set, in the projection's order.
    cdef double* cost
    cdef double* stiffness
    cdef double* best
    cdef flag* counted
    # Whether a floor has raised some entry of D above the metric's.
    cdef bint is_raised
    # For each row.
    cdef double* best_multiplier
    cdef double* best_moved

    cdef int renew_rows(self, Subproblem subproblem) except -1
    cdef int load(self, Subproblem subproblem, Step step, double stiffening) except -1
    cdef int gather(self) except -1
    cdef void multiply_steps(self) noexcept nogil
    cdef void weighted_gram(self, bint is_new) noexcept nogil
    cdef void add_all_free(self) noexcept nogil
    cdef void times_columns(self, bint is_transposed, const double* v, double* out) noexcept nogil
    cdef double newton_mix(self, bint is_first) except? -1
