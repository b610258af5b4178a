"""Gram matrices of tall vectors. Each adds to ``gram[i * k + j]``, for j <= i."""

from libc.math cimport sqrt
from scipy.linalg.cython_blas cimport ddot, dsyrk

from pvmin._core.vectors cimport idx

include "tuning.pxi"


cdef void add_gram(idx count, idx k, double sign, double* columns, double* gram) noexcept nogil:
    """Of k vectors of `count` numbers, one after the other."""
    cdef int order = k, depth = count, unit = 1
    cdef idx i, j
    cdef double one = 1
    if count > FEW_VARIABLES * k and k <= 2 * PATIENCE:
        # BLAS would spend longer on packing so few vectors than on their products.
        for i in range(k):
            for j in range(i + 1):
                gram[i * k + j] += sign * ddot(&depth, columns + i * count, &unit, columns + j * count, &unit)
    elif count and k:
        dsyrk(b"U", b"T", &order, &depth, &sign, columns, &depth, &one, gram, &order)


cdef void add_scaled_gram(idx count, const idx* index, double* weight, idx k, double** columns,
                          double sign, double* batch, double* gram) noexcept nogil:
    """Of those entries of the vectors, at most `BATCH`. The weights are overwritten."""
    cdef idx i, at
    for at in range(count):
        weight[at] = sqrt(weight[at])
    for i in range(k):
        for at in range(count):
            batch[i * count + at] = weight[at] * columns[i][index[at]]
    add_gram(count, k, sign, batch, gram)
