"""Units and a curvature for the first step, before any has been seen."""

from libc.math cimport INFINITY, fabs

from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport clip, copy, fill, flag, idx, larger, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.evaluator cimport Evaluator, Point
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.qp.subproblem cimport Step, Subproblem
from pvmin._core.step.limited cimport LimitedMemory
from pvmin._core.step.solver cimport StepSolver

# In units: long enough to show curvature, and short enough to be safe.
cdef const double FIRST_STEP = 0.1
# Much of the gradient may be a sum of rows. The guess is softened for that by at most this factor.
cdef const double MOST_SOFTENING = 1e3
# A first step that is to stay inside goes this share of the way to a bound, within what the first steps may,
# and is stiffened by at most this factor.
cdef const double INSIDE = 0.18, MOST_STIFFENING = 1e3
# Kaczmarz's sweeps end after so many, or once one takes out this share of what the largest did.
cdef const idx SWEEPS = 6
cdef const double SETTLED = 1e-3


cdef int sizes_to_follow_rows(Evaluator evaluator, Point at, double* needed) except -1:
    """A variable in a curved equality has to make up for the moves of the others, however near 0 it starts. So give
    it the size at which its term is the largest of some row, as in scaling a matrix; and 0 to any other."""
    cdef Polyhedron polyhedron = evaluator.polyhedron
    cdef Workspace scratch = Workspace()
    cdef Rows jacobian = at.jacobian
    cdef flag* is_tied = scratch.flags(evaluator.n)
    cdef idx i, j, k
    fill(evaluator.n, INFINITY, needed)
    for i in range(evaluator.m):
        keep_within_row(polyhedron, polyhedron.rows, i, at.x, needed)
    for i in range(evaluator.p):
        keep_within_row(polyhedron, jacobian, i, at.x, needed)
        if evaluator.constraints.low[i] == evaluator.constraints.high[i]:
            for k in range(jacobian.starts[i], jacobian.starts[i + 1]):
                is_tied[jacobian.column[k]] = True
    for j in range(evaluator.n):
        needed[j] = smaller(needed[j], polyhedron.ceiling[j] - polyhedron.floor[j]) if is_tied[j] else 0
    return 0


cdef void keep_within_row(Polyhedron polyhedron, Rows rows, idx i, const double* x, double* sizes) noexcept:
    """No term outgrows the row's largest. A slope may be near 0 by chance, so nor does a variable its largest."""
    cdef idx j, k
    cdef double size, largest_term = 0, largest_size = 0
    for k in range(rows.starts[i], rows.starts[i + 1]):
        size = polyhedron.size(rows.column[k], x[rows.column[k]])
        largest_term, largest_size = larger(largest_term, fabs(rows.value[k]) * size), larger(largest_size, size)
    for k in range(rows.starts[i], rows.starts[i + 1]):
        j = rows.column[k]
        sizes[j] = smaller(sizes[j], smaller(largest_term / fabs(rows.value[k]), largest_size))


cdef int guess_level(StepSolver solver, Subproblem subproblem, Step step, double least) except -1:
    """The step is to move some variable by a share of its unit. f is taken to vary by `least` at least."""
    cdef idx j, k
    cdef double top = 0, moved = 0
    for k in range(subproblem.count):
        j = subproblem.variable[k]
        top = larger(top, fabs(subproblem.g[j]) * subproblem.unit[j])
    if not 0 < top < INFINITY:
        return 0
    solver.rescale(larger(top, least) / FIRST_STEP)
    if subproblem.rows.m > subproblem.linear:
        return 0
    if isinstance(solver, LimitedMemory) and not solver.evaluator.is_differenced:
        return stay_inside(solver, subproblem, step)
    if subproblem.linear:
        solver.solve(subproblem, step)
        for k in range(step.count):
            moved = larger(moved, fabs(step.d[k]) / subproblem.unit[step.variable[k]])
        solver.rescale(solver.metric.level * clip(moved / FIRST_STEP, 1 / MOST_SOFTENING, 1))
    return 0


cdef int stay_inside(StepSolver solver, Subproblem subproblem, Step step) except -1:
    """From inside a large set, a step that meets no bound is cheap to find, and shows every variable's curvature."""
    cdef Workspace scratch = Workspace()
    cdef idx j
    cdef double level = solver.metric.level / MOST_SOFTENING, inside = 0, pull, room
    cdef double* reduced = scratch.empty(subproblem.n)
    copy(subproblem.n, subproblem.g, reduced)
    step.reserve(subproblem.linear)
    price_rows(solver.evaluator.polyhedron, step.multiplier, reduced)
    for j in range(subproblem.n):
        pull = fabs(reduced[j]) * subproblem.unit[j]
        room = fabs(subproblem.x[j] - (subproblem.lower if reduced[j] > 0 else subproblem.upper)[j])
        if room > 0:
            level, inside = larger(level, pull / FIRST_STEP), larger(inside, pull * subproblem.unit[j] / room)
    return solver.rescale(clip(inside / INSIDE, level, level * MOST_STIFFENING))


cdef void price_rows(Polyhedron polyhedron, double* multiplier, double* reduced) noexcept:
    """Take the rows that x is at out of the gradient, one by one (Kaczmarz). That spares a projection."""
    cdef Rows rows = polyhedron.rows
    cdef idx i, j, k
    cdef double along, length, weight, largest = 0, last
    for _ in range(1 if polyhedron.is_disjoint else SWEEPS):
        last = 0
        for i in range(polyhedron.m):
            if rows.below[i] < 0 < rows.above[i]:
                continue
            along = length = 0
            for k in range(rows.starts[i], rows.starts[i + 1]):
                j = rows.column[k]
                weight = (
                    rows.value[k]
                    * polyhedron.unit[j]
                    * polyhedron.unit[j]
                    * (polyhedron.lower[j] < polyhedron.upper[j])
                )
                along, length = along + weight * reduced[j], length + weight * rows.value[k]
            if length > 0:
                along = clip(multiplier[i] + along / length, -INFINITY if rows.above[i] <= 0 else 0,
                             INFINITY if rows.below[i] >= 0 else 0) - multiplier[i]
                multiplier[i] += along
                rows.accumulate(i, -along, reduced)
                last += along * along * length
        largest = larger(largest, last)
        if last <= SETTLED * largest:
            break
