"""The correction over a set that is known only by its oracle: it re-weights the known vertices."""

from libc.math cimport INFINITY

from pvmin._core.linalg.matrix cimport LINEAR, Rows
from pvmin._core.linalg.vectors cimport copy, idx, larger, reals_of, scatter, smaller
from pvmin._core.linalg.workspace cimport contiguous, to_array
from pvmin._core.qp.active_set cimport ActiveSet
from pvmin._former.model cimport Correction
from pvmin._former.state cimport Point, State

import numpy as np

from pvmin._core.step.congruence import inverse_root, model_on
from pvmin._core.problem.atoms import MOST_STORED, Atoms, memory_limit
from pvmin._core.problem.oracle import check_vertex

include "../_core/tuning.pxi"


cdef class Hull(Correction):
    """The vertices' least and greatest coordinates serve as the bounds, which rounding then keeps."""

    def __init__(self, State state, oracle):
        Correction.__init__(self, state)
        self.oracle, self.active, self.is_hull = oracle, ActiveSet(state.limits), True
        self.atoms, self.weights = Atoms(to_array(state.n, state.here.x)[None]), np.ones(1)
        self.change = np.zeros(1)
        self.last_gap, state.region.is_boxed, state.region.mask = INFINITY, True, -1
        copy(state.n, state.here.x, state.region.lower)
        copy(state.n, state.here.x, state.region.upper)
        cdef idx j
        cdef double top = 0
        for j in range(state.n):
            top = larger(top, state.region.unit[j])
        for j in range(state.n):
            state.region.unit[j] = top
            state.metric.guess[j] = state.metric.fit[j] = 1 / (top * top)

    cdef int admit(self, object z) except -1:
        cdef State state = self.state
        cdef idx j
        for j in range(state.n):
            state.region.lower[j] = smaller(state.region.lower[j], reals_of(z)[j])
            state.region.upper[j] = larger(state.region.upper[j], reals_of(z)[j])
        state.open_all()
        is_spare = (self.weights == 0) & (self.change == 0)
        spare = np.flatnonzero(is_spare)
        if self.atoms.stored > MOST_STORED and not len(spare):
            raise memory_limit()
        if len(spare) > SPARE or self.atoms.stored > MOST_STORED:
            best = spare[np.argsort(self.scores[spare])[: len(spare) // 2]]
            kept = np.sort(np.r_[np.flatnonzero(~is_spare), best])
            self.atoms.keep(kept)
            self.weights, self.change = self.weights[kept], self.change[kept]
        self.atoms.add(z)
        self.weights, self.change = np.append(self.weights, 0.0), np.append(self.change, 0.0)
        return 0

    cdef int ask(self) except -1:
        """A scan: the oracle gives the best vertex, and so the gap."""
        cdef State state = self.state
        x, g = to_array(state.n, state.here.x), to_array(state.n, state.here.g)
        z, self.scores = contiguous(self.oracle(g)), self.atoms.matrix @ g
        self.last_gap, self.is_asked = check_vertex(z, g, x, self.scores.min()), True
        state.functions.nstages += 1
        if self.atoms.find(z, np.argsort(np.abs(self.scores - g @ z))[:4]) is None:
            self.admit(z)
        return 0

    cdef bint spread(self, double* x) except -1:
        cdef idx j, n = self.state.n
        for _ in range(1 + min(len(self.weights), n)):
            cost = np.array([scatter(len(self.weights) * n + j) for j in range(n)])
            # Coordinates that no vertex has raised yet are the likeliest poles.
            cost -= 2 * (to_array(n, self.state.region.upper) == to_array(n, self.state.region.lower))
            self.scores = np.zeros(len(self.weights))
            self.admit(contiguous(self.oracle(cost)))
            self.weights = np.full(len(self.weights), 1 / len(self.weights))
        point = contiguous(self.atoms.combine(self.weights))
        copy(n, reals_of(point), x)
        return True

    cdef double measure_gap(self, bint is_whole, bint is_reported) except? -1:
        if self.known_gap >= 0:
            return self.known_gap
        if is_whole and not self.is_asked:
            self.ask()
        if self.is_asked:
            return self.last_gap
        g = to_array(self.state.n, self.state.here.g)
        return larger(g @ to_array(self.state.n, self.state.here.x) - (self.atoms.matrix @ g).min(), 0)

    cdef bint scan(self) except -1:
        if self.is_asked or self.known_gap >= 0:
            return False
        self.ask()
        return True

    cdef int minimize(self, Point at, double* step) except -1:
        cdef State state = self.state
        cdef idx i, n = state.n
        if self.known_gap >= 0:
            self.slope, self.bend = -self.known_gap * smaller(self.known_gap / state.progress(), 1), 0
            return 0
        if not self.is_asked and self.measure_gap(False, False) <= HULL_STAGE * self.last_gap:
            self.ask()
        x, g = to_array(n, at.x), to_array(n, at.g)
        scores = self.atoms.matrix @ g
        # The pair test: a vertex without weight comes in only if it beats one that has some.
        inside = np.flatnonzero((self.weights > 0) | (scores < scores[self.weights > 0].max()))
        state.secants.keep(min(state.secants.count, 1 if state.metric.is_separable() else 20))
        s = np.empty((state.secants.count, n))
        for i in range(state.secants.count):
            state.secants.expand(i, reals_of(s) + i * n)
        y = np.array([to_array(n, state.secants.y[i]) for i in range(state.secants.count)])
        with np.errstate(all="ignore"):
            diagonal = state.metric.level * to_array(n, state.metric.shape)
            atoms = self.atoms.matrix[inside]
            hessian, times = model_on(atoms, x, diagonal, s, y.reshape(-1, n))
            cost = scores[inside] - scores[inside].min()
            self.change = np.zeros(len(scores))
            self.change[inside] = change = self.solve(hessian, cost, self.weights[inside])
            move = contiguous(change @ atoms)
            bent = contiguous(times(move))
            self.slope, self.bend = cost @ change, larger(move @ bent, 0)
        copy(n, reals_of(move), step)
        copy(n, reals_of(bent), self.bent)
        return 0

    cdef object solve(self, object hessian, object cost, object weights):
        """The change of the weights: it sums to 0, and leaves none negative."""
        cdef ActiveSet active = self.active
        cdef idx i, k = len(weights)
        cdef Rows total = Rows(k)
        ones, root = np.ones(k), contiguous(inverse_root(hessian))
        total.add_dense(reals_of(ones), LINEAR)
        active.prepare(total, 1, k)
        for i in range(k):
            copy(k, reals_of(root) + i * k, active.basis + i * active.width)
            active.below[i], active.above[i] = -reals_of(weights)[i], INFINITY
        active.solve(reals_of(cost), True)
        change = np.maximum(to_array(k, active.step), -weights)
        change[np.argmax(weights + change)] -= change.sum()
        return change

    cdef int commit(self, double length) except -1:
        weights = self.weights + length * self.change
        weights[weights <= 4 * EPS * self.weights] = 0
        self.weights, self.is_asked = weights / weights.sum(), False
        return 0

    cdef void invalidate(self) noexcept:
        self.is_asked = False

    cdef double longest(self) noexcept:
        falling = self.change < 0
        return np.min(self.weights[falling] / -self.change[falling], initial=INFINITY)

    cdef idx support(self) noexcept:
        return np.count_nonzero(self.weights)

    def decomposition(self):
        return self.atoms.matrix, self.weights
