"""The user's Hessian as a model: its products, and its exact minimum over a small working set."""

from blas_types cimport blas_int
from scipy.linalg.cython_blas cimport daxpy, dgemv
from scipy.linalg.cython_lapack cimport dpotrf, dtrtri

from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport are_finite, axpy, clip, dot, fill, idx, indices_of, reals_of
from pvmin._core.linalg.workspace cimport Workspace, is_plain, to_array
from pvmin._core.problem.functions cimport vector
from pvmin._core.qp.active_set cimport ActiveSet
from pvmin._former.model cimport Correction
from pvmin._former.state cimport Point, State

include "../_core/tuning.pxi"


cdef class Newton(Correction):
    def __init__(self, State state):
        Correction.__init__(self, state)
        self.active, self.place = ActiveSet(state.limits), self.space.indices(state.n)

    cdef int times(self, const double* step, double* out) except -1:
        """The step is 0 outside the working set. A matrix is symmetric, so its rows serve as columns."""
        cdef State state = self.state
        cdef blas_int n = state.n, unit = 1
        cdef idx j, k, at
        cdef double one = 1
        cdef double* value
        cdef idx* starts
        cdef idx* column
        fill(n, 0, out)
        for term in self.terms:
            if callable(term):
                product = vector("hessp", term(to_array(n, step)), n)
                axpy(n, 1, reals_of(product), out)
            elif is_plain(term):
                value = reals_of(term)
                with nogil:
                    if 2 * state.open_count > n:
                        dgemv(b"T", &n, &n, &one, value, &n, <double*>step, &unit, &one, out, &unit)
                    else:
                        for k in range(state.open_count):
                            j = state.open[k]
                            daxpy(&n, <double*>step + j, value + j * n, &unit, out, &unit)
            else:
                starts, column, value = indices_of(term.starts), indices_of(term.column), reals_of(term.value)
                for k in range(state.open_count):
                    j = state.open[k]
                    for at in range(starts[j], starts[j + 1]):
                        out[column[at]] += step[j] * value[at]
        return 0

    cdef bint is_affordable(self) except -1:
        """Whether there is a block, and its factors cost no more than a few products with the whole."""
        cdef double entries = 0, count = self.state.open_count
        for term in self.terms:
            if callable(term):
                return False
            entries += term.size if is_plain(term) else len(term.value)
        return self.state.p == 0 and count > 0 and (count <= FEW_VARIABLES or count ** 3 <= FLOOR * entries)

    cdef int restrict_rows(self) except -1:
        cdef Rows whole = self.state.rows, rows = Rows(self.state.open_count)
        cdef Workspace scratch = Workspace()
        cdef double* row = scratch.reals(rows.n + 1)
        cdef idx i, at
        for i in range(whole.m):
            fill(rows.n, 0, row + 1)
            for at in range(whole.starts[i], whole.starts[i + 1]):
                row[self.place[whole.column[at]]] = whole.value[at]
            if dot(rows.n, row + 1, row + 1) > 0 and not (i < whole.ranked and whole.is_redundant[i]):
                rows.add_dense(row + 1, i)
                at = rows.m - 1
                rows.below[at], rows.above[at], rows.rounding[at] = whole.below[i], whole.above[i], whole.rounding[i]
        self.rows = rows
        return 0

    cdef bint factor(self) except -1:
        """Give the active set the inverse of Cholesky's factor. Say whether the block has one."""
        cdef State state = self.state
        cdef blas_int count = state.open_count, width = self.active.width, info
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
                j, row = state.open[i], self.active.basis + i * width
                if starts:
                    for at in range(starts[j], starts[j + 1]):
                        k = self.place[column[at]] - 1
                        if k >= i:
                            row[k] += value[at]
                else:
                    for k in range(i, count):
                        row[k] += value[j * state.n + state.open[k]]
        # A singular block passes too, since the rows and bounds may still fix the step.
        for i in range(count):
            self.active.basis[i * (width + 1)] *= 1 + CLEAR * count * EPS
        with nogil:
            dpotrf(b"L", &count, self.active.basis, &width, &info)
            if info == 0:
                dtrtri(b"L", b"N", &count, self.active.basis, &width, &info)
        return info == 0

    cdef int minimize(self, Point at, double* step) except -1:
        """If `has_failed`, the step and the multipliers are as they were."""
        cdef State state = self.state
        cdef ActiveSet active = self.active
        cdef Workspace scratch = Workspace()
        cdef idx i, j, k, count = state.open_count
        cdef double* cost = scratch.empty(count)
        for k in range(count):
            self.place[state.open[k]] = k + 1
        self.restrict_rows()
        active.prepare(self.rows, self.rows.m, count)
        self.has_failed = not self.factor()
        for k in range(count):
            j = state.open[k]
            self.place[j], cost[k], active.watched[k] = 0, at.g[j], 0
            active.below[k] = state.caution.share(j) * (state.region.lower[j] - at.x[j])
            active.above[k] = state.caution.share(j) * (state.region.upper[j] - at.x[j])
        for i in range(self.rows.m):
            k = self.rows.origin[i]
            active.watched[count + i] = (state.rows.multiplier[k] > 0) - (state.rows.multiplier[k] < 0)
        self.has_failed = self.has_failed or not (active.solve(cost, False) and are_finite(count, active.step))
        if self.has_failed:
            return 0
        self.bend = dot(count, active.coordinates, active.coordinates)
        # From the optimality conditions, where the multipliers' share of the gradient cancels.
        self.slope = -self.bend
        for k in range(count):
            step[state.open[k]] = clip(active.step[k], active.below[k], active.above[k])
            self.slope += active.multiplier[k] * active.step[k]
        fill(state.rows.m, 0, state.rows.multiplier)
        for i in range(self.rows.m):
            k = count + i
            state.rows.multiplier[self.rows.origin[i]] = active.multiplier[k]
            if active.multiplier[k] != 0:
                self.slope += active.multiplier[k] * (active.below[k] if active.multiplier[k] > 0 else active.above[k])
        return 0
