"""Gram matrices of tall vectors. Each adds to ``gram[i * k + j]``, for j <= i."""

from blas_types cimport blas_int
from libc.math cimport sqrt
from scipy.linalg.cython_blas cimport ddot, dsyrk

from pvmin._core.linalg.vectors cimport idx

include "../tuning.pxi"


cdef void add_gram(idx count, idx k, double sign, double* columns, double* gram) noexcept nogil:
    """Of k vectors of `count` numbers, one after the other."""
    cdef blas_int order = k, depth = count, unit = 1
    cdef idx i, j
    cdef double one = 1
    if count > FEW_VARIABLES * k and k <= 2 * PATIENCE:
        # BLAS would spend longer on packing so few vectors than on their products.
        for i in range(k):
            for j in range(i + 1):
                gram[i * k + j] += sign * ddot(&depth, columns + i * count, &unit, columns + j * count, &unit)
    elif count and k:
        dsyrk(b"U", b"T", &order, &depth, &sign, columns, &depth, &one, gram, &order)


cdef void add_weighted_gram(idx count, idx first, const idx* index, double* weight, idx k, double** columns,
                            double sign, double* batch, double* gram) noexcept nogil:
    """Of at most `BATCH` entries of the vectors: the indexed ones, or those from `first` on. The
    weights are overwritten."""
    cdef blas_int depth = count, unit = 1
    cdef idx i, j, at
    cdef double* column
    cdef bint is_direct = index == NULL and k <= 2 * PATIENCE
    for at in range(0 if is_direct else count):
        weight[at] = sqrt(weight[at])
    for i in range(k):
        column = columns[i] + first
        if index:
            for at in range(count):
                batch[i * count + at] = weight[at] * column[index[at]]
        else:
            for at in range(count):
                batch[i * count + at] = weight[at] * column[at]
        for j in range(i + 1 if is_direct else 0):
            gram[i * k + j] += sign * ddot(&depth, batch + i * count, &unit, columns[j] + first, &unit)
    if not is_direct:
        add_gram(count, k, sign, batch, gram)
