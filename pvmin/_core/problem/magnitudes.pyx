"""What is large and what is small in this problem: the scales of f, x and the rows, and their noise."""

from libc.math cimport INFINITY, NAN, cbrt, fabs

from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.precision cimport EPS, TINY
from pvmin._core.linalg.vectors cimport absolute_dot, ahead, clip, copy, idx, larger, prefetch, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.evaluator cimport Evaluator, Lagrangian, Point
from pvmin._core.problem.polyhedron cimport Polyhedron

# Within this many times the noise, a change says nothing.
cdef const double HIDDEN = 10
# Beyond this many times the noise, it can be measured.
cdef const double SHOWN = 100
# A value within so many times the noise is 0, for all that steps and probes can tell.
cdef const double NIL = 1e5
# Below this share of its unit, a variable that tends to 0 is not followed.
cdef const double SMALLEST_SIZE = 1e-16
# The most that a linear row misses at a call, as a share of its terms.
cdef const double LINEAR_MISS = 1e-11
# Noise above this share of a function's size does not come from summing doubles.
cdef const double COARSE = 1.5e-11
# A jump above this share of a function's size is no error of its computation.
cdef const double WALL = 0.03
# In units of noise, the rise that suits central differences: the cube root of 1 / EPS.
cdef const double CENTRAL_RISE = 2e5
# In units of the resolution, the rise over which x is placed to four digits.
cdef const double RESOLVED_RISE = 1e8
# A probe cannot see a fall below its own rise. However far f has come, that stays within this share of f.
cdef const double LARGEST_RISE = 1e-2


cdef class Scales:
    def __init__(self, Polyhedron polyhedron, idx p):
        self.polyhedron, self.p, self.space = polyhedron, p, Workspace()
        self.row, self.row_terms = self.space.reals(p), self.space.reals(p)
        self.first_value, self.highest_value = NAN, -INFINITY

    cdef void begin(self, const double* x, double f) noexcept:
        cdef idx j
        cdef double reach = 1
        for j in range(self.polyhedron.n):
            reach = larger(reach, larger(fabs(x[j]), self.polyhedron.unit[j]))
        self.first_value, self.first_reach = f, reach

    cdef void note(self, double f) noexcept:
        self.highest_value = larger(self.highest_value, f)

    cdef void enlarge(self, const double* step) noexcept:
        """A variable that had to go this far to be felt is no smaller."""
        cdef idx j
        for j in range(self.polyhedron.n):
            if fabs(step[j]) > self.polyhedron.unit[j]:
                self.polyhedron.unit[j], self.polyhedron.mask = fabs(step[j]), -1

    cdef void measure_rows(self, Point at) noexcept:
        cdef Rows jacobian = at.jacobian
        cdef idx i, j, k
        for i in range(self.p):
            self.row[i] = self.row_terms[i] = 0
            for k in range(jacobian.starts[i], jacobian.starts[i + 1]):
                j = jacobian.column[k]
                self.row[i] += fabs(jacobian.value[k]) * self.polyhedron.size(j, at.x[j])
                self.row_terms[i] += fabs(jacobian.value[k] * at.x[j])

    cdef double progress(self, double f) noexcept:
        """How far f has come. From an infeasible start it may have had to rise."""
        return larger(larger(fabs(self.first_value - f), self.highest_value - f), 0)

    cdef bint is_silent(self, Point at) noexcept:
        """Whether f has shown nothing but 0, as in a search for a feasible point."""
        return at.f == 0 and self.progress(0) == 0 and absolute_dot(self.polyhedron.n, at.g, at.g) == 0

    cdef double variation(self, const double* x, const double* g) noexcept:
        """How much a tangent plane varies over the typical x."""
        cdef idx j
        cdef double total = 0
        cdef double* unit = self.polyhedron.unit
        cdef double* floor = self.polyhedron.floor
        cdef double* ceiling = self.polyhedron.ceiling
        for j in range(self.polyhedron.n):
            total += fabs(g[j]) * smaller(larger(fabs(x[j]), unit[j]), ceiling[j] - floor[j])
        return total


cdef class Noise:
    """The rounding that the sizes at a point imply, and what has been measured beyond that."""

    def __init__(self, Evaluator evaluator, Lagrangian lagrangian, Scales scales):
        self.evaluator, self.lagrangian, self.scales, self.space = evaluator, lagrangian, scales, Workspace()
        self.row, self.measured = self.space.reals(evaluator.p), self.space.reals(1 + evaluator.p)
        self.jump = self.space.reals(1 + evaluator.p)

    cdef void estimate_rows(self, Point at) noexcept:
        """A row may have terms that its slopes do not show. Until it is measured, its scale stands in for them."""
        cdef Scales scales = self.scales
        cdef idx i
        for i in range(self.evaluator.p):
            self.row[i] = 2 * EPS * (scales.row_terms[i] + fabs(at.c[i]))
            self.row[i] += self.measured[1 + i] or EPS * scales.row[i] / 4

    cdef void estimate(self, Point at, idx count, const idx* variable, const double* x, const double* g,
                       Diagonal diagonal) noexcept:
        """x and g are the point's, and range over the listed variables."""
        cdef Polyhedron polyhedron = self.evaluator.polyhedron
        cdef idx i, j, k, mask = polyhedron.mask
        cdef double terms = 0, squares = 0, size, room, rows = 0, weight = self.lagrangian.weight
        for k in range(count):
            prefetch(diagonal.shape + ahead(count, variable, k))
            j = variable[k]
            room = smaller(x[k] - polyhedron.lower[j & mask], polyhedron.upper[j & mask] - x[k])
            size = larger(fabs(x[k]) if room > 0 else 0, SMALLEST_SIZE * polyhedron.unit[j & mask])
            terms += fabs(g[k]) * size if room > 0 else 0
            squares += diagonal.shape[j] * size * size
        for i in range(self.evaluator.p):
            rows += fabs(self.lagrangian.multiplier[i]) * self.row[i]
        self.of_rows, self.resolution, terms = rows, EPS * EPS * diagonal.level * squares, EPS * terms
        # The model, the units and a differenced gradient may be far off. A measurement outranks them.
        if self.is_measured:
            self.resolution = smaller(self.resolution, weight * self.measured[0] + rows)
            terms = smaller(terms, self.measured[0] if self.evaluator.functions.is_differenced else INFINITY)
        # An f that is 0 throughout has no unit. The differences of the rows still need one, and any will do.
        size = 1 if self.evaluator.p and self.scales.is_silent(at) else fabs(at.f)
        self.level = weight * (EPS * size + terms + self.measured[0]) + self.resolution + rows + TINY
        self.quietest = smaller(self.quietest or INFINITY, self.level)
        self.of_slope = (
            self.level if fabs(at.f) < SHOWN * self.shown() < EPS * self.scales.progress(at.f) else self.resolution
        )

    cdef void add_linear_rows(self, Point at, const double* multiplier) noexcept:
        """Rows that overlap are not met to the last digit, and what they miss is worth their prices."""
        cdef Polyhedron polyhedron = self.evaluator.polyhedron
        cdef idx i
        cdef double worth = 0, value
        if polyhedron.is_disjoint:
            return
        for i in range(polyhedron.m):
            if multiplier[i] != 0:
                value = at.activity[i]
                worth += fabs(multiplier[i] * (clip(value, polyhedron.low[i], polyhedron.high[i]) - value))
        self.level += smaller(worth, LINEAR_MISS * self.lagrangian.weight * fabs(at.f))

    cdef double on_the_way(self, Point at, const double* x) noexcept:
        """A change of f that shows above the rounding that it gains from there to x, where its terms may cancel."""
        cdef idx j
        cdef double terms = 0
        for j in range(self.evaluator.n):
            terms += fabs(at.g[j] * (x[j] - at.x[j]))
        return SHOWN * EPS * terms

    cdef void begin_mode(self) noexcept:
        """The level of f and that of the violation are in different units."""
        self.quietest = INFINITY

    cdef void record(self, const double* deviations) noexcept:
        copy(1 + self.evaluator.p, deviations, self.measured)
        self.is_measured, self.quietest = True, INFINITY

    cdef void record_jumps(self, const double* jump) noexcept:
        copy(1 + self.evaluator.p, jump, self.jump)

    cdef double small_jump(self, idx i, double size) noexcept:
        """The last one of f, or from 1 up of a curved row, unless it is a wall beside a function of that size."""
        return self.jump[i] if self.jump[i] < WALL * size else 0

    cdef double hidden(self) noexcept:
        return HIDDEN * self.level

    cdef double shown(self) noexcept:
        return SHOWN * self.level

    cdef bint hides(self, double change) noexcept:
        return fabs(change) <= HIDDEN * self.level

    cdef bint shows(self, double change) noexcept:
        return fabs(change) > SHOWN * self.level

    cdef bint is_nil(self, double f) noexcept:
        return fabs(f) <= NIL * self.level

    cdef bint is_coarse(self, double size) noexcept:
        return self.level > COARSE * size > 0

    cdef double probe_rise(self, double f, double progress) noexcept:
        """The rise that a probe aims at: well above the noise, and within the reach of a parabola."""
        cdef double resolved = RESOLVED_RISE * self.of_slope
        if not self.shows(progress):
            return larger(resolved, self.level * (SHOWN if self.measured[0] > SHOWN * EPS * fabs(f) else CENTRAL_RISE))
        cdef double rise = larger(
            smaller(resolved, progress / CENTRAL_RISE),
            self.level * clip(cbrt(progress / self.level), SHOWN, CENTRAL_RISE),
        )
        return rise if self.is_nil(f) else smaller(rise, LARGEST_RISE * fabs(f))
