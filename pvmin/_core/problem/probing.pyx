"""Telling a function's linear rows from the others, by calls within a box."""

from libc.math cimport copysign, fabs, floor, frexp, ldexp, log10, pow, rint, sqrt

from pvmin._core.linalg.matrix cimport LINEAR, Rows
from pvmin._core.linalg.precision cimport EPS, TINY
from pvmin._core.linalg.vectors cimport (
    clip, copy, flag, idx, indices_of, is_finite, larger, reals_of, scatter, smaller,
)
from pvmin._core.linalg.workspace cimport Workspace, contiguous, to_array
from pvmin._core.problem.part cimport LINEARITY, Part

# The first move, in sizes of x. It is SLSQP's step of differences, which the user's code is known to bear.
cdef double FIRST_MOVE = sqrt(EPS)
# The second. It shows the curvature of any function that the first found smooth enough to bear it.
cdef const double SECOND_MOVE = 1e-3
# The last and longest. It drowns the rounding of a row's other terms.
cdef const double LONG_MOVE = 1e3
# Probing a constraint in more variables would take minutes.
cdef const idx MOST_PROBED = 50000
# The largest probed matrix, 1.6 GB; and how many full columns it takes to foretell that a matrix is larger.
cdef const double MOST_NUMBERS = 1e8
cdef const idx SAMPLED_COLUMNS = 64
# A decimal is taken as typed if its last digit is this many times the error, so that few fit by chance.
cdef const double TYPED_MARGIN = 1e3
# The rounding of float32, as a share of a value; and the most that it adds to a difference.
cdef const double SINGLE_ROUNDING = 1e-7, SINGLE_DIFFERENCE = 1e-6
# Values on a grid coarser than this share of their terms are round numbers, and show no noise.
cdef const double COARSEST_NOISE = 1e-3
# A row that has changed by less than this share on a second reading was off only by rounding.
cdef const double SAME_ROW = 1e-3
# After so many readings, a row that strays again is not linear; and after so many, no row of its function is.
cdef const int ROW_REVISIONS = 4, PART_REVISIONS = 8
# About so many rows are tested at their extremes, at four calls each.
cdef const idx EXTREME_ROWS = 16


cdef int probe(Part part, const double* x, const double* lower, const double* upper) except -1:
    """Classify the rows, and find the linear ones' matrix. `part.value` holds the values at x.

    The moves grow only while every row looks linear, so a nonlinear function is never called far from x.
    """
    cdef Workspace scratch = Workspace()
    cdef idx i, j, n = part.n, size = part.size, straight
    cdef double* base = scratch.reals(size)
    cdef double* first = scratch.reals(size)
    cdef double* far = scratch.reals(n)
    cdef double top = 0, move = FIRST_MOVE
    cdef Rows given = None
    copy(size, part.value, base)
    for j in range(n):
        top = larger(top, fabs(x[j]))
    for j in range(n):
        far[j] = reach(x[j], larger(top, 1), lower[j], upper[j])
    for i in range(size):
        part.is_linear[i] = True
    given = look(part, x, base, far, move, first)
    if given is None and count_linear(part) == size:
        move = SECOND_MOVE
        given = look(part, x, base, far, move, first)
    cdef bint is_mixed = count_linear(part) < size
    if is_mixed:
        for j in range(n):
            far[j] = move * on_own_scale(x[j], far[j])
    # The first move is too short to measure a coefficient. A row that it left as it was may have none.
    cdef bint is_measurable = not is_mixed or move == SECOND_MOVE
    if given is None and not is_measurable:
        for i in range(size):
            part.is_linear[i] &= first[i] == base[i]
    straight, part.matrix = count_linear(part), Rows(n)
    if straight and given is None and part.jac is not None and n > MOST_PROBED:
        given = Rows(n)
        part.differentiate(x, given)
    if straight and (given is None or not fit(part, given, x, base, far, lower, upper, not is_measurable)):
        if is_measurable or given is None:
            given = columns(part, x, base, far) if part.groups is None else grouped_columns(part, x, base, far)
            fit(part, given, x, base, far, lower, upper, True)
            if is_mixed:
                allow_for_short_moves(part, x, far, is_measurable)
    part.curved = part.unmoved = 0
    for i in range(size):
        if part.is_linear[i] and part.matrix.starts[i] == part.matrix.starts[i + 1]:
            part.is_linear[i], part.unmoved = False, part.unmoved + 1
        part.curved += not part.is_linear[i]
    return 0


cdef Rows look(Part part, const double* x, const double* base, const double* far, double move, double* first):
    """Mark the rows that curve within a move of that many sizes. Return the jac at x, if it was asked for."""
    cdef Workspace scratch = Workspace()
    cdef idx i, j, n = part.n
    cdef double* point = scratch.reals(n)
    cdef double* value = part.value
    cdef double terms, curvature
    cdef Rows given, again
    cdef idx moved = 0
    for j in range(n):
        point[j] = x[j] + move * (0.5 + scatter(j)) * on_own_scale(x[j], far[j])
    part.try_at(point, first)
    for i in range(part.size):
        moved += first[i] != base[i]
        part.is_linear[i] &= is_finite(first[i] - base[i])
    if count_linear(part) == 0:
        return None
    # A function that only reads what fun has stored has no jac to ask for yet. A few rows may stay as they are
    # because their variables are fixed.
    if part.jac is not None and 2 * moved > part.size:
        given, again = Rows(n), Rows(n)
        part.differentiate(point, again)
        part.differentiate(x, given)
        for i in range(part.size):
            part.is_linear[i] &= are_alike(given, again, i, LINEARITY * EPS)
        return given
    for j in range(n):
        point[j] = x[j] + 3 * (point[j] - x[j])
    part.try_at(point, value)
    for i in range(part.size):
        # In float32 the first move shows only rounding.
        if move == FIRST_MOVE and <float>first[i] == first[i] and <float>value[i] == value[i] and is_finite(value[i]):
            continue
        terms = fabs(base[i]) + fabs(value[i] - base[i]) / move
        curvature = value[i] - base[i] - 3 * (first[i] - base[i])
        part.noise[i] = smaller(smaller(quantum(base[i], value[i]), quantum(first[i], value[i])), terms)
        part.is_linear[i] &= fabs(curvature) <= LINEARITY * (n * EPS * terms + part.noise[i])
    return None


cdef idx count_linear(Part part) noexcept:
    cdef idx i, count = 0
    for i in range(part.size):
        count += part.is_linear[i]
    return count


cdef inline double on_own_scale(double x, double far) noexcept:
    """That move, cut to the size of x."""
    return copysign(smaller(fabs(far), fabs(x) if x != 0 else 1), far)


cdef void allow_for_short_moves(Part part, const double* x, const double* moves, bint is_measured) noexcept:
    """Over the size of x, each coefficient's error adds up to the rounding of the row over the share that it moved."""
    cdef idx i
    cdef double terms, moved
    for i in range(part.size):
        part.matrix.measure(i, x, &terms)
        part.matrix.measure(i, moves, &moved)
        terms += fabs(part.constant[i]) + moved / SECOND_MOVE
        part.noise[i] = larger(part.noise[i], EPS * terms / SECOND_MOVE)
        part.is_linear[i] &= is_measured or moved == 0


cdef double reach(double x, double size, double lower, double upper) noexcept:
    """The long move, within the bounds."""
    cdef int power
    frexp(LONG_MOVE * size, &power)
    cdef double up = smaller(upper - x, ldexp(1, power)), down = smaller(x - lower, ldexp(1, power))
    return 0.75 * (up if up >= down else -down)


cdef double quantum(double a, double b) noexcept:
    """The coarsest binary grid that holds both. Cancellation and float32 leave a coarse one."""
    cdef int power
    cdef double grid = 1e300, value
    cdef long long bits
    for value in (a, b):
        if value != 0 and is_finite(value):
            bits = <long long>ldexp(fabs(frexp(value, &power)), 53)
            grid = smaller(grid, ldexp(<double>(bits & -bits), power - 53))
    return grid if grid < 1e300 else 0


cdef double shortest(double value, double error) noexcept:
    """The number as it was probably typed, if a short decimal lies within its error."""
    if fabs(value) <= error:
        return 0
    if value == rint(value) or error < TINY:
        return value
    cdef double digits = floor(-log10(TYPED_MARGIN * error)), power = pow(10, fabs(digits))
    cdef double near = rint(value * power) / power if digits > 0 else rint(value / power) * power
    return near if fabs(near - value) <= error and near != 0 else value


cdef bint are_alike(Rows first, Rows second, idx i, double share) noexcept:
    cdef idx k, a = first.starts[i], b = second.starts[i]
    if first.starts[i + 1] - a != second.starts[i + 1] - b:
        return False
    for k in range(first.starts[i + 1] - a):
        if first.column[a + k] != second.column[b + k] or not (
            fabs(first.value[a + k] - second.value[b + k]) <= share * fabs(first.value[a + k])
        ):
            return False
    return True


cdef double coefficient(Part part, idx i, double value, double base, double moved) noexcept:
    """That of row i, which has that value after one variable has moved."""
    part.is_linear[i] &= is_finite(value)
    if value == base or moved == 0 or not part.is_linear[i]:
        return 0
    cdef double error = 4 * EPS * (fabs(value) + fabs(base)) + 4 * part.noise[i]
    if <float>value == value and <float>base == base and part.noise[i] > sqrt(EPS) * fabs(base):
        error += smaller(4 * quantum(value, value), SINGLE_DIFFERENCE * fabs(value))
    return shortest((value - base) / moved, error / fabs(moved))


cdef Rows columns(Part part, const double* x, const double* base, const double* far):
    """The matrix, from one call for each variable."""
    cdef Workspace scratch = Workspace()
    cdef idx j, n = part.n
    cdef double* point = scratch.reals(n)
    cdef double* column = scratch.reals(part.size)
    cdef Rows found = Rows(part.size), rows = Rows(n)
    if n > MOST_PROBED:
        raise ValueError(
            f"{part.name} would have to be probed in {n} variables, above the limit of {MOST_PROBED}. "
            "Give its exact jac, or a NonlinearConstraint's finite_diff_jac_sparsity, or pass a LinearConstraint."
        )
    copy(n, x, point)
    # Columns from all over the matrix foretell its size, before any memory is spent.
    cdef idx stride = <idx>(MOST_NUMBERS / (SAMPLED_COLUMNS * part.size))
    cdef double foretold = 0
    if <double>n * part.size > MOST_NUMBERS and stride > 1:
        for j in range(n // stride):
            foretold += stride * read_column(part, j * stride + <idx>(scatter(j) * stride), point, base, far, column)
            require_room(part, foretold)
    for j in range(n):
        read_column(part, j, point, base, far, column)
        found.add_dense(column, LINEAR)
        require_room(part, found.starts[found.m])
    found.transpose(NULL, rows)
    return rows


cdef idx read_column(Part part, idx j, double* point, const double* base, const double* far, double* out) except -1:
    """Return its number of nonzeros. The point is x, before and after."""
    cdef idx i, count = 0
    cdef double origin = point[j]
    point[j] += far[j]
    copy(part.size, base, out)
    if point[j] != origin and count_linear(part):
        part.try_at(point, out)
    for i in range(part.size):
        out[i] = coefficient(part, i, out[i], base[i], point[j] - origin)
        count += out[i] != 0
    point[j] = origin
    return count


cdef int require_room(Part part, double numbers) except -1:
    if numbers > MOST_NUMBERS:
        raise ValueError(
            f"{part.name} would have to be probed into a matrix of over {MOST_NUMBERS:.0e} "
            "numbers. Pass a sparse LinearConstraint, with extra variables for running sums."
        )
    return 0


cdef Rows grouped_columns(Part part, const double* x, const double* base, const double* far):
    """The matrix on its pattern, from one call for each group of columns."""
    cdef Workspace scratch = Workspace()
    cdef idx i, j, k, at, count, n = part.n
    pattern = part.groups.pattern
    row = part.groups.rows()
    cdef idx* starts = indices_of(pattern.starts)
    cdef idx* column = indices_of(pattern.column)
    cdef idx* kept = scratch.indices(n)
    cdef double* entry = scratch.reals(len(row))
    cdef double* point = scratch.empty(n)
    cdef double* value = scratch.empty(part.size)
    cdef Rows rows = Rows(n)
    for group, entries in part.groups.each():
        copy(n, x, point)
        for k in range(len(group)):
            j = indices_of(group)[k]
            point[j] += far[j]
        part.try_at(point, value)
        for k in range(len(entries)):
            at = indices_of(entries)[k]
            i, j = indices_of(row)[at], column[at]
            entry[at] = coefficient(part, i, value[i], base[i], point[j] - x[j])
    for i in range(part.size):
        count = 0
        for at in range(starts[i], starts[i + 1]):
            if entry[at] != 0:
                kept[count], point[count] = column[at], entry[at]
                count += 1
        rows.add(count, kept, point, LINEAR)
    return rows


cdef bint fit(Part part, Rows matrix, const double* x, const double* base, const double* far,
              const double* lower, const double* upper, bint is_final) except -1:
    """Adopt a matrix, and test it on both sides of x. Say whether every linear row follows it."""
    cdef Workspace scratch = Workspace()
    cdef idx i, j, turn, n = part.n, size = part.size
    cdef double* points = scratch.reals(2 * n)
    cdef double* point
    cdef double* values = scratch.reals(2 * size)
    cdef double* terms = scratch.reals(size)
    cdef double share, grid
    cdef bint follows = True
    part.matrix = matrix
    for turn in range(2):
        point = points + turn * n
        for j in range(n):
            share = scatter(n + 2 * j + turn)
            point[j] = x[j] + share * far[j]
            if turn:
                # On x's own scale, and on its other side if the bounds allow.
                grid = smaller(fabs(far[j]), fabs(x[j]) if x[j] != 0 else 1)
                grid = -grid if far[j] > 0 and x[j] > lower[j] else grid
                point[j] = clip(x[j] + share * clip(grid, lower[j] - x[j], upper[j] - x[j]),
                                lower[j], upper[j])
        part.try_at(point, values + turn * size)
    for i in range(size):
        part.constant[i] = base[i] - matrix.measure(i, x, terms + i)
        terms[i] += fabs(base[i])
        # Only a grid that is coarser than the terms' own rounding shows hidden noise.
        grid = quantum(values[size + i], base[i])
        grid = smaller(grid, part.noise[i]) if part.noise[i] > 0 else grid
        part.noise[i] = grid if EPS * terms[i] < grid < COARSEST_NOISE * terms[i] + TINY or (
            terms[i] == 0 and grid < COARSEST_NOISE * fabs(values[size + i])
        ) else 0
        part.constant[i] = shortest(part.constant[i], 4 * (EPS * terms[i] + part.noise[i]))
        if not part.is_linear[i]:
            continue
        for turn in range(2):
            share = terms[i]
            if part.noise[i] > 0 and <float>values[turn * size + i] == values[turn * size + i]:
                share += fabs(values[turn * size + i]) * SINGLE_ROUNDING / EPS
            if not part.follows(i, points + turn * n, values[turn * size + i], share):
                follows = False
                part.is_linear[i] = not is_final
    return follows


cdef int revise(Part part, const double* x, const double* lower, const double* upper) except -1:
    """Read a function again where it left its rows. Rounding is put right; more is not linear."""
    cdef Workspace scratch = Workspace()
    cdef idx i
    cdef flag* was_linear = scratch.flags(part.size)
    cdef flag* strayed = scratch.flags(part.size)
    cdef double* constant = scratch.reals(part.size)
    cdef double terms
    cdef Rows before = part.matrix
    # Beside curved rows the matrix is jac itself, so a row whose jac has changed is curved, however slightly.
    cdef bint is_given = part.jac is not None and part.curved > 0
    part.evaluate(x, part.value)
    for i in range(part.size):
        was_linear[i], constant[i] = part.is_linear[i], part.constant[i]
        strayed[i] = was_linear[i] and not part.follows(i, x, part.value[i], 0)
    probe(part, x, lower, upper)
    part.revisions += 1
    part.curved = 0
    for i in range(part.size):
        part.is_linear[i] &= was_linear[i] and part.revisions < PART_REVISIONS
        if part.is_linear[i] and is_given:
            part.is_linear[i] = are_alike(before, part.matrix, i, LINEARITY * EPS)
        if part.is_linear[i] and strayed[i]:
            before.measure(i, x, &terms)
            part.is_linear[i] = part.revisions < ROW_REVISIONS and (
                part.revisions == 1 and fabs(part.constant[i] - constant[i]) <= SAME_ROW * terms
                or are_alike(before, part.matrix, i, SAME_ROW)
            )
        part.curved += not part.is_linear[i]
    return 0


cdef bint holds_at_extremes(Part part, const double* x, const double* lower,
                            const double* upper) except -1:
    """Test linear rows where each is least and greatest, and mark those that fail as nonlinear."""
    cdef Workspace scratch = Workspace()
    cdef idx i, j, k, row, turn, n = part.n, before = part.curved
    cdef double* point = scratch.reals(n)
    cdef double distance, terms
    for row in range(0, part.size, 1 + part.size // EXTREME_ROWS):
        if not part.is_linear[row]:
            continue
        for turn in range(4):
            copy(n, x, point)
            for k in range(part.matrix.starts[row], part.matrix.starts[row + 1]):
                j = part.matrix.column[k]
                distance = larger(fabs(x[j]), 1) * (LONG_MOVE if turn < 2 else 1)
                distance *= 1 if (part.matrix.value[k] > 0) == turn % 2 else -1
                point[j] = clip(x[j] + distance, lower[j], upper[j])
            part.try_at(point, part.value)
            for i in range(part.size):
                part.matrix.measure(i, x, &terms)
                terms += fabs(part.value[i]) * SINGLE_ROUNDING / EPS if part.noise[i] > 0 else 0
                if part.is_linear[i] and not part.follows(i, point, part.value[i], terms):
                    part.is_linear[i] = False
                    part.curved += 1
    return part.curved == before


# As a share of the largest entry of x. A shorter move would cost a coefficient more than its last digit.
cdef const double NARROWEST = 0.25


cdef class Room:
    """Where functions are probed: a box around x, in which each variable can move alone without breaking a
    bound, or a linear inequality known so far, any further.

    A row does not count for a variable that it would leave too little room to be measured.
    """

    def __init__(self, problem):
        cdef idx i, j, n = len(problem.x0)
        cdef idx* starts
        cdef double top = 0
        given = contiguous(problem.x0), contiguous(problem.lower), contiguous(problem.upper)
        self.x = to_array(n, reals_of(given[0]))
        self.sides = to_array(n, reals_of(given[1])), to_array(n, reals_of(given[2]))
        self.lower, self.upper = reals_of(self.sides[0]), reals_of(self.sides[1])
        cdef double* x = reals_of(self.x)
        for j in range(n):
            x[j] = clip(x[j], self.lower[j], self.upper[j])
            top = larger(top, fabs(x[j]))
        self.narrowest = NARROWEST * (top or 1)
        for constraint in problem.constraints:
            if constraint.rows is not None:
                held = (
                    contiguous(constraint.rows.starts, True),
                    contiguous(constraint.rows.column, True), contiguous(constraint.rows.value),
                    contiguous(constraint.low), contiguous(constraint.high),
                )
                starts = indices_of(held[0])
                for i in range(len(held[3])):
                    self.narrow(starts[i + 1] - starts[i], indices_of(held[1]) + starts[i],
                                reals_of(held[2]) + starts[i], reals_of(held[3])[i], reals_of(held[4])[i])

    cdef int keep_within(self, Part part) except -1:
        cdef idx i, first
        for i in range(part.size):
            if part.is_linear[i]:
                first = part.matrix.starts[i]
                self.narrow(part.matrix.starts[i + 1] - first, part.matrix.column + first, part.matrix.value + first,
                            part.low[i] - part.constant[i], part.high[i] - part.constant[i])
        return 0

    cdef void narrow(self, idx count, const idx* column, const double* value, double low, double high) noexcept:
        cdef idx j, k
        cdef double* x = reals_of(self.x)
        cdef double up, down, total = 0
        if low == high:
            return
        for k in range(count):
            total += value[k] * x[column[k]]
        cdef double above = larger(high - total, 0), below = larger(total - low, 0)
        for k in range(count):
            j = column[k]
            up = smaller(self.upper[j], x[j] + (above if value[k] > 0 else below) / fabs(value[k]))
            down = larger(self.lower[j], x[j] - (below if value[k] > 0 else above) / fabs(value[k]))
            if larger(up - x[j], x[j] - down) >= self.narrowest:
                self.lower[j], self.upper[j] = down, up
