"""Weighted Gram matrices: the normal equations of overlapping rows, dense or sparse, and those of tall vectors."""

from blas_types cimport blas_int
from libc.math cimport sqrt
from scipy.linalg.cython_blas cimport ddot, dgemm, dgemv, dsyrk
from scipy.linalg.cython_lapack cimport dpotrf, dpotrs

from pvmin._core.linalg.cholesky cimport Cholesky, is_long
from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport axpy, copy, fill, idx
from pvmin._core.linalg.workspace cimport Workspace, resized

# Above this share of nonzeros, dense algebra is faster.
cdef const double FILLED = 0.25
# Rows that outnumber the variables are held dense only up to this many.
cdef const idx MOST_DENSE_ROWS = 1000
# Once this share of a set of columns has weight, the factor gets room for the whole set.
cdef const double WEIGHTED_SHARE = 0.25
# The share of a long column's squares that stays on the diagonal. Without it, a row may have nothing left.
cdef const double LONG_DAMPING = 1e-9


cdef NormalEquations equations_for(Rows rows):
    cdef NormalEquations equations
    if rows.starts[rows.m] > FILLED * rows.m * rows.n and rows.m <= max(rows.n, MOST_DENSE_ROWS):
        equations = DenseEquations()
    else:
        equations = SparseEquations()
    equations.m, equations.space = rows.m, Workspace()
    equations.read(rows)
    return equations


cdef class NormalEquations:
    cdef int read(self, Rows rows) except -1:
        """Take the rows' values. After the first time, their pattern must be the same."""
        raise NotImplementedError

    cdef int load(self, idx count, const idx* variable) except -1:
        """Restrict all that follows to those variables."""
        raise NotImplementedError

    cdef void times(self, const double* v, double* out) noexcept nogil:
        pass

    cdef void transposed(self, const double* multiplier, double* out) noexcept nogil:
        pass

    cdef void squares(self, const double* weight, double* out) noexcept nogil:
        """The diagonal of ``A @ diag(weight) @ A.T``."""

    cdef void times_many(self, idx k, const double* vectors, double* out) noexcept nogil:
        """`times` for k vectors that lie one after the other."""
        cdef idx i
        for i in range(k):
            self.times(vectors + i * self.count, out + i * self.m)

    cdef bint factor(self, const double* weight, const double* diagonal) except -1:
        """Factor ``A @ diag(weight) @ A.T + diag(diagonal)``. Say whether it is definite."""
        raise NotImplementedError

    cdef void solve(self, double* v) noexcept nogil:
        pass


cdef class DenseEquations(NormalEquations):
    cdef int read(self, Rows rows) except -1:
        cdef idx i, k, m = self.m
        if self.whole == NULL:
            self.whole, self.part = self.space.reals(rows.n * m), self.space.reals(rows.n * m)
            self.scaled, self.triangle = self.space.reals(min(BATCH, rows.n) * m), self.space.reals(m * m)
            self.place = self.space.indices(m)
        for i in range(m):
            self.place[i] = i
            for k in range(rows.starts[i], rows.starts[i + 1]):
                self.whole[rows.column[k] * m + i] = rows.value[k]
        return 0

    cdef int load(self, idx count, const idx* variable) except -1:
        cdef idx k
        self.count = count
        for k in range(count):
            copy(self.m, self.whole + variable[k] * self.m, self.part + k * self.m)
        return 0

    cdef void times(self, const double* v, double* out) noexcept nogil:
        cdef blas_int m = self.m, count = self.count, unit = 1
        cdef double one = 1
        fill(m, 0, out)
        dgemv(b"N", &m, &count, &one, self.part, &m, <double*>v, &unit, &one, out, &unit)

    cdef void transposed(self, const double* multiplier, double* out) noexcept nogil:
        cdef blas_int m = self.m, count = self.count, unit = 1
        cdef double one = 1, zero = 0
        dgemv(b"T", &m, &count, &one, self.part, &m, <double*>multiplier, &unit, &zero, out, &unit)

    cdef void squares(self, const double* weight, double* out) noexcept nogil:
        cdef idx i, k, m = self.m
        fill(m, 0, out)
        for k in range(self.count):
            for i in range(m):
                out[i] += weight[k] * self.part[k * m + i] * self.part[k * m + i]

    cdef void times_many(self, idx k, const double* vectors, double* out) noexcept nogil:
        cdef blas_int m = self.m, count = self.count, order = k
        cdef double one = 1, zero = 0
        fill(m * k, 0, out)
        if count and k:
            dgemm(b"N", b"N", &m, &order, &count, &one, self.part, &m, <double*>vectors, &count, &zero, out, &m)

    cdef bint factor(self, const double* weight, const double* diagonal) except -1:
        cdef idx i, k
        cdef blas_int m = self.m, info = 0, held = 0
        cdef double root, one = 1
        with nogil:
            fill(self.m * self.m, 0, self.triangle)
            for k in range(self.count):
                if weight[k] > 0:
                    root = sqrt(weight[k])
                    for i in range(m):
                        self.scaled[held * m + i] = root * self.part[k * m + i]
                    held += 1
                if held == BATCH or held and k == self.count - 1:
                    dsyrk(b"U", b"N", &m, &held, &one, self.scaled, &m, &one, self.triangle, &m)
                    held = 0
            for i in range(m):
                self.triangle[i * (m + 1)] += diagonal[i]
            dpotrf(b"U", &m, self.triangle, &m, &info)
        return info == 0

    cdef void solve(self, double* v) noexcept nogil:
        cdef blas_int m = self.m, one = 1, info
        dpotrs(b"U", &m, &one, self.triangle, &m, v, &m, &info)


cdef class SparseEquations(NormalEquations):
    """Columns so long that they would fill the factor are set apart, by Woodbury's identity."""

    cdef int read(self, Rows rows) except -1:
        cdef idx j, m = self.m
        if self.cholesky is None:
            self.columns, self.some, self.cholesky = Rows(m), Rows(m), Cholesky(m)
            rows.transpose(NULL, self.columns)
            for j in range(rows.n):
                self.long_room += is_long(self.columns, j)
            self.cholesky.choose_order(self.columns)
            self.place, self.damped = self.cholesky.place, self.space.reals(m)
            self.long_columns = self.space.indices(self.long_room)
            self.solved, self.mix = self.space.reals(self.long_room * m), self.space.reals(self.long_room)
            self.capacitance = self.space.reals(self.long_room * self.long_room)
            for j in range(m):
                if self.place[j] != j:
                    break
            else:
                return 0
        return rows.transpose(self.cholesky.order, self.columns)

    cdef int load(self, idx count, const idx* variable) except -1:
        cdef Rows part = self.some, columns = self.columns
        cdef idx k, source, at = 0
        cdef bint is_all = count == columns.m
        if is_all:
            for k in range(count):
                is_all &= variable[k] == k
        self.count, self.part = count, columns if is_all else part
        if is_all:
            return 0
        part.m = count
        part.starts = <idx*>resized(part.starts, (count + 1) * sizeof(idx))
        part.reserve(0, columns.starts[columns.m])
        for k in range(count):
            for source in range(columns.starts[variable[k]], columns.starts[variable[k] + 1]):
                part.column[at], part.value[at] = columns.column[source], columns.value[source]
                at += 1
            part.starts[k + 1] = at
        self.analysed = None if self.analysed is part else self.analysed
        return 0

    cdef int analyse(self, idx count, const idx* weighted) except -1:
        """Give the factor room for the columns that have weight. Room for more lasts longer, and is
        taken if they would fill it."""
        cdef Rows chosen = self.columns if count >= WEIGHTED_SHARE * self.columns.m else self.part
        if count < WEIGHTED_SHARE * self.count:
            self.cholesky.analyse(self.part, count, weighted)
            chosen = None
        elif chosen is not self.analysed:
            self.cholesky.analyse(chosen, chosen.m, NULL)
        self.analysed = chosen
        return 0

    cdef void times(self, const double* v, double* out) noexcept nogil:
        cdef idx j, k
        cdef idx* starts = self.part.starts
        cdef idx* row = self.part.column
        cdef double* value = self.part.value
        cdef double* sums = out
        cdef double* others = self.damped
        cdef double own
        fill(self.m, 0, sums)
        fill(self.m, 0, others)
        # Neighbouring columns often share a row. In two sums, neither waits for the other.
        for j in range(self.count):
            own = v[j]
            for k in range(starts[j], starts[j + 1]):
                sums[row[k]] += value[k] * own
            sums, others = others, sums
        axpy(self.m, 1, self.damped, out)

    cdef void transposed(self, const double* multiplier, double* out) noexcept nogil:
        cdef idx j, k
        cdef idx* starts = self.part.starts
        cdef double total
        for j in range(self.count):
            total = 0
            for k in range(starts[j], starts[j + 1]):
                total += self.part.value[k] * multiplier[self.part.column[k]]
            out[j] = total

    cdef void squares(self, const double* weight, double* out) noexcept nogil:
        cdef idx j, k
        fill(self.m, 0, out)
        for j in range(self.count):
            for k in range(self.part.starts[j], self.part.starts[j + 1]):
                out[self.part.column[k]] += weight[j] * self.part.value[k] * self.part.value[k]

    cdef bint factor(self, const double* weight, const double* diagonal) except -1:
        cdef Workspace scratch = Workspace()
        cdef idx* weighted = scratch.empty_indices(self.count)
        cdef idx i, j, k, at, used = 0, m = self.m
        cdef blas_int count = 0, info = 0
        for j in range(self.count):
            weighted[used] = j
            used += weight[j] > 0
        self.analyse(used, weighted)
        with nogil:
            self.cholesky.clear()
            copy(m, diagonal, self.damped)
            for k in range(used):
                j = weighted[k]
                if self.long_room and is_long(self.part, j):
                    self.long_columns[count] = j
                    count += 1
                    for at in range(self.part.starts[j], self.part.starts[j + 1]):
                        self.damped[self.part.column[at]] += (
                            LONG_DAMPING * weight[j] * self.part.value[at] * self.part.value[at]
                        )
                else:
                    at = self.part.starts[j]
                    self.cholesky.add_column(self.part.starts[j + 1] - at, self.part.column + at,
                                             self.part.value + at, weight[j])
            self.long_count, info = count, not self.cholesky.factor(self.damped)
            if count and info == 0:
                fill(count * m, 0, self.solved)
                for i in range(count):
                    self.part.accumulate(self.long_columns[i], 1, self.solved + i * m)
                    self.cholesky.solve(self.solved + i * m)
                    for j in range(i + 1):
                        self.capacitance[i * count + j] = self.part.times(
                            self.long_columns[j], self.solved + i * m
                        )
                    self.capacitance[i * (count + 1)] += 1 / weight[self.long_columns[i]]
                dpotrf(b"U", &count, self.capacitance, &count, &info)
        return info == 0

    cdef void solve(self, double* v) noexcept nogil:
        cdef idx i
        cdef blas_int count = self.long_count, one = 1, info
        self.cholesky.solve(v)
        if count:
            for i in range(count):
                self.mix[i] = self.part.times(self.long_columns[i], v)
            dpotrs(b"U", &count, &one, self.capacitance, &count, self.mix, &count, &info)
            for i in range(count):
                axpy(self.m, -self.mix[i], self.solved + i * self.m, v)


# BLAS would spend longer on packing so few vectors, with so many entries for each vector, than on their products.
cdef const idx FEW_VECTORS = 8, TALL = 32


cdef void add_gram(idx count, idx k, double sign, double* columns, double* gram) noexcept nogil:
    """Of k vectors of `count` numbers, one after the other. It adds to ``gram[i * k + j]``, for j <= i."""
    cdef blas_int order = k, depth = count, unit = 1
    cdef idx i, j
    cdef double one = 1
    if count > TALL * k and k <= FEW_VECTORS:
        for i in range(k):
            for j in range(i + 1):
                gram[i * k + j] += sign * ddot(&depth, columns + i * count, &unit, columns + j * count, &unit)
    elif count and k:
        dsyrk(b"U", b"T", &order, &depth, &sign, columns, &depth, &one, gram, &order)


cdef void add_weighted_gram(idx count, idx first, const idx* index, double* weight, idx k, double** columns,
                            double sign, double* batch, double* gram) noexcept nogil:
    """Likewise, of at most `BATCH` entries of the vectors: the indexed ones, or those from `first` on. The
    weights are overwritten."""
    cdef blas_int depth = count, unit = 1
    cdef idx i, j, at
    cdef double* column
    cdef bint is_direct = index == NULL and k <= FEW_VECTORS
    if not is_direct:
        for at in range(count):
            weight[at] = sqrt(weight[at])
    for i in range(k):
        column = columns[i] + first
        if index:
            for at in range(count):
                batch[i * count + at] = weight[at] * column[index[at]]
        else:
            for at in range(count):
                batch[i * count + at] = weight[at] * column[at]
        if is_direct:
            for j in range(i + 1):
                gram[i * k + j] += sign * ddot(&depth, batch + i * count, &unit, columns[j] + first, &unit)
    if not is_direct:
        add_gram(count, k, sign, batch, gram)
