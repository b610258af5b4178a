"""The proximal term for a kinked objective: Dikin's ellipsoid of its cuts."""

from blas_types cimport blas_int
from libc.math cimport sqrt
from scipy.linalg.cython_lapack cimport dgeqrf

from pvmin._core.linalg.vectors cimport clip, dot, fill, idx, larger, scale, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._former.cuts cimport OBJECTIVE, Cuts
from pvmin._former.dense cimport Dense
from pvmin._former.state cimport State

include "../_core/tuning.pxi"


cdef class Dikin:
    """Within it, no cut rises by much more than its error plus `reach`. It is made of gradients
    alone, so it takes the shape of any valley, in any units."""

    def __init__(self, Dense model, Cuts cuts):
        self.state, self.model, self.cuts, self.prior = cuts.state, model, cuts, 1

    cdef int fit(self) except -1:
        """Make it the model."""
        cdef State state = self.state
        cdef Cuts cuts = self.cuts
        cdef Workspace scratch = Workspace()
        cdef idx i, j, k
        cdef blas_int n = state.n, height = cuts.count + n, room = 64 * n, info
        cdef double* matrix = scratch.reals(height * n)
        cdef double* column
        cdef double* root = self.model.root
        cdef double weight, total = 0, top = 0, size
        for k in range(cuts.count):
            size = 1 if cuts.owner[k] == OBJECTIVE else state.weight[cuts.owner[k]]
            weight = self.reach / (self.reach + size * cuts.downshift(k, state.here))
            total += weight * weight * (cuts.owner[k] == OBJECTIVE)
            for j in range(n):
                matrix[j * height + k] = size * weight * cuts.gradients[k * n + j]
        if total == 0:
            total = 1
            for j in range(n):
                matrix[j * height] = self.first_gradient[j]
        for j in range(n):
            column = matrix + j * height
            column[cuts.count + j] = sqrt(dot(height, column, column))
            top = larger(top, column[cuts.count + j] * state.region.size(j, state.here.x[j]))
        weight = larger(self.prior, smaller(sqrt(self.concavity * self.reach), REMOTE))
        top = top or self.reach * sqrt(total)
        for j in range(n):
            column, size = matrix + j * height + cuts.count, state.region.size(j, state.here.x[j]) or 1
            column[j] = larger(column[j] or top / size, top / size / WIDEST_PROBE) * weight
        dgeqrf(&height, &n, matrix, &height, scratch.reals(n), scratch.reals(room), &room, &info)
        weight = 1 / sqrt(total * self.reach)
        fill(n * self.model.width, 0, root)
        for i in range(n):
            for j in range(i, n):
                root[i * self.model.width + j] = weight * matrix[j * height + i]
        self.model.is_settled, self.age = True, 0
        self.model.invalidate()
        return self.model.refresh()

    cdef int note_cut(self) except -1:
        """One cut among many changes little, and fitting costs more than a step."""
        self.age += 1
        return self.fit() if FLOOR * self.age >= self.state.n else 0

    cdef void stretch(self, double factor) noexcept:
        """Let steps gain that many times as much."""
        cdef idx n = self.state.n
        self.reach *= factor
        scale(n * self.model.width, 1 / sqrt(factor), self.model.root)
        scale(n * self.model.width, sqrt(factor), self.model.inverse)
        scale(n, 1 / factor, self.model.diagonal)

    cdef void widen(self, double factor, double size) noexcept:
        """The steps have been too short, and the diagonal may be to blame. f has fallen by `size`."""
        self.stretch(clip(REMOTE * size / self.reach, 1, factor))
        self.prior = larger(self.prior / factor, sqrt(EPS))

    cdef bint is_widest(self, double size) noexcept:
        """Whether it reaches far beyond such a fall, along any valley."""
        return self.reach >= CLEAR * size and self.prior == sqrt(EPS)
