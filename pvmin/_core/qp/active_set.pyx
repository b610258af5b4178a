"""The dual active-set method of Goldfarb and Idnani (1983), for few variables and any rows."""

from blas_types cimport blas_int
from libc.math cimport INFINITY, copysign, fabs, hypot, sqrt
from scipy.linalg.cython_blas cimport dgemv, dger

from pvmin._core.limits cimport Limits
from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.precision cimport SUM_ROUNDING, TINY
from pvmin._core.linalg.quads cimport (
    Quad, add_scaled, combine, get, padded, padded_axpy, padded_dot, put, quad_start, scaled, zeros,
)
from pvmin._core.linalg.vectors cimport axpy, clip, copy, dot, fill, flag, idx, is_finite, larger
from pvmin._core.linalg.workspace cimport Workspace

# Up to this many variables, plain loops beat BLAS.
cdef const idx FEW_VARIABLES = 32
# A normal this near the span of the active ones, as a share of its length, is in it.
cdef const double DEPENDENT = 1e-12
# Below this share of the bounds' prices, the rotations have left few digits of the cost along the face.
cdef const double SWAMPED = 1e-13
# Beyond this many variables times constraints, an iteration takes so long that the clock is worth reading.
cdef const double WATCHED_WORK = 4096
# A solve that takes more iterations than these add up to is cycling.
cdef const idx STEPS_PER_VARIABLE = 20, STEPS_PER_ROW = 2, STEPS_PER_ELASTIC_ROW = 50, SPARE_STEPS = 100
# Past so many constraints that cannot be met, beyond one for each variable, it is no use going on.
cdef const idx SPARE_CONFLICTS = 20
# Each elastic row may take an iteration, so among those one looks at no more candidates than this (partial pricing).
cdef const idx PRICED_AT_ONCE = 64


cdef class ActiveSet:
    """Minimizes ``cost @ d + d @ B @ d / 2``, where the inverse of B is ``basis @ basis.T``.

    A row enters the factorization only once a step has hit it, so rows may be many, and may
    depend on one another. The first `count` columns of `basis` leave the active constraints,
    and the others span their face. The caller fills in `basis` and the sides.

    An elastic row adds its penalty times its miss to the cost. In the dual that only caps its
    multiplier, so it needs no variable, and any number of rows can give way.
    """

    def __init__(self, Limits limits):
        self.limits = limits
        self.most_rows = -1

    cdef int prepare(self, Rows rows, idx m, idx size) except -1:
        """Take the rows' sides, and zero the basis."""
        cdef idx i, total, width
        if size > self.most_size or m > self.most_rows:
            if m > self.most_rows:
                self.most_rows = max(m, 2 * self.most_rows)
            self.most_size = max(size, self.most_size)
            total, width = self.most_size + self.most_rows, padded(self.most_size)
            space = self.space = Workspace()
            self.basis = space.empty((self.most_size + 1) * width)
            self.triangle = space.empty(self.most_size * self.most_size)
            self.below, self.above = space.reals(total), space.reals(total)
            self.rounding, self.norm = space.reals(total), space.reals(total)
            self.multiplier, self.candidates = space.reals(total), space.indices(total)
            self.state, self.watched = space.flags(total), space.flags(total)
            self.extra, self.extra_value = space.indices(total), space.reals(total)
            self.cap, self.has_given = space.reals(total), space.flags(total)
            self.member, self.sense = space.indices(self.most_size), space.reals(self.most_size)
            self.dual, self.step = space.reals(self.most_size), space.reals(self.most_size)
            self.coordinates, self.mix = space.reals(width), space.reals(width)
            self.normal, self.work = space.reals(width), space.reals(self.most_size + 1)
        self.rows, self.m, self.size, self.width = rows, m, size, padded(size)
        fill((size + 1) * self.width, 0, self.basis)
        fill(self.width - size, 0, self.coordinates + size)
        fill(size, 0, self.rounding)
        if self.elastic:
            for i in range(self.most_size + self.most_rows):
                self.cap[i] = self.has_given[i] = 0
        self.elastic = 0
        for i in range(m):
            self.below[size + i], self.above[size + i] = rows.below[i], rows.above[i]
            self.rounding[size + i], self.extra[i] = rows.rounding[i], -1
            if i < rows.ranked and rows.is_redundant[i]:
                self.below[size + i], self.above[size + i] = -INFINITY, INFINITY
        return 0

    cdef void make_elastic(self, idx i) noexcept:
        """For the next solve, row i may miss at its penalty, on the side that a step of 0 misses."""
        self.cap[self.size + i] = self.rows.penalty[i] if self.rows.below[i] > 0 else -self.rows.penalty[i]
        self.elastic += 1

    cdef void begin(self) noexcept nogil:
        """Empty the active set. Any rotation of the basis serves as well as the first."""
        cdef idx k, size = self.size, width = self.width
        self.count, self.implied, self.conflict, self.is_unfinished = 0, 0, -1, False
        for k in range(size + self.m):
            self.state[k], self.norm[k] = IDLE, 0
        for k in range(size):
            self.norm[k] = sqrt(padded_dot(width, self.basis + k * width, self.basis + k * width))

    cdef double product(self, idx k, const double* v, double* terms) noexcept nogil:
        """Constraint k's normal times v, and the size of the terms."""
        if k < self.size:
            terms[0] = fabs(v[k])
            return v[k]
        k -= self.size
        cdef double total = self.rows.measure(k, v, terms)
        if self.extra[k] >= 0:
            total += self.extra_value[k] * v[self.extra[k]]
            terms[0] += fabs(self.extra_value[k] * v[self.extra[k]])
        return total

    cdef double transform(self, idx k, double sense) noexcept nogil:
        """Put the normal in the basis. Return the square of its part within the face, or 0."""
        cdef idx j, at, first, last, size = self.size, width = self.width, i = k - size, count = self.count
        cdef Quad total
        if i < 0:
            for j in range(0, width, 4):
                put(self.normal + j, scaled(sense, get(self.basis + k * width + j)))
        else:
            first, last = self.rows.starts[i], self.rows.starts[i + 1]
            if size > FEW_VARIABLES and last - first == self.rows.n:
                multiply(b"N", width, last - first, width, sense, self.basis, self.rows.value + first, self.normal)
            else:
                for j in range(0, width, 4):
                    total = zeros()
                    for at in range(first, last):
                        total = add_scaled(
                            total, self.rows.value[at], get(self.basis + self.rows.column[at] * width + j)
                        )
                    put(self.normal + j, scaled(sense, total))
            if self.extra[i] >= 0:
                padded_axpy(width, sense * self.extra_value[i], self.basis + self.extra[i] * width, self.normal)
        cdef double outside = dot(size - count, self.normal + count, self.normal + count)
        cdef double inside = dot(count, self.normal, self.normal)
        return outside if outside > DEPENDENT * DEPENDENT * inside else 0

    cdef bint enter(self, idx k, double sense) noexcept nogil:
        """Make constraint k active unless it depends on those that are."""
        if 0 <= k - self.size < self.rows.ranked and self.rows.is_redundant[k - self.size]:
            return False
        cdef double outside = self.transform(k, sense)
        if outside > 0:
            self.append(k, sense, outside)
        return outside > 0

    cdef void append(self, idx k, double sense, double outside) noexcept nogil:
        """Householder's reflection turns one direction of the face into the transformed normal."""
        cdef idx j, size = self.size, count = self.count, rest = size - count, first = quad_start(count)
        cdef double* v = self.normal + count
        cdef double* row
        cdef double length = -copysign(sqrt(outside), v[0])
        copy(count, self.normal, self.triangle + count * size)
        self.triangle[count * size + count] = length
        v[0] -= length
        cdef double factor = 1 / (length * v[0])
        cdef blas_int height = rest, lines = size + 1, stride = self.width, one = 1
        if size > FEW_VARIABLES:
            multiply(b"T", rest, size + 1, stride, 1, self.basis + count, v, self.work)
            dger(&height, &lines, &factor, v, &one, self.work, &one, self.basis + count, &stride)
        else:
            fill(count - first, 0, self.normal + first)
            v = self.normal + first
            for j in range(size + 1):
                row = self.basis + j * stride + first
                padded_axpy(stride - first, factor * padded_dot(stride - first, row, v), v, row)
        if k < size:
            fill(rest - 1, 0, self.basis + k * stride + count + 1)
        self.member[count], self.sense[count], self.dual[count] = k, sense, 0
        self.state[k] = ACTIVE
        self.count += 1

    cdef void drop(self, idx position) noexcept nogil:
        """Givens's rotations restore the triangle."""
        cdef idx i, j, size = self.size
        cdef double c, s, r
        cdef double* pair
        self.state[self.member[position]] = IDLE
        self.count -= 1
        for i in range(position, self.count):
            self.member[i], self.sense[i] = self.member[i + 1], self.sense[i + 1]
            self.dual[i] = self.dual[i + 1]
            copy(i + 2, self.triangle + (i + 1) * size, self.triangle + i * size)
        for i in range(position, self.count):
            pair = self.triangle + i * size + i
            r = hypot(pair[0], pair[1])
            c, s = pair[0] / r, pair[1] / r
            for j in range(i, self.count):
                pair = self.triangle + j * size + i
                pair[0], pair[1] = c * pair[0] + s * pair[1], c * pair[1] - s * pair[0]
            for j in range(size + 1):
                pair = self.basis + j * self.width + i
                pair[0], pair[1] = c * pair[0] + s * pair[1], c * pair[1] - s * pair[0]
        if self.implied:
            for i in range(size + self.m):
                if self.state[i] == IMPLIED:
                    self.state[i] = IDLE
        self.implied = 0

    cdef void flip(self, idx k) noexcept nogil:
        """Move the multiplier of an idle elastic row from its cap into the cost.

        What is left of the row is its mirror image: the step may not go beyond the side that it pays to miss.
        If that one's multiplier reaches the cap, the two cancel, and the row is itself again.
        """
        cdef idx i = k - self.size
        self.transform(k, 1)
        axpy(self.size, -self.cap[k], self.normal, self.basis + self.size * self.width)
        if self.has_given[k]:
            self.below[k], self.above[k] = self.rows.below[i], self.rows.above[i]
        elif self.cap[k] > 0:
            self.below[k], self.above[k] = -INFINITY, self.rows.below[i]
        else:
            self.below[k], self.above[k] = self.rows.above[i], INFINITY
        self.cap[k], self.has_given[k] = -self.cap[k], not self.has_given[k]

    cdef void back_substitute(self, const double* v, double* out) noexcept nogil:
        """The mix of the active normals that has the coordinates v."""
        cdef idx i
        if v != out:
            copy(self.count, v, out)
        for i in range(self.count - 1, -1, -1):
            out[i] /= self.triangle[i * self.size + i]
            axpy(i, -out[i], self.triangle + i * self.size, out)

    cdef void forward_substitute(self, double* v, idx first) noexcept nogil:
        """The coordinates of the step whose products with the active normals are v."""
        cdef idx i
        for i in range(first, self.count):
            v[i] -= dot(i - first, self.triangle + i * self.size + first, v + first)
            v[i] /= self.triangle[i * self.size + i]

    cdef void locate(self) noexcept nogil:
        """The minimum on the active face. Computing it anew keeps a distant start's rounding out."""
        cdef idx i, k, size = self.size
        for i in range(self.count):
            k = self.member[i]
            self.coordinates[i] = self.below[k] if self.sense[i] > 0 else -self.above[k]
        self.forward_substitute(self.coordinates, 0)
        for i in range(self.count, size):
            self.coordinates[i] = -self.basis[size * self.width + i]
        if size > FEW_VARIABLES:
            multiply(b"T", size, size, self.width, 1, self.basis, self.coordinates, self.step)
        else:
            for i in range(size):
                self.step[i] = padded_dot(self.width, self.basis + i * self.width, self.coordinates)

    cdef void refine(self) noexcept nogil:
        cdef idx i, k, size = self.size
        cdef double terms
        for i in range(self.count):
            k = self.member[i]
            self.normal[i] = self.sense[i] * (
                (self.below[k] if self.sense[i] > 0 else self.above[k])
                - self.product(k, self.step, &terms)
            )
        self.forward_substitute(self.normal, 0)
        fill(padded(self.count) - self.count, 0, self.normal + self.count)
        for i in range(size):
            self.step[i] += padded_dot(self.count, self.basis + i * self.width, self.normal)
        for i in range(self.count):
            k = self.member[i]
            if k < size:
                self.step[k] = self.below[k] if self.sense[i] > 0 else self.above[k]

    cdef double violation(self, idx k) noexcept nogil:
        """By how much the step is under the lower side, or, if negative, over the upper one."""
        cdef double terms, value = self.product(k, self.step, &terms)
        cdef double violation = clip(value, self.below[k], self.above[k]) - value
        if not fabs(violation) > self.rounding[k] + SUM_ROUNDING * terms:
            return 0
        if self.norm[k] == 0:
            self.product(k, self.norm, &terms)
            self.norm[k] = terms + TINY
        return violation

    cdef bint enforce(self, idx k, double violation) noexcept nogil:
        """Make a violated constraint active, dropping others as their multipliers reach 0 or their caps.

        If its own reaches its cap first, it gives way.
        """
        cdef idx i, other, blocking
        cdef double sense = 1 if violation > 0 else -1, gained = 0, outside, length, side, slack, terms, spare
        violation = fabs(violation)
        while True:
            outside = self.transform(k, sense)
            self.back_substitute(self.normal, self.mix)
            length, blocking, terms = INFINITY, -1, 0
            for i in range(self.count):
                terms = larger(terms, fabs(self.normal[i]))
            if outside == 0 and gained == 0:
                # The sides alone show whether the active constraints imply this one.
                violation = self.below[k] if sense > 0 else -self.above[k]
                slack = self.rounding[k] + DEPENDENT * fabs(violation)
                for i in range(self.count):
                    other = self.member[i]
                    side = self.below[other] if self.sense[i] > 0 else -self.above[other]
                    violation -= self.mix[i] * side
                    slack += fabs(self.mix[i]) * (self.rounding[other] + DEPENDENT * fabs(side))
                if violation <= slack * (1 + self.leniency):
                    self.state[k] = IMPLIED
                    self.implied += 1
                    return True
            for i in range(self.count):
                other = self.member[i]
                if fabs(self.mix[i] * self.triangle[i * self.size + i]) <= DEPENDENT * terms:
                    self.mix[i] = 0
                if self.mix[i] > 0 and not is_equality(self, other):
                    if self.dual[i] < length * self.mix[i]:
                        length, blocking = self.dual[i] / self.mix[i], i
                elif self.mix[i] < 0:
                    spare = cap_at(self, other, self.sense[i]) - self.dual[i]
                    if spare < -length * self.mix[i]:
                        length, blocking = -spare / self.mix[i], i
            if outside > 0 and violation <= length * outside:
                length, blocking = violation / outside, -1
            spare = cap_at(self, k, sense) - gained
            if spare < length:
                axpy(self.count, -spare, self.mix, self.dual)
                self.flip(k)
                return True
            if length == INFINITY:
                self.state[k], self.conflict = IMPLIED, k
                self.implied += 1
                return False
            length = larger(length, 0)
            axpy(self.count, -length, self.mix, self.dual)
            gained += length + TINY
            if blocking < 0:
                self.append(k, sense, outside)
                self.dual[self.count - 1] = gained
                return True
            violation -= length * outside
            other = self.member[blocking]
            self.drop(blocking)
            if self.mix[blocking] < 0:
                self.flip(other)

    cdef idx most_violated(self, idx first, idx last, double* violation) noexcept nogil:
        """Of those candidates; or -1."""
        cdef idx i, k, worst = -1
        cdef double own, most = 0
        for i in range(first, last):
            k = self.candidates[i]
            own = self.violation(k) if self.state[k] == IDLE else 0
            if own != 0 and fabs(own) >= most * self.norm[k]:
                worst, most, violation[0] = k, fabs(own) / self.norm[k], own
        return worst

    cdef void price(self) noexcept nogil:
        cdef idx i
        for i in range(self.count):
            self.dual[i] = self.coordinates[i] + self.basis[self.size * self.width + i]
        self.back_substitute(self.dual, self.dual)

    cdef void settle(self) noexcept nogil:
        """From a guess at the active set, drop the constraints whose multipliers are out of range."""
        cdef idx i, k, before = -1
        while before != self.count:
            self.locate()
            self.price()
            before = self.count
            for i in range(self.count - 1, -1, -1):
                k = self.member[i]
                if self.dual[i] < 0 and not is_equality(self, k) or self.dual[i] > cap_at(self, k, self.sense[i]):
                    self.drop(i)

    cdef bint solve(self, const double* cost, bint persist) except -1:
        """Say whether every constraint was met. With `persist`, go on past one that cannot be."""
        cdef idx i, k, worst, size = self.size, total = size + self.m, first = 0, listed = 0, conflicts = 0
        cdef idx steps = STEPS_PER_VARIABLE * size + STEPS_PER_ROW * self.m + STEPS_PER_ELASTIC_ROW * self.elastic
        cdef idx window = PRICED_AT_ONCE if self.elastic else total
        cdef double violation = 0
        cdef bint is_whole = False
        self.begin()
        combine(size if cost else 0, size, self.width, cost, self.basis, self.basis + size * self.width)
        for k in range(total):
            if is_equality(self, k):
                self.enter(k, 1)
        if cost:
            for k in range(total):
                if self.watched[k] and self.state[k] == IDLE and (
                    is_finite(self.below[k] if self.watched[k] > 0 else self.above[k])
                ):
                    self.enter(k, self.watched[k])
        self.settle()
        for _ in range(steps + SPARE_STEPS):
            worst = self.most_violated(first, min(first + window, listed), &violation)
            while worst < 0 and first + window < listed:
                first += window
                worst = self.most_violated(first, min(first + window, listed), &violation)
            if worst >= 0:
                is_whole = False
                if <double>size * total > WATCHED_WORK:
                    self.limits.check()
                conflicts += not self.enforce(worst, violation)
                if conflicts and not persist:
                    return False
                self.locate()
                if conflicts > size + SPARE_CONFLICTS:
                    self.is_unfinished = True
                    break
            elif is_whole:
                break
            else:
                if cost and not self.elastic and is_swamped(self):
                    for i in range(self.count, size):
                        self.basis[size * self.width + i] = free_cost(self, cost, i)
                    self.locate()
                self.refine()
                is_whole, first, listed = True, 0, 0
                for k in range(total):
                    if self.state[k] == ACTIVE or (self.state[k] == IDLE and self.violation(k)):
                        self.candidates[listed] = k
                        listed += 1
        else:
            self.refine()
            self.conflict, self.is_unfinished = worst, True
        for k in range(total):
            self.multiplier[k], self.watched[k] = -self.cap[k] if self.has_given[k] else 0, 0
        self.price()
        for i in range(self.count):
            k = self.member[i]
            self.watched[k] = <flag>(-self.sense[i] if self.has_given[k] else self.sense[i])
            if self.dual[i] > 0 or is_equality(self, k):
                self.multiplier[k] += self.sense[i] * self.dual[i]
        return self.conflict < 0


cdef inline bint is_equality(ActiveSet active, idx k) noexcept nogil:
    """Whether its multiplier may have any value. An elastic equality counts as two inequalities."""
    return active.below[k] == active.above[k] and active.cap[k] == 0


cdef inline double cap_at(ActiveSet active, idx k, double sense) noexcept nogil:
    """The most that the multiplier of that side may be."""
    return sense * active.cap[k] if sense * active.cap[k] > 0 else INFINITY


cdef inline void multiply(char* how, blas_int height, blas_int width, blas_int stride, double factor,
                          double* matrix, double* v, double* out) noexcept nogil:
    cdef blas_int one = 1
    cdef double zero = 0
    dgemv(how, &height, &width, &factor, matrix, &stride, v, &one, &zero, out, &one)


cdef bint is_swamped(ActiveSet active) noexcept:
    """Whether only bounds are active, and their prices have rounded away the cost along the face."""
    cdef idx i, count = active.count
    cdef const double* rotated = active.basis + active.size * active.width
    for i in range(count):
        if active.member[i] >= active.size:
            return False
    return dot(active.size - count, rotated + count, rotated + count) < SWAMPED ** 2 * dot(count, rotated, rotated)


cdef double free_cost(ActiveSet active, const double* cost, idx i) noexcept:
    """Along column i of the basis, from the variables that no bound holds."""
    cdef idx k
    cdef double total = 0
    for k in range(active.size):
        if active.state[k] != ACTIVE:
            total += cost[k] * active.basis[k * active.width + i]
    return total
