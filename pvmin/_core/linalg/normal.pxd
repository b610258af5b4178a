from pvmin._core.linalg.cholesky cimport Cholesky
from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace

cdef enum:
    # So many rows at a time stay in the cache.
    BATCH = 512


cdef class NormalEquations:
    cdef Workspace space
    cdef idx m, count
    # Vectors over the rows are held in the factor's order: row i is at `place[i]`.
    cdef idx* place

    cdef int read(self, Rows rows) except -1
    cdef int load(self, idx count, const idx* variable) except -1
    cdef void times(self, const double* v, double* out) noexcept nogil
    cdef void transposed(self, const double* multiplier, double* out) noexcept nogil
    cdef void squares(self, const double* weight, double* out) noexcept nogil
    cdef void times_many(self, idx k, const double* vectors, double* out) noexcept nogil
    cdef bint factor(self, const double* weight, const double* diagonal) except -1
    cdef void solve(self, double* v) noexcept nogil


cdef class DenseEquations(NormalEquations):
    cdef double* whole
    cdef double* part
    cdef double* scaled
    cdef double* triangle


cdef class SparseEquations(NormalEquations):
    # All the columns, and a copy of some. Which of the two are the working set's, and which the
    # factor has room for.
    cdef Rows columns, some, part, analysed
    cdef Cholesky cholesky
    # Woodbury's correction for the long columns.
    cdef idx long_count, long_room
    cdef idx* long_columns
    cdef double* solved
    cdef double* capacitance
    cdef double* mix
    cdef double* damped

    cdef int analyse(self, idx count, const idx* weighted) except -1


cdef NormalEquations equations_for(Rows rows)
cdef void add_gram(idx count, idx k, double sign, double* columns, double* gram) noexcept nogil
cdef void add_weighted_gram(idx count, idx first, const idx* index, double* weight, idx k, double** columns,
                            double sign, double* batch, double* gram) noexcept nogil
