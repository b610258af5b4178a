"""Projection on many variables' bounds and rows, in a diagonal metric: the interface."""

from libc.math cimport INFINITY, fabs
from libc.string cimport memcmp

from pvmin._core.limits cimport Limits
from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport clip, idx, is_finite, larger, smaller
from pvmin._core.linalg.workspace cimport Workspace

include "../tuning.pxi"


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
        if count <= self.room <= 8 * count + MANY:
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


cdef double balance(idx n, const double* z, const double* weight, const double* a,
                    const double* lower, const double* upper, double goal, double t,
                    double least, double most) noexcept nogil:
    """The t in [least, most] at which ``a @ clip(z + t * weight * a)`` is nearest the goal.

    Newton's method within a bracket, after Cominetti, Mascarenhas and Silva (2014).
    """
    cdef bint is_inside
    cdef idx j, inside, before = -1
    cdef double miss, slope, terms, v, u, nearest, distance, low_miss = 0, high_miss = 0
    t = clip(t, least, most)
    for _ in range(200):
        miss, slope, terms, inside = goal, 0, 0, 0
        for j in range(n):
            u = z[j] + t * weight[j] * a[j]
            v = clip(u, lower[j], upper[j])
            miss -= a[j] * v
            terms += fabs(a[j] * v)
            is_inside = not fabs(u - v) > 0
            slope += weight[j] * a[j] * a[j] * is_inside
            inside += is_inside
        if not fabs(miss) > 4 * EPS * (terms + fabs(t) * slope):
            break
        if miss > 0:
            least, low_miss = t, miss
        else:
            most, high_miss = t, miss
        if slope > 0:
            u = t + miss / slope
            if inside == before and fabs(miss) <= 1e3 * EPS * terms:
                return clip(u, least, most)
        else:
            nearest = INFINITY
            for j in range(n):
                if a[j] != 0 and lower[j] < upper[j]:
                    v = lower[j] if (miss > 0) == (a[j] > 0) else upper[j]
                    distance = ((v - z[j]) / (weight[j] * a[j]) - t) * (1 if miss > 0 else -1)
                    if 0 <= distance < nearest:
                        nearest, slope = distance, weight[j] * a[j] * a[j]
            if nearest == INFINITY:
                u = most if miss > 0 else least
                return u if is_finite(u) and (high_miss if miss > 0 else low_miss) == 0 else t
            u = t + (nearest if miss > 0 else -nearest) + miss / slope
        before = inside
        if not least < u < most:
            if low_miss > 0 > high_miss:
                u = least + (most - least) * clip(low_miss / (low_miss - high_miss), 0.1, 0.9)
            else:
                u = smaller(larger(u, least), most)
        if u == t:
            break
        t = u
    return t
