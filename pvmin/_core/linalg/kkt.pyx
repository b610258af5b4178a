"""The saddle-point system of a Newton step, by a signed Cholesky factor on a fixed pattern:

    [ H + diag(D)    A.T      ]
    [ A              -diag(E) ]

H is sparse, plus a border of low rank. An infinite entry of D or E takes its variable or row out of the system.
"""

from blas_types cimport blas_int
from libc.math cimport INFINITY, fabs, sqrt
from scipy.linalg.cython_lapack cimport dsytrs

from pvmin._core.limits cimport Limits
from pvmin._core.linalg.cholesky cimport Cholesky, factor_indefinite
from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport axpy, copy, dot, fill, idx, indices_of, larger, reals_of, scale
from pvmin._core.linalg.workspace cimport Workspace, contiguous, to_indices

import numpy as np

from pvmin._core.linalg.ordering import minimum_degree

# Added to the pivots of the scaled matrix, the variables' and the rows', so that any order of elimination will do.
# Refinement takes both out again.
cdef const double PRIMAL_REGULARIZATION = 1e-7, DUAL_REGULARIZATION = 1e-10
# This stays, and keeps the multipliers of dependent rows bounded. It makes a row miss by about its rounding.
cdef const double STABILIZATION = 1e-19
# A variable with no curvature is scaled as if it had this share of the typical one.
cdef const double SOFTEST = 1e-2
# Refinement mostly takes two or three steps. One that leaves more than this share of the residual has stagnated.
cdef const idx REFINEMENTS = 12
cdef const double STAGNANT = 0.9


cdef class KKT:
    def __init__(self, idx n, idx m, Limits limits):
        space = self.space = Workspace()
        self.n, self.size, self.limits, self.room = n, n + m, limits, -1
        self.own, self.scale, self.pivot, self.work = (
            space.empty(n), space.empty(n + m), space.empty(n + m), space.empty(n + m)
        )
        self.directions, self.products = space.empty(REFINEMENTS * (n + m)), space.empty((REFINEMENTS + 1) * (n + m))

    cdef int load(self, Rows rows, object hessian) except -1:
        """Copy A, and H: a `SparseModel`, or None for 0. A new entry may call for a new order."""
        cdef idx i, k, before = self.count, count = rows.starts[rows.m]
        cdef idx* starts
        cdef idx* column
        cdef double* value
        cdef bint is_same = self.cholesky is not None
        terms = [] if hessian is None else hessian.terms
        for term in terms:
            count += len(term.value)
        if count > self.room:
            space = self.entry_space = Workspace()
            self.room, is_same = count, False
            self.row, self.column, self.slot = space.indices(count), space.indices(count), space.empty_indices(count)
            self.value, self.scaled = space.empty(count), space.empty(count)
        fill(self.n, 0, self.own)
        self.count = self.rank = 0
        if hessian is not None:
            remainder = hessian.remainder
            copy(self.n, reals_of(remainder.diagonal), self.own)
            self.border, self.signs, self.rank = remainder.border, remainder.signs, len(remainder.signs)
        for term in terms:
            starts, column, value = indices_of(term.starts), indices_of(term.column), reals_of(term.value)
            for i in range(self.n):
                for k in range(starts[i], starts[i + 1]):
                    if column[k] < i:
                        is_same &= self.put(i, column[k], value[k])
                    elif column[k] == i:
                        self.own[i] += value[k]
        self.hessian_count = self.count
        for i in range(rows.m):
            for k in range(rows.starts[i], rows.starts[i + 1]):
                is_same &= self.put(self.n + i, rows.column[k], rows.value[k])
        if not (is_same and self.count == before or self.cholesky is not None and self.find_slots()):
            self.analyse()
        return 0

    cdef bint put(self, idx row, idx column, double value) noexcept:
        """Say whether the entry is where it was."""
        cdef idx k = self.count
        cdef bint is_same = self.row[k] == row and self.column[k] == column
        self.row[k], self.column[k], self.value[k], self.count = row, column, value, k + 1
        return is_same

    cdef bint find_slots(self) noexcept:
        """Say whether the factor has room for every entry."""
        cdef idx k
        for k in range(self.count):
            self.slot[k] = self.cholesky.locate(self.cholesky.place[self.row[k]], self.cholesky.place[self.column[k]])
            if self.slot[k] < 0:
                return False
        return True

    cdef int analyse(self) except -1:
        """For all the entries that have been seen, since one that is 0 now may come back."""
        cdef idx size = self.size
        row, column = to_indices(self.count, self.row), to_indices(self.count, self.column)
        if self.pattern is not None:
            row, column = np.divmod(np.union1d(row * size + column, self.pattern), size)
        self.pattern = row * size + column
        self.limits.check()
        places = minimum_degree(row, column, size)
        cdef Rows triangle = lower_triangle(size, contiguous(places[row], True), contiguous(places[column], True))
        self.limits.check()
        self.cholesky = Cholesky(size, self.n)
        self.cholesky.use_order(places)
        self.cholesky.analyse(triangle, size, NULL)
        self.find_slots()
        return 0

    cdef bint factor(self, const double* diagonal, const double* typical) except -1:
        """With D and then E in `diagonal`, and a typical curvature for each variable. Say whether the inertia is that
        of a minimum: one negative eigenvalue for each row."""
        cdef Cholesky cholesky = self.cholesky
        cdef idx k
        cdef bint is_regular
        self.limits.check()
        self.factorizations += 1
        self.equilibrate(diagonal, typical)
        with nogil:
            cholesky.clear()
            for k in range(self.count):
                self.scaled[k] = self.value[k] * self.scale[self.row[k]] * self.scale[self.column[k]]
                cholesky.value[self.slot[k]] += self.scaled[k]
            for k in range(self.size):
                self.work[cholesky.place[k]] = self.pivot[k] + (
                    PRIMAL_REGULARIZATION if k < self.n else -DUAL_REGULARIZATION
                )
            is_regular = cholesky.factor(self.work)
        return is_regular and (self.factor_border() if self.rank else cholesky.negative == self.size - self.n)

    cdef void equilibrate(self, const double* diagonal, const double* typical) noexcept:
        """Scale each variable by its curvature, and then each row to length 1. A row with no free variable is out."""
        cdef idx k, n = self.n
        cdef double entry
        for k in range(n):
            entry = self.own[k] + diagonal[k]
            self.scale[k] = 1 / sqrt(larger(fabs(entry), SOFTEST * typical[k]))
            self.pivot[k] = entry * self.scale[k] * self.scale[k] if entry < INFINITY else 1
        fill(self.size - n, 0, self.scale + n)
        copy(self.size - n, diagonal + n, self.pivot + n)
        for k in range(self.hessian_count, self.count):
            entry = self.value[k] * self.value[k]
            self.scale[self.row[k]] += entry * self.scale[self.column[k]] ** 2
            self.pivot[self.row[k]] += STABILIZATION * entry / typical[self.column[k]]
        for k in range(n, self.size):
            entry = self.scale[k] + self.pivot[k]
            if self.scale[k] + diagonal[k] > 0 and entry < INFINITY:
                self.pivot[k], self.scale[k] = -self.pivot[k] / entry, 1 / sqrt(entry)
            else:
                self.pivot[k], self.scale[k] = -1, 0

    cdef bint factor_border(self) except -1:
        """The capacitance matrix also tells how the border changes the inertia (Haynsworth, 1968)."""
        cdef idx i, j, size = self.size, rank = self.rank, falling = 0
        cdef double* border = reals_of(self.border)
        cdef double* signs = reals_of(self.signs)
        cdef double* own
        space = self.border_space = Workspace()
        self.scaled_border, self.solved_border = space.reals(rank * size), space.empty(rank * size)
        self.capacitance, self.mix = space.reals(rank * rank), space.empty(rank)
        self.swaps, self.rank = <blas_int*>space.take(rank * sizeof(blas_int)), 0
        for i in range(rank):
            own = self.scaled_border + i * size
            for j in range(self.n):
                own[j] = border[i * self.n + j] * self.scale[j]
            self.precondition(own, self.solved_border + i * size)
            for j in range(i + 1):
                self.capacitance[j * rank + i] = dot(self.n, own, self.solved_border + j * size)
            self.capacitance[i * (rank + 1)] += signs[i]
            falling += signs[i] < 0
        self.rank, j = rank, factor_indefinite(rank, self.capacitance, self.swaps, self.mix, rank)
        return j >= 0 and self.cholesky.negative + falling - j == size - self.n

    cdef void precondition(self, const double* v, double* out) noexcept:
        """Solve with the scaled and regularized matrix."""
        cdef idx k
        cdef idx* place = self.cholesky.place
        cdef blas_int rank = self.rank, one = 1, info
        for k in range(self.size):
            self.work[place[k]] = v[k]
        self.cholesky.solve(self.work)
        for k in range(self.size):
            out[k] = self.work[place[k]]
        if rank:
            for k in range(rank):
                self.mix[k] = dot(self.n, self.scaled_border + k * self.size, out)
            dsytrs(b"L", &rank, &one, self.capacitance, &rank, self.swaps, self.mix, &rank, &info)
            for k in range(rank):
                axpy(self.size, -self.mix[k], self.solved_border + k * self.size, out)

    cdef void times(self, const double* v, double* out) noexcept:
        """The scaled matrix."""
        cdef idx k
        cdef double* border
        for k in range(self.size):
            out[k] = self.pivot[k] * v[k]
        add_symmetric(self.count, self.row, self.column, self.scaled, v, out)
        for k in range(self.rank):
            border = self.scaled_border + k * self.size
            axpy(self.n, reals_of(self.signs)[k] * dot(self.n, border, v), border, out)

    cdef void solve(self, double* v, double accuracy, const double* rounding) noexcept:
        """In place, until each scaled residual is within that share of the right-hand side, or its row's rounding.
        Among dependent rows, to chase the rounding would only blow up the multipliers.

        Refinement is by adaptive simpler GMRES (Jiranek and Rozloznik, 2010), which converges even where the
        regularization has swamped a few pivots.
        """
        cdef idx i, k, size = self.size
        cdef double* residual = self.products + REFINEMENTS * size
        cdef double* direction
        cdef double* product
        cdef double share, before = INFINITY
        cdef bint is_out
        for k in range(size):
            is_out = self.scale[k] == 0 or k >= self.n and fabs(v[k]) <= rounding[k - self.n]
            residual[k] = 0 if is_out else v[k] * self.scale[k]
        fill(size, 0, v)
        cdef double left = sqrt(dot(size, residual, residual)), allowed = accuracy * left
        for i in range(REFINEMENTS):
            direction, product = self.directions + i * size, self.products + i * size
            self.precondition(product - size if left > STAGNANT * before else residual, direction)
            self.times(direction, product)
            for k in range(i):
                share = dot(size, product, self.products + k * size)
                axpy(size, -share, self.products + k * size, product)
                axpy(size, -share, self.directions + k * size, direction)
            share = sqrt(dot(size, product, product))
            if not 0 < share < INFINITY:
                break
            scale(size, 1 / share, product)
            scale(size, 1 / share, direction)
            share = dot(size, residual, product)
            axpy(size, share, direction, v)
            axpy(size, -share, product, residual)
            before, left = left, sqrt(dot(size, residual, residual))
            if self.is_small(residual, allowed, rounding):
                break
        for k in range(size):
            v[k] *= self.scale[k]

    cdef bint is_small(self, const double* residual, double allowed, const double* rounding) noexcept:
        cdef idx k
        for k in range(self.size):
            if fabs(residual[k]) > allowed + (rounding[k - self.n] * self.scale[k] if k >= self.n else 0):
                return False
        return True

    cdef void curve(self, const double* d, double* out) noexcept:
        """``H @ d``."""
        cdef idx k
        cdef double* border
        for k in range(self.n):
            out[k] = self.own[k] * d[k]
        add_symmetric(self.hessian_count, self.row, self.column, self.value, d, out)
        for k in range(self.rank):
            border = reals_of(self.border) + k * self.n
            axpy(self.n, reals_of(self.signs)[k] * dot(self.n, border, d), border, out)


cdef Rows lower_triangle(idx size, object one, object other):
    """The columns of the pattern that has entries between those places. Each has its diagonal first, and no values."""
    cdef Rows columns = Rows(size)
    cdef idx j, k, count = len(one)
    cdef idx* a = indices_of(one)
    cdef idx* b = indices_of(other)
    columns.reserve(size, count + size)
    cdef idx* starts = columns.starts
    for j in range(size):
        starts[j] = 1
    for k in range(count):
        starts[min(a[k], b[k])] += 1
    for j in range(1, size):
        starts[j] += starts[j - 1]
    # Each column is filled from its end.
    for k in range(count):
        j = min(a[k], b[k])
        starts[j] -= 1
        columns.column[starts[j]] = max(a[k], b[k])
    for j in range(size):
        starts[j] -= 1
        columns.column[starts[j]] = j
    columns.m, starts[size] = size, count + size
    return columns


cdef void add_symmetric(idx count, const idx* row, const idx* column, const double* value, const double* v,
                        double* out) noexcept:
    """Add the product of v with the entries and their mirror images."""
    cdef idx k
    for k in range(count):
        out[row[k]] += value[k] * v[column[k]]
        out[column[k]] += value[k] * v[row[k]]
