"""Reading a dense or sparse matrix into `Compressed` rows."""

cimport numpy as cnp

from pvmin._core.linalg.vectors cimport idx, indices_of, reals_of
from pvmin._core.linalg.workspace cimport contiguous, new_array, new_indices, record, to_array, to_indices

from pvmin._problem import Compressed

cnp.import_array()


cpdef object compress(object matrix):
    """The nonzeros, in arrays of their own. SciPy does not check all indices; this raises `IndexError`."""
    return compress_dense(contiguous(matrix)) if cnp.PyArray_Check(matrix) else compress_sparse(matrix.tocsr(), False)


cpdef object compress_returned(str name, object matrix):
    """A sparse matrix from the user's function of that name. It keeps the zeros that it stores, and so its pattern."""
    rows = matrix.tocsr()
    if rows.dtype.kind == "c":
        if rows.data.imag.any():
            raise ValueError(f"{name} returned a complex matrix; expected real numbers.")
        rows = rows.real
    try:
        return compress_sparse(rows, True)
    except IndexError as error:
        raise ValueError(f"{name} returned {error}; its check_format() says which.") from None


cdef object compress_sparse(object rows, bint keeps_zeros):
    compressed = copy_if_canonical(rows, keeps_zeros)
    if compressed is None:
        rows = rows.astype(float, copy=True)
        rows.has_canonical_format = rows.has_sorted_indices = False
        rows.sum_duplicates()
        if not keeps_zeros:
            rows.eliminate_zeros()
        compressed = copy_if_canonical(rows, keeps_zeros)
    return compressed


cdef object compress_dense(cnp.ndarray matrix):
    cdef idx i, j, count = 0, m = cnp.PyArray_DIM(matrix, 0), n = cnp.PyArray_DIM(matrix, 1)
    cdef double* entry = reals_of(matrix)
    for j in range(m * n):
        count += entry[j] != 0
    starts, column, value = new_indices(m + 1), new_indices(count), new_array(count)
    count = indices_of(starts)[0] = 0
    for i in range(m):
        for j in range(n):
            if entry[i * n + j] != 0:
                indices_of(column)[count], reals_of(value)[count] = j, entry[i * n + j]
                count += 1
        indices_of(starts)[i + 1] = count
    return record(Compressed, (starts, column, value))


cdef object copy_if_canonical(object rows, bint keeps_zeros):
    """None if an entry is repeated, out of order, or a 0 that is not to be kept."""
    indptr, indices, data = rows.indptr, rows.indices, contiguous(rows.data)
    cdef idx i, k, m, n
    m, n = rows.shape
    if len(indptr) != m + 1:
        raise malformed()
    starts = widened(indptr, len(indptr))
    cdef idx* start = indices_of(starts)
    cdef idx count = start[m]
    cdef bint is_sound = start[0] == 0 and count <= min(len(indices), len(data)), is_canonical = True
    for i in range(m):
        is_sound &= start[i] <= start[i + 1]
    if not is_sound:
        raise malformed()
    column, value = widened(indices, count), to_array(count, reals_of(data))
    cdef idx* place = indices_of(column)
    for k in range(count):
        if not 0 <= place[k] < n:
            raise malformed()
        is_canonical &= keeps_zeros or reals_of(value)[k] != 0
    for i in range(m):
        for k in range(start[i] + 1, start[i + 1]):
            is_canonical &= place[k - 1] < place[k]
    return record(Compressed, (starts, column, value)) if is_canonical else None


cdef object malformed():
    return IndexError("sparse indices that do not fit its shape")


cdef object widened(cnp.ndarray indices, idx count):
    """A copy of the first entries. SciPy's usual 32 bits take less time here than in a cast."""
    cdef idx k
    if cnp.PyArray_TYPE(indices) != cnp.NPY_INT32 or not cnp.PyArray_ISCARRAY_RO(indices):
        indices = contiguous(indices, True)
        return to_indices(count, indices_of(indices))
    wide = new_indices(count)
    cdef idx* out = indices_of(wide)
    cdef cnp.int32_t* narrow = <cnp.int32_t*>cnp.PyArray_DATA(indices)
    for k in range(count):
        out[k] = narrow[k]
    return wide
