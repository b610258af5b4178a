"""The curvature that a result carries for a warm start.

`s` and `y` hold a secant in each row, and `diagonal` the metric, all over `columns`. There may be no
secant. Format 1 counted slacks among the variables, after the others.

Format 3 may lack all those, and may add what `method/first_point.pyx` reads:

- `multipliers`, under curved rows: one for each row of the constraints, 0 for a linear one.
- After a run that was stopped, `value` and `progress` at its last iterate, and `iterate`, which is None if that
  is the result's x.
- If it had measured them, `noise` of f and `row_noise`; and whether its differences were central, `is_central`.
"""

from libc.math cimport INFINITY, exp, log

from pvmin._core.linalg.vectors cimport flag, idx, indices_of, reals_of
from pvmin._core.linalg.workspace cimport Workspace, contiguous, new_array, to_indices
from pvmin._core.problem.evaluator cimport is_at_bound
from pvmin._core.step.secant cimport Secant
from pvmin._core.step.secants cimport Secants
from pvmin._core.step.solver cimport StepSolver

# The secants that a result carries have about this many entries at most.
cdef const double MOST_STORED = 1e6


cdef object store_curvature(StepSolver solver, const double* x):
    cdef Secants secants = solver.secants
    cdef Workspace scratch = Workspace()
    cdef idx i, k, width = 0
    if secants.added == 0:
        return None
    cdef idx* places = scratch.empty_indices(solver.n + 1)
    for k in range(secants.touched_count if secants.count else solver.n):
        places[width] = k
        width += secants.is_moved(k) if secants.count else not is_at_bound(solver.evaluator.polyhedron, x, k)
    cdef idx pairs = min(secants.count, 1 + <idx>(MOST_STORED / (width + 1)))
    s, y, diagonal = new_array(pairs * width), new_array(pairs * width), new_array(width)
    for i in range(pairs):
        for k in range(width):
            reals_of(s)[i * width + k] = secants.s[secants.count - pairs + i][places[k]]
            reals_of(y)[i * width + k] = secants.packed_y[secants.count - pairs + i][places[k]]
    for k in range(width):
        places[k] = secants.touched[places[k]] if secants.count else places[k]
        reals_of(diagonal)[k] = solver.metric.level * solver.metric.shape[places[k]]
    return {
        "size": solver.n, "columns": to_indices(width, places), "diagonal": diagonal,
        "s": s.reshape(pairs, width), "y": y.reshape(pairs, width),
    }


cdef bint restore_curvature(StepSolver solver, object stored, idx most) except -1:
    """With at most that many secants. Say whether it fits this problem. If it misleads, a failed search drops it."""
    if stored is None or stored.get("size", 0) < solver.n or (
        stored["size"] > solver.n + (stored["format"] == 1) * solver.evaluator.polyhedron.given
    ):
        return False
    cdef Workspace scratch = Workspace()
    columns, diagonal = contiguous(stored["columns"], True), contiguous(stored["diagonal"])
    s, y = contiguous(stored["s"]), contiguous(stored["y"])
    if s.ndim != 2 or s.shape != y.shape or not columns.shape == diagonal.shape == s.shape[1:]:
        return False
    cdef idx i, j, k, count = 0, width = len(columns)
    cdef idx* places = scratch.indices(width)
    cdef idx* moving = scratch.indices(width)
    cdef double* step = scratch.reals(solver.n)
    cdef double* change = scratch.reals(solver.n)
    cdef flag* is_listed = scratch.flags(solver.n)
    cdef double total = 0
    cdef Secant secant = Secant(solver.n)
    for k in range(width):
        j = indices_of(columns)[k]
        if 0 <= j < solver.n and 0 < reals_of(diagonal)[k] < INFINITY and not is_listed[j]:
            places[count], moving[count], is_listed[j] = k, j, True
            total += log(reals_of(diagonal)[k] / solver.metric.guess[j])
            count += 1
    if count == 0:
        return False
    solver.reset()
    solver.rescale(exp(total / count))
    for k in range(count):
        solver.metric.set(moving[k], reals_of(diagonal)[places[k]])
    for i in range(max(len(s) - most, 0), len(s)):
        for k in range(count):
            step[moving[k]] = reals_of(s)[i * width + places[k]]
            change[moving[k]] = reals_of(y)[i * width + places[k]]
        secant.load(count, moving, step, change)
        solver.absorb(secant)
    # A diagonal alone is a model too.
    if solver.secants.added == 0:
        solver.secants.pass_over()
    return True
