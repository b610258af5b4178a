"""Linearizations of f and of the curved rows, from both sides of their kinks."""

from libc.math cimport fabs

from pvmin._core.linalg.precision cimport EPS, TINY
from pvmin._core.linalg.vectors cimport copy, fill, idx, larger
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.evaluator cimport Point

# Idle cuts often return. So many are kept, beyond two for each variable and row.
cdef const idx SPARE = 50
# A cut's value may be off by so many times the rounding of its terms.
cdef const double ROUNDING_MARGIN = 100
# A function has crossed a cut if it is beyond it by so many times what inexactness explains.
cdef const double CROSSED = 10
# On a parabola, two tangents miss each other's points alike. Across a kink they mostly differ by more than this share.
cdef const double LOPSIDED = 0.2


cdef class Cuts:
    def __init__(self, idx n, idx p):
        cdef idx k
        space = self.space = Workspace()
        self.n, self.capacity, self.slopes = n, 2 * (n + p) + SPARE, space.reals(n)
        self.cut = <Cut*>space.take(self.capacity * sizeof(Cut))
        for k in range(self.capacity):
            self.cut[k].point, self.cut[k].gradient = space.empty(n), space.empty(n)

    cdef Cut* add(self, idx owner, Point at, idx sample, double inaccuracy) noexcept:
        """If there is no room, it replaces the cut that has been idle longest."""
        cdef Cut* cut = self.cut
        cdef Cut* other
        cdef idx k
        if self.count < self.capacity:
            cut += self.count
            self.count += 1
        else:
            for k in range(self.count):
                if self.cut[k].idle > cut.idle:
                    cut = self.cut + k
        cut[0] = Cut(owner, cut.point, cut.gradient, value_of(owner, at), sample, inaccuracy, 0, 0, 0, 0, 0, False)
        copy(self.n, at.x, cut.point)
        if owner == OBJECTIVE:
            copy(self.n, at.g, cut.gradient)
        else:
            fill(self.n, 0, cut.gradient)
            at.jacobian.accumulate(owner, 1, cut.gradient)
        for k in range(self.count):
            other = self.cut + k
            if other.owner == owner and other != cut:
                self.compare(other, cut.point, cut.value)
                self.compare(cut, other.point, other.value)
        return cut

    cdef void retire(self, idx k) noexcept:
        self.cut[k].is_retired = True

    cdef void clear(self) noexcept:
        self.count = 0

    cdef void rescale(self, const double* slopes, double rounding) noexcept:
        copy(self.n, slopes, self.slopes)
        self.rounding = rounding

    cdef double error(self, Cut* cut, const double* x, double value, double* slack) noexcept:
        """The linearization error: how far the function is above the cut at x. `slack` of it may be inexactness."""
        cdef idx j
        cdef double term, change = 0, moved = 0, terms = fabs(value)
        for j in range(self.n):
            term = cut.gradient[j] * (x[j] - cut.point[j])
            change += term
            moved += fabs(term)
            terms += fabs(cut.gradient[j] * x[j])
        slack[0] = ROUNDING_MARGIN * (EPS * (terms + moved) + (self.rounding if cut.owner == OBJECTIVE else 0))
        slack[0] += cut.inaccuracy * moved
        return value - cut.value - change

    cdef double distance(self, Cut* cut, const double* x) noexcept:
        """The square of it, in terms of how far each variable's move alone would change f."""
        cdef idx j
        cdef double total = 0
        for j in range(self.n):
            total += (self.slopes[j] * (x[j] - cut.point[j])) ** 2
        return total

    cdef void compare(self, Cut* cut, const double* x, double value) noexcept:
        """Note on which side of the cut that value of its function lies."""
        cdef double slack, error = self.error(cut, x, value, &slack)
        cdef double* bend = bending(cut, -error)
        if fabs(error) > CROSSED * slack:
            bend[0] = larger(bend[0], 2 * fabs(error) / (self.distance(cut, x) + TINY))

    cdef Cut* predecessor(self, Cut* cut) noexcept:
        """The same function's cut from the sample before, or NULL."""
        cdef idx k
        for k in range(self.count):
            if self.cut[k].owner == cut.owner and self.cut[k].sample == cut.sample - 1:
                return self.cut + k
        return NULL

    cdef Segment between(self, Cut* first, Cut* second) noexcept:
        """By the trapezoid rule."""
        cdef double slack, other_slack
        cdef double error = self.error(first, second.point, second.value, &slack)
        cdef double other = self.error(second, first.point, first.value, &other_slack)
        if fabs(error - other) > LOPSIDED * fabs(error + other) + slack + other_slack:
            return BROKEN
        return CURVED if LOPSIDED * fabs(error + other) > slack + other_slack else STRAIGHT

    cdef double downshift(self, Cut* cut, Point at, double sense) noexcept:
        """Kiwiel's measure of locality: the linearization error, unless distance may hide a larger one."""
        cdef double slack, error = fabs(self.error(cut, at.x, value_of(cut.owner, at), &slack))
        cdef double bend = bending(cut, sense)[0]
        return larger(error, bend * self.distance(cut, at.x)) if bend else error
