"""Sparse rows that can be added, replaced and dropped between steps, and reading them from a matrix."""

cimport numpy as cnp
from blas_types cimport blas_int
from cpython.mem cimport PyMem_Free
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dasum, ddot

from pvmin._core.linalg.vectors cimport absolute_dot, axpy, copy, dot, flag, idx, indices_of, reals_of
from pvmin._core.linalg.workspace cimport (
    Workspace, contiguous, new_array, new_indices, record, resized, to_array, to_indices,
)

from pvmin._problem import Compressed

cnp.import_array()

# Under this many entries, a plain loop beats a vectorised one.
cdef const idx SHORT = 8
# Beyond this many equal entries, BLAS is faster still.
cdef const idx BLAS_RUN = 100
# A long row is summed in runs of so many entries, adjacent or scattered, which keeps it accurate.
cdef const idx ADJACENT_RUN = 1024, SCATTERED_RUN = 256


cdef class Rows:
    """Compressed rows with sorted columns. To drop the last rows, lower `m`."""

    def __init__(self, idx n):
        self.n = n
        self.reserve(1, 1)
        self.starts[0] = 0

    def __dealloc__(self):
        PyMem_Free(self.starts)
        # Borrowed entries have no room. `lender` cannot tell, since the collector may have cleared it.
        if self.entry_room:
            PyMem_Free(self.column)
            PyMem_Free(self.value)
        PyMem_Free(self.below)
        PyMem_Free(self.above)
        PyMem_Free(self.rounding)
        PyMem_Free(self.penalty)
        PyMem_Free(self.multiplier)
        PyMem_Free(self.origin)

    cdef int reserve(self, idx rows, idx entries) except -1:
        cdef idx i
        if rows > self.row_room:
            rows = max(rows, 2 * self.row_room)
            self.starts = <idx*>resized(self.starts, (rows + 1) * sizeof(idx))
            self.origin = <idx*>resized(self.origin, rows * sizeof(idx))
            self.below = <double*>resized(self.below, rows * sizeof(double))
            self.above = <double*>resized(self.above, rows * sizeof(double))
            self.rounding = <double*>resized(self.rounding, rows * sizeof(double))
            self.penalty = <double*>resized(self.penalty, rows * sizeof(double))
            self.multiplier = <double*>resized(self.multiplier, rows * sizeof(double))
            for i in range(self.row_room, rows):
                self.below[i] = self.above[i] = self.rounding[i] = self.multiplier[i] = 0
            self.row_room = rows
        if self.lender is not None:
            column, value = self.lender
            self.lender, self.column, self.value = None, NULL, NULL
            self.reserve(0, max(entries, self.starts[self.m], 1))
            memcpy(self.column, indices_of(column), self.starts[self.m] * sizeof(idx))
            copy(self.starts[self.m], reals_of(value), self.value)
        if entries > self.entry_room:
            entries = max(entries, 2 * self.entry_room)
            self.column = <idx*>resized(self.column, entries * sizeof(idx))
            self.value = <double*>resized(self.value, entries * sizeof(double))
            self.entry_room = entries
        return 0

    cdef void borrow(self, object column, object value) noexcept:
        """Use those arrays, which hold the same entries, in place of copies. Any `reserve` ends the loan."""
        PyMem_Free(self.column)
        PyMem_Free(self.value)
        self.column, self.value = indices_of(column), reals_of(value)
        self.lender, self.entry_room = (column, value), 0

    cdef int add(self, idx count, const idx* column, const double* value, idx origin) except -1:
        """A row that replaces a dropped one starts from that one's multiplier."""
        cdef idx at = self.starts[self.m]
        self.reserve(self.m + 1, at + count)
        if count:
            memcpy(self.column + at, column, count * sizeof(idx))
            copy(count, value, self.value + at)
        self.origin[self.m], self.penalty[self.m], self.is_constant = origin, INFINITY, False
        self.m += 1
        self.starts[self.m] = at + count
        return 0

    cdef int add_dense(self, const double* value, idx origin) except -1:
        cdef idx j, at = self.starts[self.m]
        self.reserve(self.m + 1, at + self.n)
        self.add(0, NULL, NULL, origin)
        for j in range(self.n):
            self.column[at], self.value[at] = j, value[j]
            at += value[j] != 0
        self.starts[self.m] = at
        return 0

    cdef int add_from(self, Rows other, idx i, idx origin) except -1:
        cdef idx at = other.starts[i]
        return self.add(other.starts[i + 1] - at, other.column + at, other.value + at, origin)

    cdef double times(self, idx i, const double* x) noexcept nogil:
        cdef idx k, first = self.starts[i], last = self.starts[i + 1]
        cdef double total = 0
        if last > first and self.column[last - 1] - self.column[first] == last - first - 1:
            return dot(last - first, self.value + first, x + self.column[first])
        for k in range(first, last):
            total += self.value[k] * x[self.column[k]]
        return total

    cdef double measure(self, idx i, const double* x, double* terms) noexcept nogil:
        """Row i times x, and the size of its terms."""
        cdef idx k
        cdef double term, total = 0, size = 0
        if self.starts[i + 1] - self.starts[i] >= SHORT:
            return self.measure_long(i, x, terms)
        for k in range(self.starts[i], self.starts[i + 1]):
            term = self.value[0 if self.is_constant else k] * x[self.column[k]]
            total, size = total + term, size + fabs(term)
        terms[0] = size
        return total

    cdef void measure_first(self, idx m, const double* x, double* values, double* terms) noexcept nogil:
        cdef idx i
        for i in range(m):
            values[i] = self.measure(i, x, terms + i)

    cdef double measure_long(self, idx i, const double* x, double* terms) noexcept nogil:
        cdef idx k = self.starts[i], last = self.starts[i + 1], end, shift = self.column[k] - k
        cdef double total = 0, size = 0, first, second, part, other, part_size, other_size
        cdef blas_int run, unit = 1
        if self.column[last - 1] - shift == last - 1:
            while k < last:
                end = min(last, k + ADJACENT_RUN)
                if self.is_constant and end - k > BLAS_RUN:
                    run = end - k
                    total += ddot(&run, self.value, &unit, <double*>x + k + shift, &unit)
                    size += fabs(self.value[0]) * dasum(&run, <double*>x + k + shift, &unit)
                else:
                    total += dot(end - k, self.value + k, x + k + shift)
                    size += absolute_dot(end - k, self.value + k, x + k + shift)
                k = end
        while k < last:
            end = min(last, k + SCATTERED_RUN)
            part = other = part_size = other_size = 0
            while k + 2 <= end:
                first = self.value[k] * x[self.column[k]]
                second = self.value[k + 1] * x[self.column[k + 1]]
                part += first
                other += second
                part_size += fabs(first)
                other_size += fabs(second)
                k += 2
            if k < end:
                first = self.value[k] * x[self.column[k]]
                part += first
                part_size += fabs(first)
                k += 1
            total += part + other
            size += part_size + other_size
        terms[0] = size
        return total

    cdef void accumulate(self, idx i, double factor, double* out) noexcept nogil:
        cdef idx k, first = self.starts[i], last = self.starts[i + 1]
        if last - first >= SHORT and self.column[last - 1] - self.column[first] == last - first - 1:
            axpy(last - first, factor, self.value + first, out + self.column[first])
            return
        for k in range(first, last):
            out[self.column[k]] += factor * self.value[0 if self.is_constant else k]

    cdef void subtract(self, const double* v, const double* multiplier, double* out) noexcept nogil:
        """``out = v - multiplier @ rows``."""
        cdef idx i, j
        cdef bint is_full = self.m and self.starts[1] == self.n, is_constant = self.is_constant
        cdef double first = multiplier[0] if is_full else 0, product = first * self.value[0] if is_full else 0
        if is_full:
            for j in range(self.n):
                out[j] = v[j] - (product if is_constant else first * self.value[j])
        else:
            copy(self.n, v, out)
        for i in range(is_full, self.m):
            if multiplier[i] != 0:
                self.accumulate(i, -multiplier[i], out)

    cdef bint is_disjoint(self) except -1:
        """Whether no variable is in two rows."""
        if self.m <= 1 or self.starts[self.m] > self.n:
            return self.m <= 1
        cdef Workspace space = Workspace()
        cdef flag* seen = space.flags(self.n)
        cdef idx k
        for k in range(self.starts[self.m]):
            if seen[self.column[k]]:
                return False
            seen[self.column[k]] = True
        return True

    cdef int transpose(self, const idx* order, Rows columns) except -1:
        """Store the rows by columns, renumbered so that row ``order[i]`` becomes i."""
        cdef idx i, j, k, row, n = self.n
        columns.starts = <idx*>resized(columns.starts, (n + 2) * sizeof(idx))
        columns.reserve(0, self.starts[self.m])
        columns.m = n
        for j in range(n + 2):
            columns.starts[j] = 0
        for k in range(self.starts[self.m]):
            columns.starts[self.column[k] + 2] += 1
        for j in range(n):
            columns.starts[j + 2] += columns.starts[j + 1]
        for i in range(self.m):
            row = order[i] if order else i
            for k in range(self.starts[row], self.starts[row + 1]):
                j = columns.starts[self.column[k] + 1]
                columns.starts[self.column[k] + 1] = j + 1
                columns.column[j], columns.value[j] = i, self.value[k]
        return 0

    cdef object compressed(self):
        cdef idx count = self.starts[self.m]
        return record(Compressed, (
            to_indices(self.m + 1, self.starts), to_indices(count, self.column), to_array(count, self.value),
        ))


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
