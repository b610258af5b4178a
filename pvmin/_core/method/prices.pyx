"""Values, multipliers and the gradient at the iterate, in terms of the constraints as given."""

from libc.math cimport INFINITY, NAN

from pvmin._core.limits cimport Limits
from pvmin._core.linalg.matrix cimport LINEAR, Rows
from pvmin._core.linalg.vectors cimport fill, idx, indices_of, larger, reals_of
from pvmin._core.linalg.workspace cimport Workspace, contiguous, new_array, to_array
from pvmin._core.method.run cimport Run
from pvmin._core.problem.constraints cimport Constraints
from pvmin._core.problem.evaluator cimport violation_of
from pvmin._core.problem.part cimport Part
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.problem.start cimport projection_for
from pvmin._core.qp.projection cimport Projection


cdef object value_given(Run run, double* maxcv):
    """Every row's value, and the largest violation."""
    cdef Constraints constraints = run.evaluator.constraints
    cdef Part part
    cdef idx i, k, first = 0
    cdef double total
    cdef double* x = run.iterate.x
    system, values = constraints.system, new_array(constraints.total)
    held = (
        contiguous(system.rows.starts, True), contiguous(system.rows.column, True),
        contiguous(system.rows.value), contiguous(system.low), contiguous(system.high),
        contiguous(constraints.linear, True),
    )
    cdef idx* starts = indices_of(held[0])
    cdef idx* column = indices_of(held[1])
    cdef double* entry = reals_of(held[2])
    cdef double* out = reals_of(values)
    for i in range(len(held[3])):
        total = 0
        for k in range(starts[i], starts[i + 1]):
            total += entry[k] * x[column[k]]
        out[indices_of(held[5])[i]] = total
        maxcv[0] = larger(maxcv[0], larger(reals_of(held[3])[i] - total, total - reals_of(held[4])[i]))
    for part, constraint in zip(constraints.parts, constraints.problem.constraints):
        if part is not None:
            for i in range(part.size):
                out[first + i] += part.constant[i]
        first += len(constraint.low) if part is None else part.size
    for i in range(run.evaluator.p):
        out[constraints.number[i]] = run.iterate.c[i] if run.model is not None else NAN
        maxcv[0] = larger(maxcv[0], violation_of(constraints, run.iterate.c, i) if run.model is not None else 0)
    return values


cdef inline bint is_pinned(Run run, idx slot) noexcept:
    return run.polyhedron.lower[slot] == run.polyhedron.upper[slot] or run.derivatives.pinned and run.derivatives.pinned[slot]


cdef object price_given(Run run, double* bounds, double* left):
    """Every row's multiplier, and in `bounds` each variable's. `left` gets what they leave of the gradient.

    Differences never leave the set, so they cannot tell the price of an equality.
    """
    cdef Polyhedron polyhedron = run.polyhedron
    cdef Constraints constraints = run.evaluator.constraints
    cdef Workspace scratch = Workspace()
    cdef idx i, slot, source, n = run.evaluator.n
    cdef double price
    cdef double* reduced = scratch.empty(n)
    cdef bint is_blind = run.evaluator.functions.is_differenced
    multipliers, linear = new_array(constraints.total), contiguous(constraints.linear, True)
    cdef double* out = reals_of(multipliers)
    fill(constraints.total, 0, out)
    run.step.reserve(polyhedron.rows.m)
    polyhedron.rows.subtract(run.iterate.g, run.step.multiplier, reduced)
    for i in range(run.evaluator.p):
        out[constraints.number[i]] = run.lagrangian.multiplier[i]
    for i in range(constraints.differenced):
        is_blind |= run.lagrangian.multiplier[constraints.without_jac[i]] != 0
    for slot in range(n + run.evaluator.m):
        price = reduced[slot] if slot < n else run.step.multiplier[slot - n]
        if slot < n and run.iterate.x[slot] != (polyhedron.lower if price > 0 else polyhedron.upper)[slot]:
            price = 0
        if left and slot < n:
            left[slot] = reduced[slot] - price
        if is_blind or (slot >= n or polyhedron.has_row_bounds) and price != 0:
            source = (polyhedron.lower_source if price > 0 else polyhedron.upper_source)[slot] - 1
            if is_blind and is_pinned(run, slot):
                price, source = NAN, polyhedron.lower_source[slot] - 1
                if polyhedron.upper_source[slot]:
                    out[indices_of(linear)[polyhedron.upper_source[slot] - 1]] = NAN
            if source >= 0:
                out[indices_of(linear)[source]], price = price / polyhedron.factor[source] + 0.0, 0
        if bounds and slot < n:
            bounds[slot] = price
    return multipliers


cdef object shortest_gradient(Run run):
    """By differences only the slopes along the set are known; no more is reported."""
    cdef Workspace scratch = Workspace()
    cdef idx i, j, k, count = 0, n = run.evaluator.n
    gradient = to_array(n, run.iterate.g)
    if not run.evaluator.functions.is_differenced:
        return gradient
    cdef Rows equalities = Rows(n)
    cdef idx* movable = scratch.indices(n)
    cdef double* g = reals_of(gradient)
    for j in range(n):
        movable[count] = j
        if is_pinned(run, j):
            g[j] = 0
        else:
            count += 1
    for i in range(run.evaluator.m):
        if is_pinned(run, n + i):
            equalities.add_from(run.polyhedron.rows, i, LINEAR)
    if equalities.m == 0:
        return gradient
    cdef Projection rows = projection_for(equalities, Limits())
    rows.load(count, movable)
    for k in range(count):
        rows.weight[k], rows.target[k] = 1, g[rows.variable[k]]
        rows.lower[k], rows.upper[k] = -INFINITY, INFINITY
    rows.weigh()
    if rows.project():
        for k in range(count):
            g[rows.variable[k]] = rows.step[k]
    return gradient


cdef list by_constraint(Constraints constraints, object numbers):
    cdef Part part
    cdef idx first = 0, size
    cdef list pieces = []
    for part, constraint in zip(constraints.parts, constraints.problem.constraints):
        size = len(constraint.low) if part is None else part.size
        pieces.append(to_array(size, reals_of(numbers) + first))
        first += size
    return pieces
