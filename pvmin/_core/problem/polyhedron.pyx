"""The bounds and linear rows, which hold at every call: presolve, implied bounds and typical sizes."""

from libc.math cimport INFINITY, exp, fabs, log
from libc.stdlib cimport free, malloc

from pvmin._core.linalg.matrix cimport LINEAR, Rows
from pvmin._core.linalg.precision cimport EPS, SUM_ROUNDING
from pvmin._core.linalg.selection cimport median
from pvmin._core.linalg.vectors cimport (
    clip, copy, fill, idx, indices_of, is_constant, is_finite, larger, reals_of, scatter, smaller,
)
from pvmin._core.linalg.workspace cimport Workspace, contiguous

# Kaczmarz sweeps that converge take far fewer.
cdef const idx SWEEPS = 40
# Violations, as shares of a row's terms: one that leaves a margin for the user's own sum, and one not worth a sweep.
cdef double MENDED = FEASIBLE / 2
cdef const double NEGLIGIBLE = 1e-14
# What a projection leaves of a zero, as a share of the typical size.
cdef const double DUST = 1e-13
# The rounding that a direction's largest entry leaves in its others.
cdef double SPILLED_ROUNDING = 10 * SUM_ROUNDING


cdef class Polyhedron:
    """Made by `presolve`."""

    cdef double miss(self, const double* x) noexcept nogil:
        """The largest violation of a row, as a share of its own terms."""
        cdef idx i
        cdef double worst = 0, value, excess
        self.rows.measure_first(self.m, x, self.activity, self.terms)
        for i in range(self.m):
            value = self.activity[i]
            excess = larger(self.low[i] - value, value - self.high[i])
            if not excess <= worst * self.terms[i] and not excess <= 0:
                worst = larger(worst, excess / self.terms[i]) if excess < INFINITY else INFINITY
        return worst

    cdef bint mend(self, double* x) noexcept nogil:
        """Take the rounding out of a point within the bounds. Say whether it is now feasible."""
        cdef idx i, sweep
        cdef double worst = self.miss(x), before = INFINITY
        for sweep in range(SWEEPS):
            if worst <= SUM_ROUNDING or (worst <= MENDED and (worst > before / 2 or worst < NEGLIGIBLE)):
                return True
            if worst <= MENDED and not self.is_disjoint:
                before, worst = worst, try_sweep(self, x, worst)
                continue
            for i in range(self.m):
                if sweep and self.is_dusty(i):
                    self.sweep_dust(i, x)
                self.relax(i, x)
            before, worst = worst, self.miss(x)
        for i in range(self.m):
            if not (larger(self.low[i] - self.activity[i], self.activity[i] - self.high[i])
                    <= larger(MENDED * self.terms[i], DUST * self.typical(i))):
                return False
        return True

    cdef double typical(self, idx i) noexcept nogil:
        """The size of a row's terms when each variable is its unit."""
        cdef double terms
        self.rows.measure(i, self.unit, &terms)
        return terms

    cdef bint is_dusty(self, idx i) noexcept nogil:
        """On a degenerate face, all of a row's terms can be the rounding of other rows."""
        return larger(self.low[i] - self.activity[i], self.activity[i] - self.high[i]) > (
            FEASIBLE * self.terms[i]
        ) and self.terms[i] < FEASIBLE * self.typical(i)

    cdef void sweep_dust(self, idx i, double* x) noexcept nogil:
        cdef idx j, k
        if not self.low[i] <= 0 <= self.high[i]:
            return
        for k in range(self.rows.starts[i], self.rows.starts[i + 1]):
            j = self.rows.column[k]
            x[j] = clip(0, self.lower[j], self.upper[j])

    cdef void relax(self, idx i, double* x) noexcept nogil:
        """Kaczmarz's projection on one row, in relative terms, so that units do not matter."""
        cdef idx j, k
        cdef double terms, term, total = 0, moved
        cdef double value = self.rows.measure(i, x, &terms)
        cdef double excess = (value - clip(value, self.low[i], self.high[i])) / terms
        if not fabs(excess) > SUM_ROUNDING or terms == 0:
            return
        for k in range(self.rows.starts[i], self.rows.starts[i + 1]):
            j = self.rows.column[k]
            if self.lower[j] < x[j] < self.upper[j]:
                term = self.rows.value[k] * x[j] / terms
                total += term * term
        if total == 0:
            return
        for k in range(self.rows.starts[i], self.rows.starts[i + 1]):
            j = self.rows.column[k]
            if self.lower[j] < x[j] < self.upper[j]:
                moved = 1 - excess * (self.rows.value[k] * x[j] / terms) / total
                x[j] = clip(x[j] * moved if fabs(moved) > DUST else 0, self.lower[j], self.upper[j])

    cdef void set_sides(self, const double* activity, const double* terms) noexcept nogil:
        """Give the rows their limits for a step from a point with these values and terms."""
        cdef idx i
        cdef double rounding, below, above
        for i in range(self.m):
            rounding = self.rows.rounding[i] = SUM_ROUNDING * terms[i]
            below, above = self.low[i] - activity[i], self.high[i] - activity[i]
            self.rows.below[i] = below if fabs(below) > rounding else 0
            self.rows.above[i] = above if fabs(above) > rounding else 0

    cdef double room(self, const double* x, const double* activity, const double* direction, idx count,
                     const idx* moving, double sign, double rounding) noexcept nogil:
        """The ratio test: how far x can go along ``sign * direction``, which keeps equalities.

        It is 0 outside `moving`. A row does not block if its rate is within that share of its terms.
        """
        cdef idx i, j, k
        cdef double longest = INFINITY, rate, terms, largest = -1
        cdef double sides[2]
        for k in range(count):
            j = moving[k]
            rate = sign * direction[j]
            sides[0], sides[1] = self.upper[j] - x[j], x[j] - self.lower[j]
            # The sign picks the side without a branch. A rate of 0 gives inf or nan, which never win.
            longest = smaller(sides[rate < 0] / fabs(rate), longest)
        for i in range(self.m):
            if self.low[i] < self.high[i]:
                if largest < 0:
                    for k in range(count):
                        j = moving[k]
                        largest = larger(largest, fabs(direction[j]) / larger(self.unit[j], fabs(x[j])))
                rate = sign * self.rows.measure(i, direction, &terms)
                # All of the direction's terms in a row may be the rounding of its other entries.
                if fabs(rate) > rounding * terms and fabs(rate) > SPILLED_ROUNDING * largest * self.typical(i):
                    longest = smaller(
                        longest, ((self.high[i] if rate > 0 else self.low[i]) - activity[i]) / rate
                    )
        return larger(longest, 0)

    cdef double size(self, idx j, double x) noexcept nogil:
        """A length on which variable j plausibly varies around x."""
        return smaller(larger(fabs(x), self.unit[j]), self.ceiling[j] - self.floor[j])

    cdef void collapse(self, const double* x) noexcept:
        """For a set that is known only by its vertices. Their box, at first one point, serves as the bounds."""
        cdef idx j
        cdef double top = 0
        for j in range(self.n):
            self.lower[j] = self.upper[j] = x[j]
            top = larger(top, self.unit[j])
        for j in range(self.n):
            self.unit[j] = top
        self.is_boxed, self.mask = True, -1

    cdef void extend_to(self, const double* vertex) noexcept:
        cdef idx j
        for j in range(self.n):
            self.lower[j], self.upper[j] = smaller(self.lower[j], vertex[j]), larger(self.upper[j], vertex[j])


cdef double try_sweep(Polyhedron polyhedron, double* x, double worst) noexcept nogil:
    """One sweep over a point that is feasible with that miss, undone unless the miss falls. Return the new miss.

    Among nearly parallel rows a sweep only spreads the miss. The next step would take that as room, without end.
    """
    cdef double* swept = <double*>malloc(polyhedron.n * sizeof(double))
    cdef idx i
    if swept == NULL:
        return worst
    copy(polyhedron.n, x, swept)
    for i in range(polyhedron.m):
        polyhedron.relax(i, swept)
    cdef double miss = polyhedron.miss(swept)
    if miss < worst:
        copy(polyhedron.n, swept, x)
    free(swept)
    return miss if miss < worst else polyhedron.miss(x)


# Beyond this many entries, sharing the caller's arrays saves memory that matters.
cdef const idx BORROWED_ENTRIES = 1000


cdef Polyhedron presolve(object system):
    """Turn rows of one variable into bounds, merge parallel rows and drop slack ones, so that the structure shows."""
    cdef Polyhedron polyhedron = Polyhedron.__new__(Polyhedron)
    cdef Workspace space = Workspace(), scratch = Workspace()
    held = (
        contiguous(system.rows.starts, True), contiguous(system.rows.column, True),
        contiguous(system.rows.value), contiguous(system.low), contiguous(system.high),
        contiguous(system.lower), contiguous(system.upper),
    )
    cdef idx* starts = indices_of(held[0])
    cdef idx* column = indices_of(held[1])
    cdef double* value = reals_of(held[2])
    cdef double* low = reals_of(held[3])
    cdef double* high = reals_of(held[4])
    cdef idx* place
    cdef idx i, slot, first, count, alone, m = len(held[3]), n = len(held[5]), buckets = 2 * m + 1
    cdef double factor, least, most
    cdef Rows rows = Rows(n)
    polyhedron.space, polyhedron.rows, polyhedron.n, polyhedron.given = space, rows, n, m
    polyhedron.lower, polyhedron.upper = space.empty(n + m), space.empty(n + m)
    polyhedron.low, polyhedron.high = polyhedron.lower + n, polyhedron.upper + n
    polyhedron.lower_source, polyhedron.upper_source = space.indices(n + m), space.indices(n + m)
    polyhedron.factor, polyhedron.activity, polyhedron.terms = space.reals(m), space.reals(m), space.reals(m)
    copy(n, reals_of(held[5]), polyhedron.lower)
    copy(n, reals_of(held[6]), polyhedron.upper)
    rows.reserve(m, starts[m])
    cdef idx* table = scratch.indices(buckets)
    # Parallel rows begin at the same variable, so a row that begins alone needs no search.
    cdef idx* beginning = scratch.indices(n if m > 1 else 0)
    if m > 1:
        for i in range(m):
            if starts[i] < starts[i + 1]:
                beginning[column[starts[i]]] += 1
    # Every given row tightens one slot: a variable, or the first row that is parallel to it.
    for i in range(m):
        first, count = starts[i], starts[i + 1] - starts[i]
        if count == 0:
            polyhedron.is_empty |= low[i] > 0 or high[i] < 0
            continue
        if count == 1:
            slot, factor, polyhedron.has_row_bounds = column[first], value[first], True
        else:
            place, alone = &alone, 0
            if m > 1 and beginning[column[first]] > 1:
                place = table + bucket(rows, table, buckets, count, column + first, value + first)
            if place[0] == 0:
                rows.add(count, column + first, value + first, LINEAR)
                place[0] = rows.m
                polyhedron.low[rows.m - 1], polyhedron.high[rows.m - 1] = -INFINITY, INFINITY
            slot, factor = n + place[0] - 1, value[first] / rows.value[rows.starts[place[0] - 1]]
        polyhedron.factor[i] = factor
        least = (low[i] if factor > 0 else high[i]) / factor
        most = (high[i] if factor > 0 else low[i]) / factor
        tighten(polyhedron, slot, i, least, most)
    drop_slack_rows(polyhedron)
    if rows.starts[rows.m] == starts[m] > BORROWED_ENTRIES:
        rows.borrow(held[1], held[2])
    rows.is_constant = is_constant(rows.starts[rows.m], rows.value)
    polyhedron.m, polyhedron.is_disjoint = rows.m, rows.is_disjoint()
    return polyhedron


cdef void tighten(Polyhedron polyhedron, idx slot, idx row, double least, double most) noexcept:
    cdef double lower = polyhedron.lower[slot], upper = polyhedron.upper[slot]
    cdef double size = smaller(fabs(larger(least, lower)), fabs(smaller(most, upper)))
    cdef double width = smaller(most, upper) - larger(least, lower)
    if width < -CONTRADICTION * size:
        polyhedron.is_empty = True
    if least > lower or (least == lower > -INFINITY and polyhedron.lower_source[slot] == 0):
        polyhedron.lower[slot], polyhedron.lower_source[slot] = smaller(least, upper), row + 1
    if most < upper or (most == upper < INFINITY and polyhedron.upper_source[slot] == 0):
        polyhedron.upper[slot], polyhedron.upper_source[slot] = larger(most, lower), row + 1
    # Sides that meet but for rounding are one number, computed in two ways.
    if width <= SUM_ROUNDING * size < INFINITY:
        polyhedron.lower[slot] = polyhedron.upper[slot] = clip(polyhedron.lower[slot], lower, upper)


cdef idx bucket(Rows rows, idx* table, idx buckets, idx count, const idx* column,
                const double* value) noexcept:
    """The place in a hash table of the row that is parallel to this one, or an empty place."""
    cdef idx k, at, place, step = 1 + count // 16
    cdef double signature = 0, ratio
    for k in range(count - 1, -1, -step):
        ratio = <float>(value[k] / value[0])
        signature += scatter(column[k]) * (2 + ratio / (1 + fabs(ratio)))
    place = <idx>(scatter(<idx>(signature * 1e7)) * buckets) if signature == signature else 0
    while table[place]:
        at = rows.starts[table[place] - 1]
        if rows.starts[table[place]] - at == count:
            ratio = value[0] / rows.value[at]
            for k in range(count):
                if column[k] != rows.column[at + k] or (
                    fabs(value[k] - ratio * rows.value[at + k]) > SUM_ROUNDING * fabs(value[k])
                ):
                    break
            else:
                break
        place = (place + 1) % buckets
    return place


cdef void drop_slack_rows(Polyhedron polyhedron) noexcept:
    """Drop the inequalities that the bounds imply."""
    cdef Rows rows = polyhedron.rows
    cdef idx i, k, first, last = 0, kept = 0, at = 0, n = polyhedron.n
    cdef double least, most, a
    for i in range(rows.m):
        first, last = last, rows.starts[i + 1]
        if polyhedron.low[i] < polyhedron.high[i]:
            least = most = 0
            for k in range(first, last):
                a = rows.value[k]
                least += a * (polyhedron.lower if a > 0 else polyhedron.upper)[rows.column[k]]
                most += a * (polyhedron.upper if a > 0 else polyhedron.lower)[rows.column[k]]
            if least >= polyhedron.low[i] and most <= polyhedron.high[i]:
                continue
        if kept < i:
            for k in range(first, last):
                rows.column[at + k - first] = rows.column[k]
                rows.value[at + k - first] = rows.value[k]
            polyhedron.low[kept], polyhedron.high[kept] = polyhedron.low[i], polyhedron.high[i]
            polyhedron.lower_source[n + kept] = polyhedron.lower_source[n + i]
            polyhedron.upper_source[n + kept] = polyhedron.upper_source[n + i]
        at += last - first
        kept += 1
        rows.starts[kept] = at
    rows.m = kept


# Passes over all the rows are dear and soon stop gaining: for implied bounds, and for units.
cdef const idx BOUND_PASSES = 6, UNIT_PASSES = 6
# A range beyond this multiple of every other hint stands for "no bound". With x at 0, this is the hint.
cdef const double REMOTE = 1e3, HINT_AT_ZERO = 1e3
# Below this share of x, a range is only its rounding.
cdef double ROUNDED_RANGE = 16 * EPS
# An entry of x below this share of the largest is a rounded zero, and hints at nothing. So is a whole x that small.
cdef const double ZERO_ENTRY = 1e-13
# Likewise a side or a hint below this share of what the others suggest.
cdef const double ZERO_HINT = 1e-9
# Sizes within this factor are taken for one unit.
cdef const double ONE_UNIT = 30
# So many units are enough for their median.
cdef const idx SAMPLE = 2048


cdef int imply_bounds(Polyhedron polyhedron) except -1:
    """Propagate the bounds through the rows, for as long as that makes more of them finite."""
    cdef idx i, j, n = polyhedron.n, missing = 2 * n + 1, before
    polyhedron.floor, polyhedron.ceiling = polyhedron.space.empty(n), polyhedron.space.empty(n)
    copy(n, polyhedron.lower, polyhedron.floor)
    copy(n, polyhedron.upper, polyhedron.ceiling)
    for _ in range(BOUND_PASSES):
        for i in range(polyhedron.m):
            propagate(polyhedron, i, 1, polyhedron.high[i])
            propagate(polyhedron, i, -1, -polyhedron.low[i])
        before, missing = missing, 0
        for j in range(n):
            missing += (polyhedron.floor[j] == -INFINITY) + (polyhedron.ceiling[j] == INFINITY)
        if missing == 0 or missing == before or polyhedron.is_disjoint:
            break
    polyhedron.is_boxed = missing == 0
    return 0


cdef void propagate(Polyhedron polyhedron, idx i, double sign, double side) noexcept:
    """From ``sign * row <= side``: the most that each term can be, the others at their least."""
    cdef Rows rows = polyhedron.rows
    cdef idx j, k, endless = 0
    cdef double a, least, spare = side, terms = 0, limit
    if side == INFINITY:
        return
    for k in range(rows.starts[i], rows.starts[i + 1]):
        a = sign * rows.value[k]
        least = a * (polyhedron.floor if a > 0 else polyhedron.ceiling)[rows.column[k]]
        if is_finite(least):
            spare -= least
            terms += fabs(least)
        else:
            endless += 1
            if endless > 1:
                return
    spare += 4 * EPS * terms
    for k in range(rows.starts[i], rows.starts[i + 1]):
        j, a = rows.column[k], sign * rows.value[k]
        least = a * (polyhedron.floor if a > 0 else polyhedron.ceiling)[j]
        if endless and is_finite(least):
            continue
        limit = (spare if endless else spare + least) / a
        if a > 0:
            polyhedron.ceiling[j] = larger(smaller(polyhedron.ceiling[j], limit), polyhedron.floor[j])
        else:
            polyhedron.floor[j] = smaller(larger(polyhedron.floor[j], limit), polyhedron.ceiling[j])


cdef int guess_units(Polyhedron polyhedron, const double* x) except -1:
    """From each variable's range, else from x and the rows. The curvature model corrects it."""
    cdef idx j, n = polyhedron.n, known = 0, ranges = 0
    cdef double top = 0, size, width, middle, narrowest = INFINITY, widest = 0
    cdef double* unit = polyhedron.space.reals(n)
    polyhedron.unit = unit
    for j in range(n):
        top = larger(top, fabs(x[j]))
    for j in range(n):
        width = polyhedron.ceiling[j] - polyhedron.floor[j]
        size = fabs(clip(x[j], polyhedron.lower[j], polyhedron.upper[j]))
        if ROUNDED_RANGE * size < width <= REMOTE * larger(larger(1, size), top if top > 0 else HINT_AT_ZERO):
            unit[j] = width
            ranges += 1
            narrowest, widest = smaller(narrowest, width), larger(widest, width)
        elif larger(fabs(x[j]), size) > ZERO_ENTRY * larger(top, ZERO_ENTRY):
            unit[j] = larger(fabs(x[j]), size)
    if ranges == n and widest == narrowest:
        return 0
    if polyhedron.m and not (ranges == n and (polyhedron.is_disjoint or widest <= ONE_UNIT * narrowest)):
        balance(polyhedron)
    cdef Workspace scratch = Workspace()
    cdef double* sample = scratch.reals(min(n, SAMPLE))
    for j in range(0, n, 1 + n // SAMPLE):
        if unit[j] > 0:
            sample[known] = unit[j]
            known += 1
    middle = median(known, sample) if known else 1
    for j in range(n):
        if unit[j] == 0 or middle / ONE_UNIT < unit[j] < middle * ONE_UNIT:
            unit[j] = middle
    return 0


cdef int balance(Polyhedron polyhedron) except -1:
    """Units at which the terms of each row are alike, by alternating geometric means.

    The matrix speaks first and alone, because a side or a hint may be a rounded zero.
    """
    cdef Rows rows = polyhedron.rows
    cdef Workspace scratch = Workspace()
    cdef idx i, j, k, sweep, n = polyhedron.n, m = polyhedron.m, voters = 0, heard = 0
    cdef double* logs = scratch.reals(rows.starts[m])
    cdef double* size = scratch.reals(n + m)
    cdef double* total = scratch.reals(n + m)
    cdef double* count = scratch.reals(n + m)
    cdef double* vote = scratch.reals(n + m)
    cdef double side, shift, highest = -INFINITY, silent = -log(ZERO_HINT)
    cdef idx sweeps = 1 if polyhedron.is_disjoint else UNIT_PASSES
    for k in range(rows.starts[m]):
        logs[k] = log(fabs(rows.value[k]))
    for sweep in range(2 * sweeps):
        if sweep == sweeps:
            for j in range(n + m):
                side = polyhedron.unit[j] if j < n else 0
                if j >= n and is_finite(polyhedron.lower[j]):
                    side = fabs(polyhedron.lower[j])
                if j >= n and is_finite(polyhedron.upper[j]):
                    side = larger(side, fabs(polyhedron.upper[j]))
                vote[j] = log(side) if count[j] else -INFINITY
                highest = larger(highest, vote[j] - size[j])
            for j in range(n + m):
                if vote[j] - size[j] > highest - silent:
                    total[voters] = vote[j] - size[j]
                    voters += 1
            shift = median(voters, total) if voters else 0
            for j in range(n + m):
                size[j] += shift
        fill(n + m, 0, total)
        fill(n + m, 0, count)
        if sweep >= sweeps:
            for j in range(n + m):
                heard = fabs(vote[j] - size[j]) < silent
                total[j], count[j] = vote[j] if heard else 0, heard
        for i in range(m):
            for k in range(rows.starts[i], rows.starts[i + 1]):
                total[n + i] += logs[k] + size[rows.column[k]]
            count[n + i] += rows.starts[i + 1] - rows.starts[i]
            size[n + i] = total[n + i] / count[n + i]
            for k in range(rows.starts[i], rows.starts[i + 1]):
                total[rows.column[k]] += size[n + i] - logs[k]
                count[rows.column[k]] += 1
        for j in range(n):
            size[j] = total[j] / count[j] if count[j] else 0
    for j in range(n):
        if count[j]:
            # A range that only the rows imply may be the rounding of a side.
            side = larger(ONE_UNIT * (polyhedron.ceiling[j] - polyhedron.floor[j]), exp(size[j]) / ONE_UNIT)
            side = smaller(side, ONE_UNIT * (polyhedron.upper[j] - polyhedron.lower[j]) or INFINITY)
            polyhedron.unit[j] = smaller(exp(size[j]), side)
    return 0
