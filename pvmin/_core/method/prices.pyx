"""Values, multipliers and the gradient at the iterate, in terms of the constraints as given."""

from libc.math cimport INFINITY, NAN, sqrt

from pvmin._core.limits cimport Limits
from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.precision cimport EPS
from pvmin._core.linalg.vectors cimport are_finite, axpy, clip, copy, fill, idx, indices_of, larger, reals_of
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
    return run.polyhedron.lower[slot] == run.polyhedron.upper[slot] or (
        run.derivatives.pinned and run.derivatives.pinned[slot]
    )


cdef bint price_equalities(Run run, double* multiplier, double* reduced) except -1:
    """Differences of the curved rows lack their slopes across the linear equalities. Measure those, without
    calling fun,
    and correct the linear rows' multipliers and the reduced gradient. Say whether that could be done."""
    cdef Constraints constraints = run.evaluator.constraints
    cdef Workspace scratch = Workspace()
    cdef idx i, k, n = run.evaluator.n
    cdef Rows equalities = pinned_rows(run)
    if equalities.m == 0 or constraints.reads_state:
        return False
    cdef Projection fit = projection_onto(run, equalities)
    cdef double* lacking = scratch.reals(n)
    cdef double* change = scratch.reals(equalities.m)
    try:
        for k in range(fit.count):
            lacking[fit.variable[k]] = fit.target[k] = lacking_slope(run, fit.variable[k])
    except (ValueError, ArithmeticError):
        return False
    finally:
        constraints.evaluate(run.iterate.x, scratch.empty(run.evaluator.p), False)
    if not (are_finite(n, lacking) and fit.project()):
        return False
    for i in range(equalities.m):
        change[i] = -fit.shift[i]
        multiplier[equalities.origin[i]] += change[i]
    axpy(n, 1, reduced, lacking)
    equalities.subtract(lacking, change, reduced)
    return True


cdef double lacking_slope(Run run, idx j) except? -1:
    """What the Lagrangian's slope in variable j lacks, by a difference of the rows that stays within the bounds."""
    cdef Workspace scratch = Workspace()
    cdef idx n = run.evaluator.n, p = run.evaluator.p
    cdef double* x = scratch.empty(n)
    cdef double* c = scratch.empty(p)
    cdef double* move = scratch.reals(n)
    cdef double low = run.polyhedron.lower[j], high = run.polyhedron.upper[j]
    cdef double t = sqrt(EPS) * run.polyhedron.size(j, run.iterate.x[j])
    copy(n, run.iterate.x, x)
    copy(p, run.iterate.c, c)
    x[j] = clip(x[j] + (t if high - x[j] >= x[j] - low else -t), low, high)
    move[j] = x[j] - run.iterate.x[j]
    run.evaluator.constraints.evaluate(x, c, False)
    cdef idx i, row
    cdef double total = 0
    for i in range(run.evaluator.constraints.differenced):
        row = run.evaluator.constraints.without_jac[i]
        total -= run.lagrangian.multiplier[row] * (c[row] - run.iterate.c[row] - run.iterate.jacobian.times(row, move))
    return total / move[j]


cdef Rows pinned_rows(Run run):
    """The linear rows that act as equalities. Each one's `origin` is its number."""
    cdef Rows equalities = Rows(run.evaluator.n)
    cdef idx i
    for i in range(run.evaluator.m):
        if is_pinned(run, run.evaluator.n + i):
            equalities.add_from(run.polyhedron.rows, i, i)
    return equalities


cdef Projection projection_onto(Run run, Rows equalities):
    """Onto their null space, among the variables that can move. The caller fills in the target."""
    cdef Workspace scratch = Workspace()
    cdef idx j, k, count = 0
    cdef idx* movable = scratch.indices(run.evaluator.n)
    for j in range(run.evaluator.n):
        movable[count] = j
        count += not is_pinned(run, j)
    cdef Projection rows = projection_for(equalities, Limits())
    rows.load(count, movable)
    for k in range(count):
        rows.weight[k], rows.lower[k], rows.upper[k] = 1, -INFINITY, INFINITY
    rows.weigh()
    return rows


cdef object price_given(Run run, double* bounds, double* left):
    """Every row's multiplier, and in `bounds` each variable's. `left` gets what they leave of the gradient.

    Differences of f never leave the set, so they cannot tell the price of an equality. Those of the curved rows do,
    but only at the answer, which is when `bounds` is asked for.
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
    # A constraint's own differences stay within the bounds, and so miss only the slopes of fixed variables.
    cdef bint misses_fixed = constraints.has_own_differences()
    cdef bint is_unseen
    cdef double* multiplier = scratch.empty(run.evaluator.m)
    copy(run.evaluator.m, run.step.multiplier, multiplier)
    cdef bint sees_rows = is_blind and bounds and not run.evaluator.functions.is_differenced and (
        price_equalities(run, multiplier, reduced)
    )
    for slot in range(n + run.evaluator.m):
        price = reduced[slot] if slot < n else multiplier[slot - n]
        if slot < n and run.iterate.x[slot] != (polyhedron.lower if price > 0 else polyhedron.upper)[slot]:
            price = 0
        if left and slot < n:
            left[slot] = reduced[slot] - price
        is_unseen = is_blind and is_pinned(run, slot) and not (sees_rows and slot >= n) or (
            misses_fixed and slot < n and polyhedron.lower[slot] == polyhedron.upper[slot]
        )
        if is_unseen or is_blind or (slot >= n or polyhedron.has_row_bounds) and price != 0:
            source = (polyhedron.lower_source if price > 0 else polyhedron.upper_source)[slot] - 1
            if is_unseen:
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
    cdef idx j, k, n = run.evaluator.n
    gradient = to_array(n, run.iterate.g)
    if not run.evaluator.functions.is_differenced:
        return gradient
    cdef Rows equalities = pinned_rows(run)
    cdef double* g = reals_of(gradient)
    for j in range(n):
        if is_pinned(run, j):
            g[j] = 0
    if equalities.m == 0:
        return gradient
    cdef Projection rows = projection_onto(run, equalities)
    for k in range(rows.count):
        rows.target[k] = g[rows.variable[k]]
    if rows.project():
        for k in range(rows.count):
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
