"""Points, and the one gate through which they reach the user's functions."""

from libc.math cimport INFINITY, NAN

from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport are_finite, copy, dot, flag, idx, is_finite, reals_of
from pvmin._core.linalg.workspace cimport Workspace, to_array, zeros
from pvmin._core.problem.constraints cimport Constraints
from pvmin._core.problem.functions cimport Functions, Gradient
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.problem.start cimport mend_by_projection

from pvmin._warn import warn

# A run holds four or five dense copies of the differenced rows, of 200 MB each at this size.
cdef const double MOST_DIFFERENCED_ENTRIES = 2.5e7


cdef class Point(Gradient):
    """A point of the polyhedron, and what is known there."""


cdef class Evaluator:
    def __init__(self, Functions functions, Constraints constraints, Polyhedron polyhedron):
        self.functions, self.constraints, self.polyhedron = functions, constraints, polyhedron
        self.n, self.m, self.p = polyhedron.n, polyhedron.m, constraints.count
        self.is_differenced = functions.is_differenced or constraints.differenced > 0
        if <double>constraints.differenced * self.n > MOST_DIFFERENCED_ENTRIES:
            raise ValueError(
                f"jac is needed for the constraints: differences of {constraints.differenced} "
                f"nonlinear rows in {self.n} variables would not fit. Give each its sparse jac or its "
                "finite_diff_jac_sparsity, or pass linear ones as a LinearConstraint."
            )
        self.space, self.batch = Workspace(), []
        self.saved, self.best_value = self.space.empty(self.n), INFINITY

    @property
    def calls_by_purpose(self):
        return dict(zip(("start", "step", "gradient", "noise", "curvature", "smoothness", "answer"), self.calls))

    cdef Point new_point(self):
        cdef Point point = Point.__new__(Point)
        space = point.space = Workspace()
        point.x, point.c, point.array = space.empty(self.n), space.reals(self.p), zeros(self.n)
        point.g = reals_of(point.array)
        point.activity, point.terms = space.reals(self.m), space.reals(self.m)
        point.slopes = space.reals(self.constraints.differenced * self.n)
        point.f, point.jacobian = NAN, Rows(self.n) if self.p else None
        return point

    cdef void release(self, Point point) noexcept:
        """The point's x is about to be overwritten."""
        if self.best == point.x:
            copy(self.n, point.x, self.saved)
            self.best = self.saved
        if self.last_called == point.x:
            self.last_called = NULL

    cdef void place(self, Point point, const double* x) noexcept:
        """Give the point a feasible x, without a call."""
        if x != point.x:
            self.release(point)
            copy(self.n, x, point.x)
            point.residuals = point.residual_jacobian = None
        self.polyhedron.rows.measure_first(self.m, point.x, point.activity, point.terms)

    cdef void stand_in(self, Point called, Point twin) noexcept:
        """The second point has the first one's x, so the last call, if it was there, counts for it."""
        if self.last_called == called.x:
            self.last_called = twin.x

    cdef bint evaluate(self, Point point, Purpose purpose) except -1:
        """Mend the point's rounding, and call the functions unless it is infeasible. Say if all is finite."""
        cdef Polyhedron polyhedron = self.polyhedron
        point.f = NAN
        self.functions.drop_foreseen()
        if not (polyhedron.mend(point.x) or mend_by_projection(polyhedron, point.x, self.functions.limits)):
            return False
        copy(self.m, polyhedron.activity, point.activity)
        copy(self.m, polyhedron.terms, point.terms)
        self.constraints.verify(point.x)
        self.sample(point.x, &point.f, point, point.c, True, purpose)
        return is_finite(point.f) and are_finite(self.p, point.c)

    cdef int sample(
        self, const double* x, double* f, Gradient g, double* c, bint everything, Purpose purpose
    ) except -1:
        """Values at an x in the polyhedron: all of them, or only those that differences need.

        fun comes first, since constraints may read what it stored; but a constraint that is to be
        kept comes before it, and then f is nan where that one fails.
        """
        cdef Constraints constraints = self.constraints
        cdef idx i
        cdef bint is_guarded = self.keeps_rows and not constraints.reads_state
        cdef bint needs_f = everything or self.functions.is_differenced or constraints.reads_state
        f[0] = NAN
        if is_guarded:
            constraints.evaluate(x, c, True)
            if not constraints.keeps(c):
                return 0
        if needs_f:
            f[0], self.last_called = self.functions.value(x, g), x
            self.calls[<int>purpose] += 1
        else:
            self.functions.limits.check()
            f[0], self.last_called = 0, NULL
        if self.p and not is_guarded:
            constraints.evaluate(x, c, everything or self.keeps_rows)
            if self.keeps_rows and not constraints.keeps(c):
                f[0] = NAN
        cdef bint is_feasible = needs_f and (everything or constraints.differenced == self.p)
        for i in range(self.p):
            is_feasible &= constraints.low[i] <= c[i] <= constraints.high[i]
        # -inf may be an underflow. Only the line search, which looks at the way there, believes it.
        if is_feasible and f[0] > -INFINITY:
            self.offer(x, f[0], purpose == FOR_STEP)
        return 0

    cdef bint takes_batches(self) noexcept:
        """Not where the order of calls matters: if constraints read what fun has stored, or have to guard it."""
        return self.functions.mapper is not None and not (self.keeps_rows or self.p and self.constraints.reads_state)

    cdef int announce(self, const double* x) except -1:
        """A point of the polyhedron that is about to be sampled."""
        point = to_array(self.n, x)
        if not (self.functions.foreseen and point.tobytes() in self.functions.foreseen):
            self.batch.append(point)
        return 0

    cdef int send_batch(self) except -1:
        """The workers take the announced points at once, so that sampling them costs no more calls of fun."""
        points, self.batch = self.batch, []
        if len(points) < 2:
            return 0
        self.last_called = NULL
        for x, value in zip(points, self.functions.foresee(points)):
            if self.p == 0 and value > -INFINITY:
                self.offer(reals_of(x), value, False)
        return 0

    cdef bint differentiate(self, Point point, const flag* wanted) except -1:
        """The derivatives that the user gives: of f, for the wanted variables or NULL for all, and
        then of the curved rows. Say whether all are finite."""
        cdef Functions functions = self.functions
        cdef Workspace scratch
        cdef idx j, count = 0
        cdef idx* indices
        if functions.is_differenced:
            functions.count_gradient()
        elif not functions.has_jac:
            scratch = Workspace()
            indices = scratch.indices(self.n)
            for j in range(self.n):
                indices[count] = j
                count += wanted == NULL or wanted[j] == WANTED
            functions.partials(point.x, count, indices, point.g)
        elif not functions.is_paired:
            functions.gradient(point.x, point)
        if not self.differentiate_rows(point):
            return False
        if are_finite(self.n, point.g):
            return True
        for j in range(self.n):
            if self.polyhedron.lower[j] == self.polyhedron.upper[j] and not is_finite(point.g[j]):
                point.g[j] = 0
        return are_finite(self.n, point.g)

    cdef bint differentiate_rows(self, Point point) except -1:
        if self.p == 0:
            return True
        self.constraints.differentiate(point.x, point.slopes, point.jacobian)
        return are_finite(point.jacobian.starts[self.p], point.jacobian.value)

    cdef void offer(self, const double* x, double f, bint is_lasting) noexcept:
        """A feasible point. One that lasts will be released before its x changes."""
        if not f < self.best_value:
            return
        self.best_value, self.best = f, x if is_lasting else self.saved
        if not is_lasting:
            copy(self.n, x, self.saved)

    cdef int keep_rows(self, Point start) except -1:
        """From here on, honour `keep_feasible` for the curved rows that allow it."""
        if self.constraints.stop_keeping_broken(start.c):
            warn(
                "keep_feasible cannot be honoured for a nonlinear equality, or for an inequality "
                "that the start breaks. Those rows will hold at the answer only."
            )
        self.keeps_rows = self.constraints.keeps_any
        return 0

    cdef int close_at(self, Point point, bint needs_gradient) except -1:
        """Make the last call at the answer, if one is left: frameworks keep what that call has stored."""
        cdef Functions functions = self.functions
        cdef double value
        self.keeps_rows = False
        functions.close()
        functions.drop_foreseen()
        if functions.nfev >= functions.limits.maxfev or (
            self.last_called == point.x and not (needs_gradient and functions.is_paired)
        ):
            return 0
        self.sample(point.x, &value, point if needs_gradient else None, point.c, True, FOR_ANSWER)
        point.f = value if is_finite(value) else point.f
        if functions.has_jac and not (needs_gradient or functions.is_paired):
            functions.gradient(point.x, self.new_point())
        return 0


cdef class Derivatives:
    """Those that the user gives. Subclasses take differences for the rest."""

    def __init__(self, Evaluator evaluator):
        self.evaluator = evaluator

    cdef bint measure(self, Point at, flag* wanted) except -1:
        """Correct the point's derivatives in the wanted variables, or with NULL in all. Say if they are finite."""
        return self.evaluator.differentiate(at, wanted)


cdef class Lagrangian:
    """``weight * f - multiplier @ c``. The linear rows are left out, as they have no curvature."""

    def __init__(self, idx n, idx p):
        self.space = Workspace()
        self.n, self.p, self.weight, self.multiplier = n, p, 1, self.space.reals(p)

    cdef void reprice(self, double weight, const double* multiplier) noexcept:
        self.weight = weight
        copy(self.p, multiplier, self.multiplier)

    cdef double change(self, double f_change, const double* before, const double* after) noexcept:
        """From one set of the rows' values to another."""
        cdef idx i
        cdef double total = self.weight * f_change
        for i in range(self.p):
            total -= self.multiplier[i] * (after[i] - before[i])
        return total

    cdef double slope(self, Point at, const double* direction) noexcept:
        cdef idx i
        cdef double total = self.weight * dot(self.n, at.g, direction)
        for i in range(self.p):
            if self.multiplier[i] != 0:
                total -= self.multiplier[i] * at.jacobian.times(i, direction)
        return total

    cdef void gradient_change(self, Point before, Point after, double* out) noexcept:
        cdef idx i, j
        cdef double weight = self.weight
        for j in range(self.n):
            out[j] = weight * (after.g[j] - before.g[j])
        for i in range(self.p):
            if self.multiplier[i] != 0:
                after.jacobian.accumulate(i, -self.multiplier[i], out)
                before.jacobian.accumulate(i, self.multiplier[i], out)
