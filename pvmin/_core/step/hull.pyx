"""A set that is known only by its oracle: steps re-weight the vertices that it has shown."""

from libc.math cimport INFINITY

from pvmin._core.linalg.matrix cimport LINEAR, Rows
from pvmin._core.linalg.precision cimport EPS
from pvmin._core.linalg.vectors cimport copy, idx, larger, reals_of, scatter
from pvmin._core.linalg.workspace cimport contiguous, to_array
from pvmin._core.problem.evaluator cimport Derivatives, Evaluator, Point
from pvmin._core.qp.active_set cimport ActiveSet
from pvmin._core.qp.subproblem cimport SOLVED, Step, Subproblem
from pvmin._core.step.metric cimport Metric
from pvmin._core.step.pricing cimport Pricing
from pvmin._core.step.solver cimport StepSolver

import numpy as np

from pvmin._core.step.congruence import inverse_root, model_on
from pvmin._core.problem.atoms import MOST_STORED, Atoms, memory_limit
from pvmin._core.problem.oracle import check_vertex

# Vertices without weight that are kept, since they often return.
cdef const idx SPARE_VERTICES = 50
# Each secant costs a product with every vertex.
cdef const idx HULL_SECANTS = 20
# The oracle is asked once the known vertices leave this share of its last gap.
cdef const double STAGE_SHARE = 0.3


cdef class Hull(StepSolver):
    def __init__(self, Evaluator evaluator, Metric metric, oracle, atoms, weights):
        StepSolver.__init__(self, evaluator, metric)
        self.oracle, self.atoms, self.weights, self.active = oracle, atoms, weights, ActiveSet(self.limits)
        self.change = np.zeros(len(weights))

    @staticmethod
    def at(Evaluator evaluator, Metric metric, oracle, x):
        return Hull(evaluator, metric, oracle, Atoms(x[None]), np.ones(1))

    cdef StepSolver diagonal_twin(self):
        return Hull(self.evaluator, self.metric, self.oracle, self.atoms, self.weights)

    cdef double known_gap(self, const double* x, const double* g) except? -1:
        gradient = to_array(self.n, g)
        return larger(gradient @ to_array(self.n, x) - (self.atoms.matrix @ gradient).min(), 0)

    cdef double ask(self, const double* x, const double* g) except? -1:
        """Take in the oracle's best vertex, and return the gap."""
        gradient = to_array(self.n, g)
        asked = (to_array(self.n, x).tobytes(), gradient.tobytes())
        if asked == self.asked:
            return self.answer
        vertex, scores = contiguous(self.oracle(gradient)), self.atoms.matrix @ gradient
        self.asked, self.answer = asked, check_vertex(vertex, gradient, to_array(self.n, x), scores.min())
        if self.atoms.find(vertex, np.argsort(np.abs(scores - gradient @ vertex))[:4]) is None:
            self.add(vertex, scores)
        return self.answer

    cdef int add(self, object vertex, object scores) except -1:
        self.evaluator.polyhedron.extend_to(reals_of(vertex))
        is_spare = (self.weights == 0) & (self.change == 0)
        spare = np.flatnonzero(is_spare)
        if self.atoms.stored > MOST_STORED and not len(spare):
            raise memory_limit()
        if len(spare) > SPARE_VERTICES or self.atoms.stored > MOST_STORED:
            best = spare[np.argsort(scores[spare])[: len(spare) // 2]]
            kept = np.sort(np.r_[np.flatnonzero(~is_spare), best])
            self.atoms.keep(kept)
            self.weights, self.change = self.weights[kept], self.change[kept]
        self.atoms.add(vertex)
        self.weights, self.change = np.append(self.weights, 0.0), np.append(self.change, 0.0)
        return 0

    def spread(self):
        """Move the weight to a mean of many vertices, and return that point."""
        cdef idx j, n = self.n
        for _ in range(1 + min(len(self.weights), n)):
            cost = np.array([scatter(len(self.weights) * n + j) for j in range(n)])
            # Coordinates that no vertex has raised yet are the likeliest singularities.
            cost -= 2 * (to_array(n, self.evaluator.polyhedron.upper) == to_array(n, self.evaluator.polyhedron.lower))
            self.add(contiguous(self.oracle(cost)), np.zeros(len(self.weights)))
            self.weights = np.full(len(self.weights), 1 / len(self.weights))
        return contiguous(self.atoms.combine(self.weights))

    cdef int solve(self, Subproblem subproblem, Step step) except -1:
        cdef idx i, k, n = self.n
        x, g = to_array(n, subproblem.x), to_array(n, subproblem.g)
        scores = self.atoms.matrix @ g
        # The pair test: a vertex without weight comes in only if it beats one that has some.
        inside = np.flatnonzero((self.weights > 0) | (scores < scores[self.weights > 0].max()))
        self.secants.keep(min(self.secants.count, 1 if self.metric.is_separable() else HULL_SECANTS))
        s = np.empty((self.secants.count, n))
        for i in range(self.secants.count):
            self.secants.expand(i, reals_of(s) + i * n)
        y = np.array([to_array(n, self.secants.y[i]) for i in range(self.secants.count)])
        with np.errstate(all="ignore"):
            diagonal = self.metric.level * to_array(n, self.metric.shape)
            atoms = self.atoms.matrix[inside]
            hessian, times = model_on(atoms, x, diagonal, s, y.reshape(-1, n))
            cost = scores[inside] - scores[inside].min()
            self.change = np.zeros(len(scores))
            self.change[inside] = change = self.reweigh(hessian, cost, self.weights[inside])
            move = contiguous(change @ atoms)
            product = contiguous(times(move))
            step.slope, step.curvature = cost @ change, larger(move @ product, 0)
        step.gather(subproblem, subproblem.variable)
        for k in range(step.count):
            step.d[k], step.product[k] = reals_of(move)[step.variable[k]], reals_of(product)[step.variable[k]]
        step.status, step.has_product, step.reduction = SOLVED, True, -step.slope - step.curvature / 2
        return 0

    cdef object reweigh(self, object hessian, object cost, object weights):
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
        """That multiple of the last step has been taken."""
        weights = self.weights + length * self.change
        weights[weights <= 4 * EPS * self.weights] = 0
        self.weights = weights / weights.sum()
        return 0

    cdef double reach(self, double sign) except -1:
        falling = sign * self.change < 0
        return np.min(self.weights[falling] / np.abs(self.change[falling]), initial=1 / EPS)


cdef class OraclePricing(Pricing):
    """A scan is one call of the oracle."""

    def __init__(self, Hull hull, Derivatives derivatives):
        Pricing.__init__(self, hull, derivatives)
        cdef idx j
        for j in range(self.n):
            self.variable[j] = j
        self.hull, self.gap, self.count, self.is_complete = hull, INFINITY, self.n, False

    cdef int admit(self, Subproblem subproblem, Step step) except -1:
        if not self.is_complete and self.hull.known_gap(subproblem.x, subproblem.g) <= STAGE_SHARE * self.gap:
            self.scan(None, subproblem, step, 0)
        return Pricing.admit(self, subproblem, step)

    cdef bint owes_scan(self, Subproblem subproblem, Step step) except -1:
        return not self.is_complete

    cdef int scan(self, Point at, Subproblem subproblem, Step step, double margin) except -1:
        self.gap, self.is_complete = self.hull.ask(subproblem.x, subproblem.g), True
        self.stages += 1
        return 0

    cdef int arrive(self, Step step, double length, idx arrivals) except -1:
        self.is_complete = False
        return 0 if step is None else self.hull.commit(length)

    cdef idx support(self, const double* x) except -1:
        return np.count_nonzero(self.hull.weights)
