"""Projection on many variables' bounds and rows, in a diagonal metric: the interface, and disjoint rows."""

from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.string cimport memcmp, memcpy, memset

from pvmin._core.limits cimport Limits
from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.normal cimport BATCH, add_gram
from pvmin._core.linalg.precision cimport EPS
from pvmin._core.linalg.vectors cimport absolute_dot, clip, dot, flag, idx, is_finite, larger, smaller
from pvmin._core.linalg.workspace cimport Workspace

# Memory is given back once it exceeds this multiple of what is needed, by so many entries.
cdef const idx OVERSIZE = 8, SPARE_ROOM = 1000


cdef class Projection:
    """`step` is ``clip(target + weight * (shift @ rows), lower, upper)``, within the rows' sides.

    The caller calls `load`, fills in `weight`, `lower`, `upper` and `base`, and calls `weigh`.
    It may then project any number of targets.
    """

    def __init__(self, Rows rows, Limits limits):
        self.rows, self.limits, self.m, self.room = rows, limits, rows.m, -1

    cdef void follow(self, Rows rows) noexcept:
        """Take the sides from these rows, which have the same entries."""
        self.rows = rows

    cdef int reserve(self, idx count) except -1:
        """Make room for that many entries. Say whether the arrays are new."""
        # What a shrinking working set gives back serves for the secants, and spares them fresh pages.
        if count <= self.room <= OVERSIZE * count + SPARE_ROOM:
            return False
        self.space = None
        self.room = room = max(count, min(2 * count, self.rows.n + 2 * self.m))
        space = self.space = Workspace()
        self.variable, self.free = space.empty_indices(room), space.flags(room)
        self.weight, self.target, self.step = space.empty(room), space.reals(room), space.empty(room)
        self.lower, self.upper = space.empty(room), space.empty(room)
        self.base, self.shift = space.reals(self.m), space.reals(self.m)
        self.moved = space.reals(self.m)
        return True

    cdef int load(self, idx count, idx* variables) except -1:
        """Restrict the rows to those variables, and put them in the order of the arrays here."""
        raise NotImplementedError

    cdef bint holds(self, idx count, const idx* variables) noexcept:
        """Whether those are the ones that were loaded last, and in that order."""
        return count == self.count <= self.room and memcmp(variables, self.variable, count * sizeof(idx)) == 0

    cdef int weigh(self) except -1:
        return 0

    cdef bint project(self) except -1:
        """Start from `shift`, and say whether the rows were met."""
        raise NotImplementedError

    cdef int fit(self, const double* v, double* multiplier) except -1:
        """The mix of the active rows that is nearest v on the last projection's free variables."""
        raise NotImplementedError

    cdef void subtract(self, const double* v, const double* multiplier, double* out) noexcept:
        """``out = v - multiplier @ rows``, over the open variables."""

    cdef int subtract_normal_part(self, idx k, const double* vectors, double* gram) except -1:
        """Take from the weighted Gram matrix of k vectors what `fit` explains of them.

        They lie one after the other.
        """
        raise NotImplementedError


# As shares of a row's terms: a residual that is only rounding, and one that a last Newton step removes.
cdef double ROUNDED = 4 * EPS, NEARLY_MET = 1e3 * EPS
# Each step shrinks the bracket by this share at least, so that many steps are a mere safeguard.
cdef const double LEAST_SHRINK = 0.1
cdef const idx BALANCE_STEPS = 200


cdef double balance(idx n, const double* z, const double* weight, const double* a,
                    const double* lower, const double* upper, double goal, double t,
                    double least, double most) noexcept nogil:
    """The t in [least, most] at which ``a @ clip(z + t * weight * a)`` is nearest the goal.

    Newton's method within a bracket, after Cominetti, Mascarenhas and Silva (2014).
    """
    cdef bint is_inside
    cdef idx j, inside, before = -1
    cdef double residual, slope, terms, v, u, nearest, distance, at_least = 0, at_most = 0
    t = clip(t, least, most)
    for _ in range(BALANCE_STEPS):
        residual, slope, terms, inside = goal, 0, 0, 0
        for j in range(n):
            u = z[j] + t * weight[j] * a[j]
            v = clip(u, lower[j], upper[j])
            residual -= a[j] * v
            terms += fabs(a[j] * v)
            is_inside = not fabs(u - v) > 0
            slope += weight[j] * a[j] * a[j] * is_inside
            inside += is_inside
        if not fabs(residual) > ROUNDED * (terms + fabs(t) * slope):
            break
        if residual > 0:
            least, at_least = t, residual
        else:
            most, at_most = t, residual
        if slope > 0:
            u = t + residual / slope
            if inside == before and fabs(residual) <= NEARLY_MET * terms:
                return clip(u, least, most)
        else:
            nearest = INFINITY
            for j in range(n):
                if a[j] != 0 and lower[j] < upper[j]:
                    v = lower[j] if (residual > 0) == (a[j] > 0) else upper[j]
                    distance = ((v - z[j]) / (weight[j] * a[j]) - t) * (1 if residual > 0 else -1)
                    if 0 <= distance < nearest:
                        nearest, slope = distance, weight[j] * a[j] * a[j]
            if nearest == INFINITY:
                u = most if residual > 0 else least
                return u if is_finite(u) and (at_most if residual > 0 else at_least) == 0 else t
            u = t + (nearest if residual > 0 else -nearest) + residual / slope
        before = inside
        if not least < u < most:
            if at_least > 0 > at_most:
                u = least + (most - least) * clip(at_least / (at_least - at_most), LEAST_SHRINK, 1 - LEAST_SHRINK)
            else:
                u = smaller(larger(u, least), most)
        if u == t:
            break
        t = u
    return t


cdef enum:
    # Up to this many entries in a row, a plain loop is the fastest.
    SHORT = 32
    # Rows are sorted only among so many neighbours, or each look at x would miss the cache.
    WINDOW = 48

# If a row with no free variable is off by this share of its terms, its side and the bounds were meant to meet.
cdef const double MEANT_TO_MEET = 1e-9


cdef class Disjoint(Projection):
    """Rows that share no variable: boxes, simplices and their products. Each is a continuous quadratic knapsack."""

    def __init__(self, Rows rows, Limits limits):
        Projection.__init__(self, rows, limits)
        cdef idx i, j, k
        own = self.own = Workspace()
        self.starts, self.inverse = own.indices(rows.m + 2), own.reals(rows.m)
        self.order, self.cursor = own.indices(rows.m + 1), own.indices(rows.m + 1)
        self.meets_bound = own.flags(rows.m)
        self.stride = not rows.is_constant
        self.is_plain = rows.m <= 1 and rows.starts[rows.m] == rows.m * rows.n
        if self.is_plain:
            return
        self.owner, self.entry = own.empty_indices(rows.n), own.reals(rows.n * self.stride)
        for j in range(rows.n):
            self.owner[j] = rows.m
        for i in range(rows.m):
            for k in range(rows.starts[i], rows.starts[i + 1]):
                self.owner[rows.column[k]] = i
        if self.stride:
            for k in range(rows.starts[rows.m]):
                self.entry[rows.column[k]] = rows.value[k]

    cdef int load(self, idx count, idx* variables) except -1:
        cdef idx i, j, k, at = 0, longest = 0
        if self.reserve(count):
            self.a, self.pull = self.space.empty(self.room), self.space.empty(self.room)
        self.count = count
        memset(self.meets_bound, 0, self.m * sizeof(flag))
        if self.is_plain:
            self.starts[self.m] = longest = self.m * count
            memcpy(self.variable, variables, count * sizeof(idx))
        else:
            memset(self.cursor, 0, (self.m + 1) * sizeof(idx))
            for k in range(count):
                self.cursor[self.owner[variables[k]]] += 1
            self.sort_rows()
            for k in range(self.m + 1):
                i, self.starts[k] = self.order[k], at
                longest = max(longest, self.cursor[i])
                at, self.cursor[i] = at + self.cursor[i], at
            for k in range(count):
                j = variables[k]
                self.variable[self.cursor[self.owner[j]]] = j
                self.cursor[self.owner[j]] += 1
            memcpy(variables, self.variable, count * sizeof(idx))
        if self.stride:
            for k in range(self.starts[self.m]):
                self.a[k] = (self.rows.value if self.is_plain else self.entry)[variables[k]]
        else:
            for k in range(longest):
                self.a[k] = self.rows.value[0]
        return 0

    cdef void sort_rows(self) noexcept:
        """By length. A short loop whose end is mispredicted costs five times as much."""
        cdef idx i, length, first = 0, last
        cdef idx places[SHORT + 2]
        while first < self.m:
            last = min(first + WINDOW, self.m)
            for length in range(SHORT + 2):
                places[length] = 0 if length else first
            for i in range(first, last):
                places[min(self.cursor[i], SHORT) + 1] += 1
            for length in range(SHORT):
                places[length + 1] += places[length]
            for i in range(first, last):
                length = min(self.cursor[i], SHORT)
                self.order[places[length]] = i
                places[length] += 1
            first = last
        self.order[self.m] = self.m

    cdef bint project(self) except -1:
        """A batch of rows at a time, so that one row's division overlaps the next one's sums."""
        cdef idx k, rank, last, first = 0
        cdef bint met = True
        cdef double guess[BATCH]
        with nogil:
            self.elastic_cost = 0
            while first < self.m:
                last = min(first + BATCH, self.m)
                for rank in range(first, last):
                    guess[rank - first] = self.guess_inside(rank)
                for rank in range(first, last):
                    if not self.lands_inside(rank, guess[rank - first]):
                        met &= self.solve(rank)
                first = last
            for k in range(self.starts[self.m], self.count):
                self.step[k] = clip(self.target[k], self.lower[k], self.upper[k])
                self.free[k] = (self.lower[k] < self.target[k]) & (self.target[k] < self.upper[k])
        return met

    cdef inline double guess_inside(self, idx rank) noexcept nogil:
        """The multiplier of a short, hard equality if no bound held, as is usual late in a run; or nan."""
        cdef idx k, i = self.order[rank], first = self.starts[rank], last = self.starts[rank + 1]
        cdef double residual = self.rows.below[i], diagonal = 0
        cdef double* a = self.a + first * self.stride
        if self.meets_bound[rank] or last - first > SHORT or (
            residual < self.rows.above[i] or self.rows.penalty[i] < INFINITY
        ):
            return NAN
        for k in range(first, last):
            residual -= a[k - first] * self.target[k]
            diagonal += self.weight[k] * a[k - first] * a[k - first]
        if not diagonal > 0:
            return NAN
        self.inverse[rank] = 1 / diagonal
        return residual * self.inverse[rank]

    cdef inline bint lands_inside(self, idx rank, double t) noexcept nogil:
        """Whether that multiplier meets the row and no bound. If so, the row is done."""
        cdef idx k, i = self.order[rank], first = self.starts[rank]
        cdef double u, slack = INFINITY, residual = self.rows.below[i]
        cdef double* a = self.a + first * self.stride
        if t != t:
            return False
        for k in range(first, self.starts[rank + 1]):
            self.pull[k], self.free[k] = self.weight[k] * a[k - first], True
            u = self.step[k] = self.target[k] + t * self.pull[k]
            slack = smaller(slack, smaller(u - self.lower[k], self.upper[k] - u))
            residual -= a[k - first] * u
        if not (slack > 0 and fabs(residual) <= self.rows.rounding[i]):
            return False
        self.shift[i], self.moved[i] = t, self.rows.below[i]
        return True

    cdef bint solve(self, idx rank) noexcept nogil:
        """Choose the row's side, project, and say whether the row is met."""
        cdef idx k, turn, freed = 0, i = self.order[rank], first = self.starts[rank], last = self.starts[rank + 1]
        cdef double goal = self.rows.below[i], base = self.base[i], t = self.shift[i]
        cdef double least = -self.rows.penalty[i] - base, most = self.rows.penalty[i] - base
        cdef idx count = last - first
        cdef double* a = self.a + first * self.stride
        cdef double u, pull, total = 0, terms = 0, diagonal = 0
        if goal < self.rows.above[i]:
            for k in range(first, last):
                u = self.target[k] - base * self.weight[k] * a[k - first]
                total += a[k - first] * clip(u, self.lower[k], self.upper[k])
            least = least if total > self.rows.above[i] else -base
            most = most if total < goal else -base
            goal = clip(total, goal, self.rows.above[i])
        t = clip(t, least, most)
        for turn in range(3):
            for k in range(first, last):
                u = self.target[k] + t * (self.weight[k] * a[k - first])
                self.step[k] = clip(u, self.lower[k], self.upper[k])
            for k in range(first, last):
                pull, u = self.weight[k] * a[k - first], self.step[k]
                self.pull[k] = pull if smaller(u - self.lower[k], self.upper[k] - u) > 0 else 0
            total, terms = dot(count, a, self.step + first), absolute_dot(count, a, self.step + first)
            diagonal = dot(count, a, self.pull + first)
            u = goal - total
            if not (fabs(u) > ROUNDED * (terms + fabs(t) * diagonal) and least < most) or turn == 2:
                break
            # On a face that has settled, one Newton step is exact.
            t = clip(t + u / diagonal, least, most) if diagonal > 0 else t
            if turn:
                t = balance(count, self.target + first, self.weight + first, a,
                            self.lower + first, self.upper + first, goal, t, least, most)
        for k in range(first, last):
            self.free[k] = fabs(self.pull[k]) > 0
            freed += self.free[k]
        self.shift[i], self.moved[i], self.meets_bound[rank] = t, goal, freed < count
        self.inverse[rank] = 1 / diagonal if least < most and diagonal > 0 else 0
        cdef double penalty = self.rows.penalty[i]
        if penalty < INFINITY and (t == penalty - self.base[i] or t == -penalty - self.base[i]):
            self.elastic_cost += penalty * fabs(goal - total)
            self.moved[i], self.inverse[rank] = total, 0
            return True
        if fabs(u) <= self.rows.rounding[i] + ROUNDED * terms:
            return True
        if diagonal == 0:
            return fabs(u) <= MEANT_TO_MEET * (terms + fabs(goal))
        # A distant target leaves its rounding in the step.
        for k in range(first, last):
            self.step[k] = clip(self.step[k] + u * self.pull[k] / diagonal, self.lower[k], self.upper[k])
        return True

    cdef inline double pull_on(self, idx rank, const double* v) noexcept nogil:
        cdef idx k, first = self.starts[rank], last = self.starts[rank + 1]
        cdef double total = 0
        if last - first > SHORT:
            return dot(last - first, self.pull + first, v + first)
        for k in range(first, last):
            total += self.pull[k] * v[k]
        return total

    cdef int fit(self, const double* v, double* multiplier) except -1:
        cdef idx i
        for i in range(self.m):
            multiplier[self.order[i]] = self.pull_on(i, v) * self.inverse[i]
        return 0

    cdef void subtract(self, const double* v, const double* multiplier, double* out) noexcept:
        cdef idx i, k
        cdef double own
        cdef double* a
        for i in range(self.m):
            own, a = multiplier[self.order[i]], self.a + self.starts[i] * self.stride
            for k in range(self.starts[i], self.starts[i + 1]):
                out[k] = v[k] - own * a[k - self.starts[i]]
        for k in range(self.starts[self.m], self.count):
            out[k] = v[k]

    cdef int subtract_normal_part(self, idx k, const double* vectors, double* gram) except -1:
        cdef Workspace scratch = Workspace()
        cdef idx i, j, size, first = 0
        cdef double* sums = scratch.empty(min(self.m, BATCH) * k)
        cdef double roots[BATCH]
        with nogil:
            while first < self.m:
                size = min(self.m - first, BATCH)
                for i in range(size):
                    roots[i] = sqrt(self.inverse[first + i])
                for j in range(k):
                    for i in range(size):
                        sums[j * size + i] = roots[i] * self.pull_on(first + i, vectors + j * self.count)
                add_gram(size, k, -1, sums, gram)
                first += size
        return 0
