from pvmin._core.linalg.vectors cimport idx

cdef enum:
    # So many rows at a time stay in the cache.
    BATCH = 512


cdef void add_gram(idx count, idx k, double sign, double* columns, double* gram) noexcept nogil
cdef void add_weighted_gram(idx count, idx first, const idx* index, double* weight, idx k, double** columns,
                            double sign, double* batch, double* gram) noexcept nogil
