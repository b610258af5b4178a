"""The user's Hessian as a model: its products, and its exact minimum over a small working set."""

from blas_types cimport blas_int
from scipy.linalg.cython_blas cimport daxpy, dgemv
from scipy.linalg.cython_lapack cimport dpotrf, dtrtri

from pvmin._core.limits cimport Limits
from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.precision cimport EPS
from pvmin._core.linalg.vectors cimport are_finite, axpy, clip, dot, fill, idx, indices_of, reals_of
from pvmin._core.linalg.workspace cimport Workspace, is_plain, to_array
from pvmin._core.problem.functions cimport vector
from pvmin._core.qp.active_set cimport ActiveSet
from pvmin._core.qp.subproblem cimport SOLVED, Step, Subproblem, room_down, room_up

# A block this small is always factored; a larger one if that costs no more than so many products with the whole.
cdef const idx SMALL_BLOCK = 32
cdef const double PRODUCTS_PER_FACTORIZATION = 10
# In roundings of a pivot, the ridge that lets a singular block pass: the rows and bounds may still fix the step.
cdef const double RIDGE = 100


cdef class Newton:
    def __init__(self, idx n, Limits limits):
        self.n, self.space, self.active = n, Workspace(), ActiveSet(limits)
        self.place = self.space.indices(n)

    cdef void use(self, list terms) noexcept:
        self.terms = terms

    cdef int times(self, Step step, const double* d, double* out) except -1:
        """d is the step over all the variables. A matrix is symmetric, so its rows serve as columns."""
        cdef blas_int n = self.n, unit = 1
        cdef idx j, k, at
        cdef double one = 1
        cdef double* value
        cdef idx* starts
        cdef idx* column
        fill(n, 0, out)
        for term in self.terms:
            if callable(term):
                product = vector("hessp", term(to_array(n, d)), n)
                axpy(n, 1, reals_of(product), out)
            elif is_plain(term):
                value = reals_of(term)
                with nogil:
                    if 2 * step.count > n:
                        dgemv(b"T", &n, &n, &one, value, &n, <double*>d, &unit, &one, out, &unit)
                    else:
                        for k in range(step.count):
                            j = step.variable[k]
                            daxpy(&n, <double*>d + j, value + j * n, &unit, out, &unit)
            else:
                starts, column, value = indices_of(term.starts), indices_of(term.column), reals_of(term.value)
                for k in range(step.count):
                    j = step.variable[k]
                    for at in range(starts[j], starts[j + 1]):
                        out[column[at]] += d[j] * value[at]
        return 0

    cdef bint is_affordable(self, Subproblem subproblem) except -1:
        cdef double entries = 0, count = subproblem.count
        for term in self.terms:
            if callable(term):
                return False
            entries += term.size if is_plain(term) else len(term.value)
        return count > 0 and (count <= SMALL_BLOCK or count ** 3 <= PRODUCTS_PER_FACTORIZATION * entries)

    cdef Rows restrict_rows(self, Subproblem subproblem):
        """Those that meet the working set, over its places. Each one's `origin` is its number."""
        cdef Rows whole = subproblem.rows, rows = Rows(subproblem.count)
        cdef Workspace scratch = Workspace()
        cdef double* row = scratch.reals(rows.n + 1)
        cdef idx i, at
        for i in range(whole.m):
            fill(rows.n, 0, row + 1)
            for at in range(whole.starts[i], whole.starts[i + 1]):
                row[self.place[whole.column[at]]] = whole.value[at]
            if (i >= subproblem.linear or dot(rows.n, row + 1, row + 1) > 0) and not (
                i < whole.ranked and whole.is_redundant[i]
            ):
                rows.add_dense(row + 1, i)
                at = rows.m - 1
                rows.below[at], rows.above[at], rows.rounding[at] = whole.below[i], whole.above[i], whole.rounding[i]
        return rows

    cdef bint factor(self, Subproblem subproblem) except -1:
        """Give the active set the inverse of Cholesky's factor. Say whether the block has one."""
        cdef blas_int count = subproblem.count, width = self.active.width, info
        cdef idx i, j, k, at
        cdef double* row
        cdef double* value
        cdef idx* starts
        cdef idx* column
        for term in self.terms:
            if is_plain(term):
                starts, column, value = NULL, NULL, reals_of(term)
            else:
                starts, column, value = indices_of(term.starts), indices_of(term.column), reals_of(term.value)
            for i in range(count):
                j, row = subproblem.variable[i], self.active.basis + i * width
                if starts:
                    for at in range(starts[j], starts[j + 1]):
                        k = self.place[column[at]] - 1
                        if k >= i:
                            row[k] += value[at]
                else:
                    for k in range(i, count):
                        row[k] += value[j * self.n + subproblem.variable[k]]
        for i in range(count):
            self.active.basis[i * (width + 1)] *= 1 + RIDGE * count * EPS
        with nogil:
            dpotrf(b"L", &count, self.active.basis, &width, &info)
            if info == 0:
                dtrtri(b"L", b"N", &count, self.active.basis, &width, &info)
        return info == 0

    cdef bint solve(self, Subproblem subproblem, Step step) except -1:
        """Say whether the block is positive definite, and the rows can be met. If not, the step is as it was."""
        cdef ActiveSet active = self.active
        cdef Workspace scratch = Workspace()
        cdef idx i, j, k, count = subproblem.count
        cdef double* cost = scratch.empty(count)
        for k in range(count):
            self.place[subproblem.variable[k]] = k + 1
        cdef Rows rows = self.restrict_rows(subproblem)
        active.prepare(rows, rows.m, count)
        cdef bint is_definite = self.factor(subproblem)
        for k in range(count):
            j = subproblem.variable[k]
            self.place[j], cost[k], active.watched[k] = 0, subproblem.g[j], 0
            active.below[k] = room_down(subproblem, j, subproblem.x[j])
            active.above[k] = room_up(subproblem, j, subproblem.x[j])
        step.reserve(subproblem.rows.m)
        for i in range(rows.m):
            k = rows.origin[i]
            active.watched[count + i] = (step.multiplier[k] > 0) - (step.multiplier[k] < 0)
        if not (is_definite and active.solve(cost, False) and are_finite(count, active.step)):
            return False
        for i in range(rows.m):
            if abs(active.multiplier[count + i]) > subproblem.rows.penalty[rows.origin[i]]:
                return False
        step.gather(subproblem, subproblem.variable)
        step.status, step.curvature = SOLVED, dot(count, active.coordinates, active.coordinates)
        # From the optimality conditions, where the multipliers' share of the gradient cancels.
        step.slope = -step.curvature
        for k in range(count):
            step.d[k] = clip(active.step[k], active.below[k], active.above[k])
            step.slope += active.multiplier[k] * active.step[k]
        fill(subproblem.rows.m, 0, step.multiplier)
        for i in range(rows.m):
            k = count + i
            step.multiplier[rows.origin[i]] = active.multiplier[k]
            if active.multiplier[k] != 0:
                step.slope += active.multiplier[k] * (active.below[k] if active.multiplier[k] > 0 else active.above[k])
        step.reduction = -step.slope - step.curvature / 2
        return True
