"""Newton steps on a Hessian that is at hand: dense over a small working set, and sparse on a face that is known."""

from blas_types cimport blas_int
from libc.math cimport INFINITY, fabs, sqrt
from scipy.linalg.cython_blas cimport daxpy, dgemv
from scipy.linalg.cython_lapack cimport dpotrf, dtrtri

from pvmin._core.limits cimport Limits
from pvmin._core.linalg.kkt cimport KKT
from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.precision cimport EPS
from pvmin._core.linalg.vectors cimport (
    are_finite, axpy, clip, copy, dot, fill, flag, idx, indices_of, larger, reals_of, smaller,
)
from pvmin._core.linalg.workspace cimport Workspace, is_plain, to_array
from pvmin._core.problem.evaluator cimport Evaluator
from pvmin._core.problem.functions cimport vector
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.qp.active_set cimport ActiveSet
from pvmin._core.qp.subproblem cimport SOLVED, Step, Subproblem, room_down, room_up
from pvmin._core.step.face_search cimport FaceSearch
from pvmin._core.step.metric cimport Metric
from pvmin._core.step.secant cimport Secant
from pvmin._core.step.sizes cimport TOUCHING, has_no_range, measure_sizes
from pvmin._core.step.solver cimport StepSolver

# A block this small is always factored; a larger one if that costs no more than so many products with the whole.
cdef const idx SMALL_BLOCK = 32
cdef const double PRODUCTS_PER_FACTORIZATION = 10
# In roundings of a pivot, the ridge that lets a singular block pass: the rows and bounds may still fix the step.
cdef const double RIDGE = 100


cdef class Newton:
    def __init__(self, idx n, Limits limits):
        self.n, self.space, self.active = n, Workspace(), ActiveSet(limits)
        self.place = self.space.indices(n)

    cdef void use(self, list terms) noexcept:
        self.terms = terms

    cdef int times(self, Step step, const double* d, double* out) except -1:
        """d is the step over all the variables. A matrix is symmetric, so its rows serve as columns."""
        cdef blas_int n = self.n, unit = 1
        cdef idx j, k, at
        cdef double one = 1
        cdef double* value
        cdef idx* starts
        cdef idx* column
        fill(n, 0, out)
        for term in self.terms:
            if callable(term):
                product = vector("hessp", term(to_array(n, d)), n)
                axpy(n, 1, reals_of(product), out)
            elif is_plain(term):
                value = reals_of(term)
                with nogil:
                    if 2 * step.count > n:
                        dgemv(b"T", &n, &n, &one, value, &n, <double*>d, &unit, &one, out, &unit)
                    else:
                        for k in range(step.count):
                            j = step.variable[k]
                            daxpy(&n, <double*>d + j, value + j * n, &unit, out, &unit)
            else:
                starts, column, value = indices_of(term.starts), indices_of(term.column), reals_of(term.value)
                for k in range(step.count):
                    j = step.variable[k]
                    for at in range(starts[j], starts[j + 1]):
                        out[column[at]] += d[j] * value[at]
        return 0

    cdef bint is_affordable(self, Subproblem subproblem) except -1:
        cdef double entries = 0, count = subproblem.count
        for term in self.terms:
            if callable(term):
                return False
            entries += term.size if is_plain(term) else len(term.value)
        return count > 0 and (count <= SMALL_BLOCK or count ** 3 <= PRODUCTS_PER_FACTORIZATION * entries)

    cdef Rows restrict_rows(self, Subproblem subproblem):
        """Those that meet the working set, over its places. Each one's `origin` is its number."""
        cdef Rows whole = subproblem.rows, rows = Rows(subproblem.count)
        cdef Workspace scratch = Workspace()
        cdef double* row = scratch.reals(rows.n + 1)
        cdef idx i, at
        for i in range(whole.m):
            fill(rows.n, 0, row + 1)
            for at in range(whole.starts[i], whole.starts[i + 1]):
                row[self.place[whole.column[at]]] = whole.value[at]
            if (i >= subproblem.linear or dot(rows.n, row + 1, row + 1) > 0) and not (
                i < whole.ranked and whole.is_redundant[i]
            ):
                rows.add_dense(row + 1, i)
                at = rows.m - 1
                rows.below[at], rows.above[at], rows.rounding[at] = whole.below[i], whole.above[i], whole.rounding[i]
        return rows

    cdef bint factor(self, Subproblem subproblem) except -1:
        """Give the active set the inverse of Cholesky's factor. Say whether the block has one."""
        cdef blas_int count = subproblem.count, width = self.active.width, info
        cdef idx i, j, k, at
        cdef double* row
        cdef double* value
        cdef idx* starts
        cdef idx* column
        for term in self.terms:
            if is_plain(term):
                starts, column, value = NULL, NULL, reals_of(term)
            else:
                starts, column, value = indices_of(term.starts), indices_of(term.column), reals_of(term.value)
            for i in range(count):
                j, row = subproblem.variable[i], self.active.basis + i * width
                if starts:
                    for at in range(starts[j], starts[j + 1]):
                        k = self.place[column[at]] - 1
                        if k >= i:
                            row[k] += value[at]
                else:
                    for k in range(i, count):
                        row[k] += value[j * self.n + subproblem.variable[k]]
        for i in range(count):
            self.active.basis[i * (width + 1)] *= 1 + RIDGE * count * EPS
        with nogil:
            dpotrf(b"L", &count, self.active.basis, &width, &info)
            if info == 0:
                dtrtri(b"L", b"N", &count, self.active.basis, &width, &info)
        return info == 0

    cdef bint solve(self, Subproblem subproblem, Step step) except -1:
        """Say whether the block is positive definite, and the rows can be met. If not, the step is as it was."""
        cdef ActiveSet active = self.active
        cdef Workspace scratch = Workspace()
        cdef idx i, j, k, count = subproblem.count
        cdef double* cost = scratch.empty(count)
        for k in range(count):
            self.place[subproblem.variable[k]] = k + 1
        cdef Rows rows = self.restrict_rows(subproblem)
        active.prepare(rows, rows.m, count)
        cdef bint is_definite = self.factor(subproblem)
        for k in range(count):
            j = subproblem.variable[k]
            self.place[j], cost[k], active.watched[k] = 0, subproblem.g[j], 0
            active.below[k] = room_down(subproblem, j, subproblem.x[j])
            active.above[k] = room_up(subproblem, j, subproblem.x[j])
        step.reserve(subproblem.rows.m)
        for i in range(rows.m):
            k = rows.origin[i]
            active.watched[count + i] = (step.multiplier[k] > 0) - (step.multiplier[k] < 0)
        if not (is_definite and active.solve(cost, False) and are_finite(count, active.step)):
            return False
        for i in range(rows.m):
            if abs(active.multiplier[count + i]) > subproblem.rows.penalty[rows.origin[i]]:
                return False
        step.gather(subproblem, subproblem.variable)
        step.status, step.curvature = SOLVED, dot(count, active.coordinates, active.coordinates)
        # From the optimality conditions, where the multipliers' share of the gradient cancels.
        step.slope = -step.curvature
        for k in range(count):
            step.d[k] = clip(active.step[k], active.below[k], active.above[k])
            step.slope += active.multiplier[k] * active.step[k]
        fill(subproblem.rows.m, 0, step.multiplier)
        for i in range(rows.m):
            k = count + i
            step.multiplier[rows.origin[i]] = active.multiplier[k]
            if active.multiplier[k] != 0:
                step.slope += active.multiplier[k] * (active.below[k] if active.multiplier[k] > 0 else active.above[k])
        step.reduction = -step.slope - step.curvature / 2
        return True


# In typical curvatures, the shift that keeps a step along flat directions short: the least, and the most that is tried.
cdef const double LEAST_SHIFT = 1e-6, MOST_SHIFT = 1e4
# The factors by which it grows when a face has no minimum, and changes after a step that was cut or taken whole.
cdef const double SHIFT_GROWTH = 100, SHIFT_CHANGE = 10
# The faces that are tried while they seem to settle, and after that while entries are only held.
cdef const idx EXCHANGES = 6, HOLDS = 30
# The rounds in which those may be let in again.
cdef const idx RELEASES = 4
# So many measured directions on a degenerate face show that its multipliers need the projections' central path.
cdef const idx MOST_DIRECTIONS = 10
# In sizes, the farthest that a side is guessed to be active.
cdef const double NEAR = 1e-6
# Sides that are crossed within this share of a step are met at once.
cdef const double AT_ONCE = 1e-2
# As shares of the level: a price that may have the wrong sign, and a multiplier that is 0 but for rounding.
cdef const double HARMLESS_PRICE = 1e-11, NO_PRICE = 1e-13
# The least that a row gives way for a change of its multiplier, in its size and the level. A probe changes them more.
cdef const double LEAST_STABILIZATION = 1e-9, PROBE_STABILIZATION = 1e-12
# The residual of the equations; and the shares of the step by which it may miss a linear row, and a curved one.
cdef const double ACCURACY = 1e-13, LINEAR_MISS = 1e-8, CURVED_MISS = 1e-3
# In its size, the most that a linear row may give way. That is mended before a call.
cdef const double MENDABLE = 1e-12


cdef class FaceNewton(FaceSearch):
    """Steps on a `SparseModel`, from next to the face that the interior phase has found. Without a model they are on
    the typical curvatures. The limited-memory model takes over wherever no face will do, and after a reset."""

    cdef KKT kkt
    cdef object model
    cdef double level, shift, stabilization
    # Whether the last step is this solver's own, whether it has been reset, and whether exchanges have failed at x.
    cdef bint has_solved, is_dropped, is_degenerate
    # Whether the last face had the inertia of a minimum.
    cdef bint has_minimum
    cdef idx directions
    # The multipliers with which x was reached. Where they are not unique, those of one probe would mislead the next.
    cdef double* anchor
    cdef bint is_anchored
    # An entry is a variable, or from n on a row. For each: the limits on its change, and its size.
    cdef double* lower
    cdef double* upper
    cdef double* size
    # 1 if it is held on account of its lower side, -1 of its upper, or 0; and the change at which it is held.
    cdef flag* side
    cdef double* held
    # Its change and its price at the face's minimum.
    cdef double* value
    cdef double* price
    # The KKT system's diagonal, and its solution.
    cdef double* added
    cdef double* change
    # For each variable: its typical curvature, and the model's product with the step.
    cdef double* typical
    cdef double* product

    def __init__(self, Evaluator evaluator, Metric metric, KKT kkt, model, double level, bint is_definite):
        """`level` is the most that f changes over one variable's size."""
        FaceSearch.__init__(self, evaluator, metric)
        cdef idx size = kkt.size
        space = self.space
        self.kkt, self.model, self.level, self.is_definite = kkt, model, level, is_definite
        self.shift = 1 if model is None else LEAST_SHIFT
        self.lower, self.upper, self.size = space.empty(size), space.empty(size), space.empty(size)
        self.side, self.held, self.value = space.flags(size), space.empty(size), space.empty(size)
        self.price, self.added, self.change = space.empty(size), space.empty(size), space.empty(size)
        self.typical, self.product, self.anchor = space.empty(self.n), space.empty(self.n), space.empty(size - self.n)

    cdef int solve(self, Subproblem subproblem, Step step) except -1:
        self.has_solved = False
        if not self.is_dropped:
            self.pose(subproblem, step)
            self.has_solved = self.exchange(subproblem) or self.hold(subproblem)
            while not (self.has_solved or self.has_minimum) and self.model is not None and self.shift < MOST_SHIFT:
                self.shift, self.is_degenerate = SHIFT_GROWTH * self.shift, False
                self.has_solved = self.exchange(subproblem) or self.hold(subproblem)
        return self.write(subproblem, step) if self.has_solved else FaceSearch.solve(self, subproblem, step)

    cdef int pose(self, Subproblem subproblem, Step step) except -1:
        cdef Polyhedron polyhedron = self.evaluator.polyhedron
        cdef Rows rows = subproblem.rows, curved = Rows(self.n)
        cdef idx i, j, k, n = self.n
        cdef const double* x = subproblem.x
        step.reserve(rows.m)
        if not self.is_anchored:
            copy(rows.m, step.multiplier, self.anchor)
        self.is_anchored = True
        fill(n, 0, self.lower)
        fill(n, 0, self.upper)
        for k in range(subproblem.count):
            j = subproblem.variable[k]
            if not has_no_range(polyhedron, j, x[j]):
                self.lower[j], self.upper[j] = room_down(subproblem, j, x[j]), room_up(subproblem, j, x[j])
        copy(rows.m, rows.below, self.lower + n)
        copy(rows.m, rows.above, self.upper + n)
        measure_sizes(polyhedron, rows, x, self.size)
        for j in range(n):
            self.typical[j] = self.level / (self.size[j] * self.size[j])
        if self.model is None:
            return self.kkt.load(rows, None)
        for i in range(subproblem.linear, rows.m):
            curved.add_from(rows, i, curved.m)
        self.model.move_to(
            to_array(n, x), to_array(n, subproblem.g), curved.compressed() if curved.m else None,
            to_array(curved.m, step.multiplier + subproblem.linear), to_array(n, self.size),
        )
        return self.kkt.load(rows, self.model)

    cdef bint exchange(self, Subproblem subproblem) except -1:
        """The primal-dual active-set method, while the faces seem to settle. Say whether they have. A probe on the
        diagonal needs only a feasible direction, and goes without."""
        cdef idx changes, before = self.kkt.size
        if self.model is None or self.is_degenerate:
            return False
        self.guess_face(subproblem, NEAR)
        self.stabilization = LEAST_STABILIZATION
        for _ in range(EXCHANGES):
            if not self.minimize(subproblem):
                return False
            changes = self.release() + self.block(True)
            if changes == 0 or changes >= before:
                return changes == 0
            before = changes
        return False

    cdef bint hold(self, Subproblem subproblem) except -1:
        """On a degenerate face, sides that are all but met need not have a point in common. So whatever is in the way
        leaves the working set where it is, and the rows give way as in stabilized SQP (Wright, 1998)."""
        cdef idx releases = 1 if self.model is None else RELEASES
        cdef double miss = self.guess_face(subproblem, TOUCHING)
        self.is_degenerate = True
        self.stabilization = PROBE_STABILIZATION if self.model is None else larger(LEAST_STABILIZATION, sqrt(miss))
        for _ in range(HOLDS):
            if not self.minimize(subproblem):
                return False
            if self.block(False):
                continue
            if releases == 0 or not self.release():
                return True
            releases -= 1
        return False

    cdef double guess_face(self, Subproblem subproblem, double reach) noexcept:
        """Hold each side whose price outweighs its slack, and go to it if it is within that reach. Return the longest
        move that is asked for, in sizes."""
        cdef idx k, n = self.n
        cdef double pull, size, longest = 0
        subproblem.rows.subtract(subproblem.g, self.anchor, self.price)
        copy(subproblem.rows.m, self.anchor, self.price + n)
        for k in range(self.kkt.size):
            size = self.size[k]
            pull = clip(-self.price[k] * size / self.level, -NEAR, NEAR) * size
            self.side[k] = 1 if pull <= self.lower[k] or self.lower[k] == self.upper[k] else -(pull >= self.upper[k])
            self.held[k] = self.lower[k] if self.side[k] > 0 else self.upper[k]
            if fabs(self.held[k]) > reach * size:
                self.held[k] = clip(0, self.lower[k], self.upper[k])
            if self.side[k] and size > 0:
                longest = larger(longest, fabs(self.held[k]) / size)
        return longest

    cdef bint minimize(self, Subproblem subproblem) except -1:
        """Over the face. Say whether it has a minimum that meets its rows."""
        cdef Rows rows = subproblem.rows
        cdef idx i, j, k, n = self.n
        for j in range(n):
            self.value[j] = self.held[j] if self.side[j] else 0
            self.added[j] = INFINITY if self.side[j] else self.shift * self.typical[j]
        for i in range(rows.m):
            k = n + i
            self.price[k], self.added[k], self.change[k] = 0, INFINITY, 0
            if self.side[k]:
                self.price[k], self.change[k] = self.anchor[i], self.held[k] - rows.times(i, self.value)
                self.added[k] = self.stabilization * self.size[k] ** 2 / self.level
        self.has_minimum = self.kkt.factor(self.added, self.typical)
        if not self.has_minimum:
            return False
        self.reprice(subproblem)
        for j in range(n):
            self.change[j] = -self.price[j]
        self.kkt.solve(self.change, ACCURACY, rows.rounding)
        axpy(n, 1, self.change, self.value)
        axpy(rows.m, -1, self.change + n, self.price + n)
        for i in range(rows.m):
            self.value[n + i] = rows.times(i, self.value)
        self.reprice(subproblem)
        return are_finite(self.kkt.size, self.price) and self.meets_rows(subproblem)

    cdef void reprice(self, Subproblem subproblem) noexcept:
        """The variables, at the step's end."""
        cdef idx j
        self.kkt.curve(self.value, self.product)
        subproblem.rows.subtract(subproblem.g, self.price + self.n, self.price)
        for j in range(self.n):
            self.product[j] += self.shift * self.typical[j] * self.value[j]
            self.price[j] += self.product[j]

    cdef bint meets_rows(self, Subproblem subproblem) noexcept:
        cdef idx i, k
        cdef double longest = 0, given, allowed
        for k in range(self.n):
            longest = larger(longest, fabs(self.value[k]) / self.size[k])
        for i in range(subproblem.rows.m):
            k = self.n + i
            if self.side[k] and self.size[k] > 0:
                given = fabs(self.added[k] * self.change[k]) / self.size[k]
                if i < subproblem.linear:
                    allowed = LINEAR_MISS * longest + smaller(given, MENDABLE)
                else:
                    allowed = CURVED_MISS * longest + given
                allowed = (allowed + EPS) * self.size[k] + subproblem.rows.rounding[i]
                if fabs(self.held[k] - self.value[k]) > allowed:
                    return False
        return True

    cdef idx release(self) noexcept:
        """Let in the pairs that pass, and count them. They are not blocked before the next minimum."""
        cdef idx k, count = 0
        for k in range(self.kkt.size):
            if self.lower[k] < self.upper[k] and (
                self.side[k] * self.price[k] * self.size[k] < -HARMLESS_PRICE * self.level
            ):
                self.side[k], self.value[k] = 0, self.held[k]
                count += 1
        return count

    cdef double crossing(self, idx k) noexcept:
        """The share of the step at which a free entry crosses a side; or inf."""
        cdef double edge = clip(self.value[k], self.lower[k], self.upper[k])
        if self.side[k] or fabs(self.value[k] - edge) <= EPS * self.size[k]:
            return INFINITY
        return edge / self.value[k] if self.lower[k] <= 0 <= self.upper[k] else 0

    cdef idx block(self, bint goes_to_side) noexcept:
        """Hold the entries that cross a side, and count them: all, at that side; or else the first, where they are."""
        cdef idx k, count = 0
        cdef double latest = 1
        if not goes_to_side:
            for k in range(self.kkt.size):
                latest = smaller(latest, larger(sqrt(self.crossing(k)), AT_ONCE))
        for k in range(self.kkt.size):
            if self.crossing(k) <= latest:
                self.side[k] = 1 if self.value[k] < self.lower[k] else -1
                self.held[k] = clip(self.value[k] if goes_to_side else 0, self.lower[k], self.upper[k])
                count += 1
        return count

    cdef int write(self, Subproblem subproblem, Step step) except -1:
        cdef idx j, k, n = self.n
        cdef double curvature = dot(n, self.value, self.product)
        cdef bint is_priced
        step.gather(subproblem, subproblem.variable)
        for k in range(step.count):
            j = step.variable[k]
            step.d[k], step.product[k] = clip(self.value[j], self.lower[j], self.upper[j]), self.product[j]
        # From the optimality conditions, where the multipliers' share of the gradient cancels.
        step.slope = -curvature
        for k in range(self.kkt.size):
            if self.side[k]:
                step.slope += self.price[k] * self.value[k]
        for k in range(n, self.kkt.size):
            is_priced = self.side[k] * self.price[k] > 0 or self.lower[k] == self.upper[k]
            is_priced &= fabs(self.price[k]) * self.size[k] > NO_PRICE * self.level
            step.multiplier[k - n] = self.price[k] if is_priced else 0
        # The Lagrangian may curve downwards across the rows.
        step.status, step.has_product, step.curvature = SOLVED, True, fabs(curvature)
        step.reduction = -step.slope - curvature / 2
        return 0

    cdef int update(self, Secant secant, Step step, double length) except -1:
        """The sparse model learns when it is next posed. Its shift follows Levenberg and Marquardt's rule."""
        self.shift = clip(self.shift * (SHIFT_CHANGE if length < 1 else 1 / SHIFT_CHANGE), LEAST_SHIFT, MOST_SHIFT)
        self.is_degenerate = self.is_anchored = False
        self.is_definite &= self.has_solved and length >= 1
        return 0 if self.has_solved else FaceSearch.update(self, secant, step, length)

    cdef int absorb(self, Secant secant) except -1:
        if self.has_solved and self.model is not None:
            secant.expand_step(self.value)
            secant.expand_change(1, self.change)
            self.kkt.curve(self.value, self.product)
            axpy(self.n, -1, self.product, self.change)
            self.model.correct(to_array(self.n, self.value), to_array(self.n, self.change))
            self.directions += self.is_degenerate
            self.is_dropped |= self.directions > MOST_DIRECTIONS
        return FaceSearch.absorb(self, secant)

    cdef int reset(self) except -1:
        self.is_dropped, self.is_definite = True, False
        return FaceSearch.reset(self)

    cdef StepSolver diagonal_twin(self):
        cdef Metric metric = Metric(self.evaluator.polyhedron)
        cdef idx j
        if self.is_dropped:
            return FaceSearch.diagonal_twin(self)
        metric.set_to(1)
        for j in range(self.n):
            metric.set(j, self.typical[j])
        return FaceNewton(self.evaluator, metric, self.kkt, None, self.level, False)
