"""Cholesky's factor of a sparse symmetric matrix, plain or signed: analysed once, computed at every step."""

from blas_types cimport blas_int
from cpython.mem cimport PyMem_Free
from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.stdlib cimport qsort
from scipy.linalg.cython_blas cimport dsyrk, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf, dsytrf, dsytrs

from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport fill, idx, indices_of
from pvmin._core.linalg.workspace cimport Workspace, contiguous, resized

# Up to this many rows the factor is dense, and needs no ordering.
cdef const idx FEW_ROWS = 48
# Nor does ordering pay if the columns' products could fill this share of the matrix.
cdef const double FILLED_MATRIX = 0.25
# The dense block begins at the first column of the factor that is this full.
cdef const double FILLED_COLUMN = 0.875
# A sparse column that meets this share of the block's rows updates it faster through BLAS, in panels of so many.
cdef const double CROWDED = 0.25
cdef const idx PANEL = 64
# Sorting a pattern beats scanning its marks if there are this many rows for each entry.
cdef const double ROWS_PER_SORTED = 100
# The rounding of a pivot, at most, as a share of the terms that have cancelled in it.
cdef const double PIVOT_ROUNDING = 4e-15
# A column with more entries would fill the factor.
cdef const idx LONG_COLUMN = 1000


cdef class Cholesky:
    """Left-looking while the factor is sparse; LAPACK takes the block that has filled in.

    The plain factor is that of ``A @ diag(weight) @ A.T``, given by the columns of A. The signed one is
    ``L @ diag(sign) @ L.T``, of a matrix that is given by the columns of its lower triangle. It pivots only within the
    dense block, so the matrix should be nearly quasi-definite (Vanderbei, 1995).
    """

    def __init__(self, idx m, idx positive=-1):
        """With `positive` the factor is signed, and so many first rows are expected to have positive pivots."""
        cdef idx i
        cdef bint is_signed = positive >= 0
        space = self.space = Workspace()
        self.m, self.is_signed, self.positive = m, is_signed, positive
        self.sign, self.terms = space.empty(m), space.empty(m)
        self.place, self.order, self.starts = space.indices(m), space.indices(m), space.indices(m + 1)
        self.cursor, self.waiting = space.indices(m), space.indices(m)
        self.following, self.listed, self.work = space.indices(m), space.indices(m), space.reals(m)
        self.swaps = <blas_int*>space.take(m * is_signed * sizeof(blas_int))
        for i in range(m):
            self.place[i] = self.order[i] = i

    def __dealloc__(self):
        PyMem_Free(self.row)

    cdef int choose_order(self, Rows columns) except -1:
        """For the plain factor."""
        cdef idx j, m = self.m
        cdef double products = 0
        for j in range(columns.m):
            products += (not is_long(columns, j)) * <double>(columns.starts[j + 1] - columns.starts[j]) ** 2
        if m > FEW_ROWS and products < FILLED_MATRIX * m * m:
            from pvmin._core.linalg.ordering import order_rows
            self.use_order(order_rows(columns.compressed(), m, LONG_COLUMN))
        return 0

    cdef int use_order(self, object places) except -1:
        cdef idx i
        places = contiguous(places, True)
        for i in range(self.m):
            self.place[i] = indices_of(places)[i]
            self.order[self.place[i]] = i
        return 0

    cdef int analyse(self, Rows columns, idx count, const idx* chosen) except -1:
        """Find the factor's pattern for the chosen columns, or if NULL for the first `count`. Their
        entries are in the order of elimination.

        A column of the factor joins the given columns that begin in its row, and the factor's own
        that go on there (George and Liu, 1981). The first that is nearly full begins the block.
        """
        cdef idx i, j, k, at, size, m = self.m
        cdef Workspace scratch = Workspace()
        cdef idx* first = scratch.empty_indices(m)
        cdef idx* later = scratch.empty_indices(count)
        cdef idx* mark = scratch.empty_indices(m)
        for i in range(m):
            first[i] = self.waiting[i] = mark[i] = -1
        if m > FEW_ROWS:
            for k in range(count):
                j = chosen[k] if chosen else k
                if columns.starts[j] < columns.starts[j + 1] and (self.is_signed or not is_long(columns, j)):
                    i = columns.column[columns.starts[j]]
                    later[k], first[i] = first[i], k
        self.lead = 0
        while m > FEW_ROWS:
            i = self.lead
            at = self.starts[i]
            if at + m + 1 > self.row_room:
                self.row_room = 2 * (at + m + 1)
                self.row = <idx*>resized(self.row, self.row_room * sizeof(idx))
            self.row[at], mark[i], size, k = i, i, 1, first[i]
            while k >= 0:
                j = chosen[k] if chosen else k
                size = join(columns.column + columns.starts[j], columns.starts[j + 1] - columns.starts[j],
                            self.row + at, size, mark)
                k = later[k]
            j = self.waiting[i]
            while j >= 0:
                size = join(self.row + self.starts[j] + 1, self.starts[j + 1] - self.starts[j] - 1,
                            self.row + at, size, mark)
                j = self.following[j]
            if size >= FILLED_COLUMN * (m - i):
                break
            sort_marked(self.row + at, size, mark, m)
            if size > 1:
                self.following[i], self.waiting[self.row[at + 1]] = self.waiting[self.row[at + 1]], i
            self.lead, self.starts[i + 1] = i + 1, at + size
        size = self.starts[self.lead] + (m - self.lead) * (m - self.lead + PANEL * (self.lead > 0 or self.is_signed))
        if self.store is None or size > self.room:
            self.store, self.room = Workspace(), size
            self.value = self.store.empty(size)
        self.block = self.value + self.starts[self.lead]
        self.panel = self.block + (m - self.lead) * (m - self.lead)
        return 0

    cdef void clear(self) noexcept nogil:
        fill(self.starts[self.lead], 0, self.value)
        fill((self.m - self.lead) * (self.m - self.lead), 0, self.block)

    cdef idx locate(self, idx i, idx j) noexcept nogil:
        """Where in `value` the entry between those places lies; or -1 if the factor has no room for it."""
        cdef idx half, low, high
        i, j = max(i, j), min(i, j)
        if j >= self.lead:
            return self.starts[self.lead] + (j - self.lead) * (self.m - self.lead) + i - self.lead
        low, high = self.starts[j], self.starts[j + 1]
        while high - low > 1:
            half = (low + high) // 2
            low, high = (half, high) if self.row[half] <= i else (low, half)
        return low if self.row[low] == i else -1

    cdef void add_column(self, idx count, const idx* places, const double* values,
                         double weight) noexcept nogil:
        """Add a column's outer product. Its places ascend."""
        cdef idx p, q, i, low, high, half, lead = self.lead, size = self.m - lead
        cdef double factor
        for p in range(count):
            i, factor = places[p], weight * values[p]
            if i >= lead:
                for q in range(p, count):
                    self.block[(i - lead) * size + places[q] - lead] += factor * values[q]
                continue
            low, high = self.starts[i], self.starts[i + 1]
            self.value[low] += factor * values[p]
            for q in range(p + 1, count):
                # The entry is exactly this far from the end if the column is full from there on.
                half = high - (self.m - places[q])
                if half > low and self.row[half] == places[q]:
                    low = half
                while self.row[low] < places[q]:
                    half = (high - low) // 4
                    low += half if half > 1 and self.row[low + half] <= places[q] else 1
                self.value[low] += factor * values[q]

    cdef bint factor(self, const double* diagonal) noexcept nogil:
        """Factor the sum of the entries and a diagonal. Say whether it is definite; or if signed, regular."""
        cdef idx i, j, k, at, later, lead = self.lead
        cdef blas_int size = self.m - lead, info = 0
        cdef double pivot
        self.negative = 0
        fill(self.m, 0, self.terms)
        for j in range(lead):
            self.waiting[j] = -1
        for j in range(lead):
            for at in range(self.starts[j], self.starts[j + 1]):
                self.work[self.row[at]] = self.value[at]
            k = self.waiting[j]
            while k >= 0:
                later, pivot = self.following[k], self.sign[k] * self.value[self.cursor[k]]
                if pivot != 0:
                    for at in range(self.cursor[k], self.starts[k + 1]):
                        self.work[self.row[at]] -= pivot * self.value[at]
                self.cursor[k] += 1
                if self.cursor[k] < self.starts[k + 1] and self.row[self.cursor[k]] < lead:
                    i = self.row[self.cursor[k]]
                    self.following[k], self.waiting[i] = self.waiting[i], k
                k = later
            pivot = self.work[j] + diagonal[j] + self.guard(j)
            if not (0 < fabs(pivot) < INFINITY if self.is_signed else pivot > 0):
                return False
            self.sign[j], self.value[self.starts[j]] = copysign(1, pivot), sqrt(fabs(pivot))
            self.negative += pivot < 0
            pivot = self.sign[j] / self.value[self.starts[j]]
            for at in range(self.starts[j] + 1, self.starts[j + 1]):
                self.value[at] = pivot * self.work[self.row[at]]
            if self.is_signed:
                for at in range(self.starts[j] + 1, self.starts[j + 1]):
                    self.terms[self.row[at]] += self.value[at] * self.value[at]
            self.cursor[j] = self.starts[j] + 1
            if self.cursor[j] < self.starts[j + 1] and self.row[self.cursor[j]] < lead:
                i = self.row[self.cursor[j]]
                self.following[j], self.waiting[i] = self.waiting[i], j
        if size == 0:
            return True
        self.update_block(1)
        if self.negative:
            self.update_block(-1)
        for i in range(size):
            self.block[i * (size + 1)] += diagonal[lead + i] + self.guard(lead + i)
        if self.is_signed:
            k = factor_indefinite(size, self.block, self.swaps, self.panel, PANEL * size)
            self.negative += k
            return k >= 0
        dpotrf(b"L", &size, self.block, &size, &info)
        return info == 0

    cdef double guard(self, idx j) noexcept nogil:
        """What keeps rounding from turning a signed pivot's sign."""
        return PIVOT_ROUNDING * self.terms[j] * (1 if self.order[j] < self.positive else -1)

    cdef void update_block(self, double sign) noexcept nogil:
        """Subtract the products of the sparse columns of that sign: crowded ones in panels, the others one by one."""
        cdef idx j, p, q, at, count, lead = self.lead
        cdef blas_int size = self.m - lead, held = 0
        cdef double one = 1, minus = -sign
        cdef double* out
        for j in range(lead):
            count = 0
            if self.sign[j] == sign:
                for at in range(self.cursor[j], self.starts[j + 1]):
                    self.listed[count], self.work[count] = self.row[at] - lead, self.value[at]
                    count += self.value[at] != 0
            if count > CROWDED * size:
                out = self.panel + held * size
                fill(size, 0, out)
                for p in range(count):
                    out[self.listed[p]] = self.work[p]
                held += 1
            else:
                for p in range(count):
                    out = self.block + self.listed[p] * size
                    for q in range(p, count):
                        out[self.listed[q]] -= sign * self.work[p] * self.work[q]
            if held == PANEL or (held and j == lead - 1):
                dsyrk(b"L", b"N", &size, &held, &minus, self.panel, &size, &one, self.block, &size)
                held = 0

    cdef void solve(self, double* v) noexcept nogil:
        """In place, and in the order of elimination."""
        cdef idx j, at
        cdef blas_int size = self.m - self.lead, one = 1, info
        cdef double total
        for j in range(self.lead):
            total = v[j] = v[j] / self.value[self.starts[j]]
            for at in range(self.starts[j] + 1, self.starts[j + 1]):
                v[self.row[at]] -= total * self.value[at]
        if size and self.is_signed:
            dsytrs(b"L", &size, &one, self.block, &size, self.swaps, v + self.lead, &size, &info)
        elif size:
            dtrsv(b"L", b"N", b"N", &size, self.block, &size, v + self.lead, &one)
            dtrsv(b"L", b"T", b"N", &size, self.block, &size, v + self.lead, &one)
        for j in range(self.lead - 1, -1, -1):
            total = self.sign[j] * v[j]
            for at in range(self.starts[j] + 1, self.starts[j + 1]):
                total -= self.value[at] * v[self.row[at]]
            v[j] = total / self.value[self.starts[j]]


cdef idx factor_indefinite(blas_int size, double* matrix, blas_int* swaps, double* work, blas_int room) noexcept nogil:
    """Bunch and Kaufman's factor of a dense lower triangle. Count its negative eigenvalues; -1 if it is singular."""
    cdef blas_int info = 0
    cdef idx i = 0, negative = 0
    dsytrf(b"L", &size, matrix, &size, swaps, work, &room, &info)
    while i < size:
        # A pivot of two rows has one eigenvalue of each sign.
        negative += swaps[i] < 0 or matrix[i * (size + 1)] < 0
        i += 2 if swaps[i] < 0 else 1
    return -1 if info else negative


cdef inline idx join(const idx* rows, idx count, idx* pattern, idx size, idx* mark) noexcept:
    """Add the rows but the first to a pattern, whose own are marked with that one. Return its new size."""
    cdef idx k, row, first = rows[0]
    for k in range(1, count):
        row = pattern[size] = rows[k]
        size += mark[row] != first
        mark[row] = first
    return size


cdef void sort_marked(idx* pattern, idx size, const idx* mark, idx m) noexcept:
    cdef idx k = 1, first = pattern[0], row = first
    if ROWS_PER_SORTED * size < m - first:
        qsort(pattern, size, sizeof(idx), compare)
        return
    while k < size:
        row += 1
        pattern[k] = row
        k += mark[row] == first


cdef int compare(const void* a, const void* b) noexcept nogil:
    return ((<const idx*>a)[0] > (<const idx*>b)[0]) - ((<const idx*>a)[0] < (<const idx*>b)[0])


cdef bint is_long(Rows columns, idx j) noexcept nogil:
    """Whether a column would fill the factor, and is left out of it."""
    return columns.starts[j + 1] - columns.starts[j] > LONG_COLUMN
