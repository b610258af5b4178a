"""The core's kernels, one call each, so that tests can reach them. No solve imports this module.

Sizes and indices are the caller's to get right.
"""

from pvmin._core.limits cimport Limits
from pvmin._core.linalg.kkt cimport KKT
from pvmin._core.linalg.matrix cimport LINEAR, Rows
from pvmin._core.linalg.normal cimport DenseEquations, NormalEquations, SparseEquations
from pvmin._core.linalg.quads cimport padded
from pvmin._core.linalg.root cimport add_rows, find_diagonal, flatten, invert
from pvmin._core.linalg.vectors cimport copy, idx, indices_of, reals_of
from pvmin._core.linalg.workspace cimport Workspace, contiguous, to_array
from pvmin._core.problem.evaluator cimport Evaluator
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.problem.start cimport polyhedron_of
from pvmin._core.qp.active_set cimport ActiveSet
from pvmin._core.qp.coupled cimport Coupled, follow_central_path
from pvmin._core.qp.projection cimport Disjoint, Projection
from pvmin._core.qp.subproblem cimport SOLVED, Step, Subproblem
from pvmin._core.step.metric cimport Metric
from pvmin._core.step.secant cimport Secant
from pvmin._core.step.solver cimport StepSolver

from types import SimpleNamespace

import numpy as np

from pvmin._core.problem.constraints import Constraints
from pvmin._core.problem.functions import Functions
from pvmin._core.step.dense import Dense
from pvmin._core.step.face_search import FaceSearch
from pvmin._problem import Problem, Settings


cdef Rows rows_of(object compressed, idx n):
    cdef Rows rows = Rows(n)
    cdef idx i, first
    starts, column, value = compressed
    column, value = contiguous(column, True), contiguous(value)
    for i in range(len(starts) - 1):
        first = starts[i]
        rows.add(starts[i + 1] - first, indices_of(column) + first, reals_of(value) + first, LINEAR)
    return rows


cdef Rows rows_with_sides(object system):
    cdef Rows rows = rows_of(system.rows, len(system.lower))
    put(system.low, rows.below)
    put(system.high, rows.above)
    return rows


cdef int put(object values, double* out) except -1:
    values = contiguous(values)
    copy(values.size, reals_of(values), out)
    return 0


cdef class Normal:
    """``A @ diag(weight) @ A.T + diag(diagonal)``, where A is some columns of the rows."""

    cdef NormalEquations equations
    cdef object place

    def __init__(self, compressed, idx n, bint is_dense):
        cdef Rows rows = rows_of(compressed, n)
        self.equations = DenseEquations() if is_dense else SparseEquations()
        self.equations.m, self.equations.space = rows.m, Workspace()
        self.equations.read(rows)
        self.place = np.array([self.equations.place[i] for i in range(rows.m)])

    cdef object in_order(self, object values):
        ordered = np.empty(len(values))
        ordered[self.place] = values
        return ordered

    def factor(self, variables, weight, diagonal):
        """Say whether the matrix is definite."""
        variables, weight, diagonal = contiguous(variables, True), contiguous(weight), self.in_order(diagonal)
        self.equations.load(len(variables), indices_of(variables))
        return self.equations.factor(reals_of(weight), reals_of(diagonal))

    def solve(self, v):
        v = self.in_order(v)
        self.equations.solve(reals_of(v))
        return v[self.place]

    def layout(self):
        """How many columns of Cholesky's factor are sparse, and how many of A were set apart as long."""
        cdef SparseEquations equations = self.equations
        return equations.cholesky.lead, equations.long_count


cdef class Saddle:
    """``[[H + diag(D), A.T], [A, -diag(E)]]``, in variables whose typical curvature is 1."""

    cdef KKT kkt

    def __init__(self, idx n, idx m):
        self.kkt = KKT(n, m, Limits())

    def load(self, rows, hessian, border=(), signs=()):
        """H is the sparse matrix plus ``border.T @ diag(signs) @ border``."""
        remainder = SimpleNamespace(diagonal=np.zeros(self.kkt.n), border=contiguous(border), signs=contiguous(signs))
        self.kkt.load(rows_of(rows, self.kkt.n), SimpleNamespace(terms=[hessian], remainder=remainder))

    def factor(self, diagonal):
        """With D and then E. Say whether the inertia is that of a minimum."""
        diagonal, typical = contiguous(diagonal), np.ones(self.kkt.n)
        return self.kkt.factor(reals_of(diagonal), reals_of(typical))

    def solve(self, v):
        v, rounding = contiguous(v).copy(), np.zeros(self.kkt.size)
        self.kkt.solve(reals_of(v), 1e-13, reals_of(rounding))
        return v


def update_root(root, steps, changes):
    """Flatten ``root.T @ root`` along the steps, and add the changes' outer products.

    Return the new root, its inverse and the model's diagonal.
    """
    cdef idx n = len(root), width = padded(n)
    margin = (0, 0), (0, width - n)
    root, steps, changes = [contiguous(np.pad(given, margin)) for given in (root, steps, changes)]
    inverse, diagonal, work = np.zeros((n, width)), np.zeros(width), np.zeros(3 * width + len(changes))
    for s in steps:
        flatten(n, reals_of(root), reals_of(s), reals_of(work))
    add_rows(n, reals_of(root), len(changes), reals_of(changes), reals_of(work))
    invert(n, reals_of(root), reals_of(inverse), reals_of(work))
    find_diagonal(n, reals_of(root), reals_of(diagonal))
    return root[:, :n], inverse[:, :n], diagonal[:n]


def project(system, weight, target, str method):
    """Minimize ``sum((d - target)**2 / weight) / 2``. Return whether the rows were met, d and the multipliers.

    The method is "disjoint", "coupled", or "central path" for that alone, with no Newton step to finish it.
    """
    cdef Rows rows = rows_with_sides(system)
    cdef Projection projection = (Disjoint if method == "disjoint" else Coupled)(rows, Limits())
    cdef Coupled coupled
    order, d = np.arange(rows.n, dtype=np.intp), np.empty(rows.n)
    projection.load(rows.n, indices_of(order))
    put(weight[order], projection.weight)
    put(target[order], projection.target)
    put(system.lower[order], projection.lower)
    put(system.upper[order], projection.upper)
    projection.weigh()
    if method == "central path":
        coupled = projection
        is_met = follow_central_path(coupled)
        d[order] = to_array(rows.n, coupled.point).clip(system.lower[order], system.upper[order])
        return is_met, d, np.array([coupled.dual[coupled.equations.place[i]] for i in range(rows.m)])
    is_met = projection.project()
    d[order] = to_array(rows.n, projection.step)
    return is_met, d, to_array(rows.m, projection.shift)


def solve_active_set(system, basis, costs, penalties=None):
    """Minimize ``cost @ d + d @ inv(basis @ basis.T) @ d / 2`` for each cost, from the active set of the one before.

    For each, return whether the rows were met, d and the rows' multipliers. A row with a finite penalty is elastic.
    """
    cdef Rows rows = rows_with_sides(system)
    cdef ActiveSet active = ActiveSet(Limits())
    cdef idx j, n = rows.n
    answers = []
    for cost in costs:
        active.prepare(rows, rows.m, n)
        for j in range(n):
            put(basis[j], active.basis + j * active.width)
        put(system.lower, active.below)
        put(system.upper, active.above)
        if penalties is not None:
            put(penalties, rows.penalty)
            for j in np.flatnonzero(np.isfinite(penalties)):
                active.make_elastic(j)
        cost = contiguous(cost)
        is_met = active.solve(reals_of(cost), False)
        answers.append((is_met, to_array(n, active.step), to_array(rows.m, active.multiplier + n)))
    return answers


def solve_subproblem(system, g, diagonal, secants, bint is_dense):
    """The step from x = 0, on the diagonal's BFGS update by those pairs (s, y). Presolve must keep every row.

    Return whether it was solved, d, the multipliers and the predicted reduction.
    """
    cdef idx j, n = len(g)
    x, g, d, variables = np.zeros(n), contiguous(g), np.empty(n), np.arange(n, dtype=np.intp)
    cdef Polyhedron polyhedron = polyhedron_of(system, reals_of(x))
    if polyhedron.m != len(system.low):
        raise ValueError("Presolve has removed a row.")
    polyhedron.miss(reals_of(x))
    polyhedron.set_sides(polyhedron.activity, polyhedron.terms)

    problem, limits = Problem(None, True, None, None, None, (), x, system.lower, system.upper), Limits()
    evaluator = Evaluator(Functions(problem, Settings(), limits), Constraints(problem, limits), polyhedron)
    cdef Metric metric = Metric(polyhedron)
    metric.set_to(1)
    for j in range(n):
        metric.set(j, diagonal[j])
    cdef StepSolver solver = (Dense if is_dense else FaceSearch)(evaluator, metric)
    cdef Secant secant = Secant(n)
    for s, y in secants:
        s, y = contiguous(s), contiguous(y)
        secant.load(n, indices_of(variables), reals_of(s), reals_of(y))
        solver.absorb(secant)

    cdef Subproblem subproblem = Subproblem()
    subproblem.n, subproblem.x, subproblem.g = n, reals_of(x), reals_of(g)
    subproblem.lower, subproblem.upper = polyhedron.lower, polyhedron.upper
    subproblem.unit, subproblem.mask = polyhedron.unit, polyhedron.mask
    subproblem.count, subproblem.variable = n, indices_of(variables)
    subproblem.rows, subproblem.linear = polyhedron.rows, polyhedron.m
    cdef Step step = Step(n)
    solver.solve(subproblem, step)
    step.expand(1, reals_of(d))
    return step.status == SOLVED, d, to_array(polyhedron.m, step.multiplier), step.reduction
