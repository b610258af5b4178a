"""Counting iterations, and telling the observer and the caller where the run stands."""

from libc.math cimport INFINITY, NAN, fabs

from pvmin._core.limits cimport limit_reached
from pvmin._core.linalg.vectors cimport fill, idx, is_finite, reals_of
from pvmin._core.linalg.workspace cimport full, new_array, to_array, zeros
from pvmin._core.measure.conjugate cimport ConjugateDifferences
from pvmin._core.measure.ray cimport Ray
from pvmin._core.method.prices cimport by_constraint, price_given, shortest_gradient, value_given
from pvmin._core.method.run cimport Run
from pvmin._core.problem.constraints cimport Constraints
from pvmin._core.problem.evaluator cimport Evaluator, Point
from pvmin._core.step.dense cimport Dense
from pvmin._core.step.stored cimport store_curvature

from pvmin._problem import DEFAULT_TOL, Halt, Outcome, Progress, Status

# Iteration k holds 1 + k / 5 steps, so that SLSQP's maxiter of 100 is enough.
cdef const idx GROUPING = 5


cdef class Report:
    def __init__(self, settings, Report earlier):
        self.settings, self.observer = settings, settings.observer
        self.is_due, self.has_gradient, self.support, self.known_gap = earlier is None, True, -1, -1
        if earlier is not None:
            self.iterations, self.earlier_stages = earlier.iterations, earlier.stages

    cdef void count_step(self) noexcept:
        self.pending += 1
        if self.pending > self.iterations // GROUPING or self.support >= 0:
            self.iterations, self.pending, self.is_due = self.iterations + 1, 0, True

    cdef void hear(self, bint has_gradient, idx support, double gap) noexcept:
        self.has_gradient, self.support, self.known_gap = has_gradient, support, gap

    cdef int permit_step(self, Run run) except -1:
        limits = run.evaluator.functions.limits
        if self.iterations >= limits.maxiter:
            if not run.pricing.is_complete:
                run.pricing.scan(run.iterate, run.subproblem, run.step, INFINITY)
            raise limit_reached("Iteration", "maxiter", limits.maxiter)
        return limits.check()

    cdef int tell(self, Run run) except -1:
        cdef Constraints constraints = run.evaluator.constraints
        cdef double maxcv = 0
        self.stages = self.earlier_stages + run.earlier_stages + run.pricing.stages
        if not self.is_due or self.observer is None:
            return 0
        self.is_due = False
        values, multipliers = value_given(run, &maxcv), price_given(run, NULL, NULL)
        self.observer(Progress(
            to_array(run.evaluator.n, run.iterate.x), run.iterate.f,
            shortest_gradient(run) if self.has_gradient else full(run.evaluator.n, NAN), self.gap(run, False), maxcv,
            by_constraint(constraints, values), by_constraint(constraints, multipliers),
            run.pricing.support(run.iterate.x) if self.support < 0 else self.support,
            self.iterations, run.evaluator.functions.nfev, run.evaluator.functions.njev, self.stages,
            run.evaluator.p > 0,
        ))
        return 0

    cdef double gap(self, Run run, bint is_final) except? -1:
        """Before the end, it ranges over what is known without more calls."""
        if not self.has_gradient or run.linearization.is_restoring:
            return INFINITY
        if self.known_gap >= 0:
            return self.known_gap
        if (
            run.plain_gap < INFINITY
            and run.differences is None
            and run.pricing.is_complete
            and run.subproblem.x == run.iterate.x
        ):
            return run.plain_gap
        run.linearization.pose(run.iterate, run.subproblem)
        run.step.reserve(run.subproblem.rows.m)
        if not is_final:
            return run.gap.measure_known(run.subproblem, run.step.multiplier, run.pricing)
        return INFINITY if run.pricing.known and not run.pricing.is_complete else (
            run.gap.measure(run.subproblem, run.step.multiplier, NULL, NULL)
        )

    cdef int go_to_best(self, Run run) except -1:
        cdef Evaluator evaluator = run.evaluator
        cdef Point point = run.iterate
        if self.abandoned is None and is_finite(point.f) and not run.linearization.holds_at(point):
            self.abandoned = to_array(evaluator.n, point.x), point.f
        evaluator.place(point, evaluator.best)
        point.f, run.plain_gap = evaluator.best_value, INFINITY
        return 0

    cdef int settle(self, Run run, object status) except -1:
        """Choose the answer, and make the last call there. The best point seen replaces an iterate that is
        infeasible or worse than the start; and after a failure or a limit, one that is clearly worse."""
        cdef Evaluator evaluator = run.evaluator
        cdef Point point = run.iterate
        cdef double first = run.scales.first_value
        cdef double clear = run.noise.shown() + DEFAULT_TOL * (run.scales.progress(point.f) or fabs(point.f))
        if status == Status.UNBOUNDED or evaluator.functions.nfev + 1 >= evaluator.functions.limits.maxfev:
            clear = 0
        cdef bint is_infeasible = not run.linearization.holds_at(point)
        cdef bint is_stopped = status not in (Status.CONVERGED, Status.CALLBACK)
        if status == Status.NOT_FINITE or run.journey is None:
            self.has_gradient = False
        if evaluator.best != NULL and run.may_leap and (
            is_infeasible or status == Status.NOT_FINITE or not is_finite(first + point.f)
            or evaluator.p == 0 and point.f > first or is_stopped and evaluator.best_value < point.f - clear
        ):
            self.go_to_best(run)
            if status != Status.CONVERGED:
                self.has_gradient, self.known_gap = False, -1
        cdef idx calls = evaluator.functions.nfev
        evaluator.place(point, point.x)
        evaluator.close_at(point, not self.has_gradient)
        if not (self.has_gradient or evaluator.is_differenced) and is_finite(point.f) and (
            evaluator.functions.nfev > calls or not evaluator.functions.is_paired
        ) and not evaluator.constraints.has_own_differences():
            self.has_gradient, run.plain_gap = run.pricing.differentiate(point, point, None, 0), INFINITY
            run.pricing.arrive(None, 0, 0)
        return 0

    cdef object covariance(self, Run run, bint is_answer):
        """It means something only at a smooth minimum, and is nan elsewhere."""
        cdef idx n = run.evaluator.n
        if not is_answer:
            return full(n * n, NAN).reshape(n, n), None
        from pvmin._core.measure.covariance import Face
        from pvmin._core.measure.inverse_hessian import measure_covariance
        model = run.model if run.is_dense() else Dense(run.evaluator, run.model.metric, run.model.secants)
        ray = Ray(run.evaluator, run.lagrangian, run.noise, run.scales)
        return measure_covariance(Face(ConjugateDifferences(model, ray, self.settings), run.iterate, run.knows_noise()))

    cdef object outcome(self, Run run, object status, str message):
        hess_inv = unresolved = None
        if run.model is not None:
            try:
                if self.pending:
                    self.iterations, self.is_due = self.iterations + 1, status != Status.CALLBACK
                self.is_due &= run.journey is not None
                self.tell(run)
                if self.settings.return_hess_inv:
                    hess_inv, unresolved = self.covariance(run, status == Status.CONVERGED and not run.has_kink)
            except Halt as halt:
                status, message = halt.args
                hess_inv = self.covariance(run, False)[0] if self.settings.return_hess_inv else None
            run.evaluator.functions.limits.lift()
            self.settle(run, status)
        result = self.describe(run, status, message)
        result.hess_inv, result.unresolved = hess_inv, unresolved
        return result

    def so_far(self, Run run):
        """Nothing is called, so the curved rows' values and the residuals are known only at the iterate."""
        cdef Evaluator evaluator = run.evaluator
        cdef Point point = run.iterate
        if evaluator.best == NULL and not is_finite(run.scales.first_value + point.f):
            return None
        if evaluator.best != NULL and (point.f != evaluator.best_value or not run.linearization.holds_at(point)):
            self.go_to_best(run)
            fill(evaluator.p, NAN, point.c)
        self.has_gradient = False
        self.iterations, self.pending = self.iterations + (self.pending > 0), 0
        result = self.describe(run, Status.CALLBACK, where_it_stands(evaluator.best != NULL))
        if result.residuals is not None:
            result.residuals = full(len(result.residuals), NAN) if point.residuals is None else point.residuals
        if self.settings.return_hess_inv:
            result.hess_inv = self.covariance(run, False)[0]
        return result

    cdef object describe(self, Run run, object status, str message):
        cdef Evaluator evaluator = run.evaluator
        cdef Constraints constraints = evaluator.constraints
        cdef idx j, n = evaluator.n
        cdef double maxcv = 0
        cdef bint is_started = run.model is not None
        cdef bint is_priced = is_started and self.has_gradient
        cdef double gap = self.gap(run, True) if is_priced else INFINITY
        values, bounds, left = value_given(run, &maxcv), new_array(n), new_array(n)
        if is_priced:
            multipliers, jac = price_given(run, reals_of(bounds), reals_of(left)), shortest_gradient(run)
            if run.pricing.known:
                for j in range(n):
                    if not run.pricing.known[j]:
                        reals_of(jac)[j] = reals_of(bounds)[j] = reals_of(left)[j] = NAN
        else:
            multipliers, jac, bounds, left = full(constraints.total, NAN), full(n, NAN), full(n, NAN), full(n, NAN)
        if status == Status.LIMIT:
            message += where_it_stands(is_started and (evaluator.p == 0 or evaluator.best != NULL or maxcv == 0))
        functions = evaluator.functions
        result = Outcome(
            status, message, to_array(n, run.iterate.x), constraints.system, constraints.linear,
            by_constraint(constraints, values), by_constraint(constraints, multipliers), jac, bounds,
            run.iterate.f, gap, run.polyhedron.is_boxed or is_priced and not run.gap.is_local, maxcv,
            self.iterations, functions.nfev, functions.njev, functions.npartial, self.stages,
            None, None, None, self.warm_state(run, status != Status.CONVERGED), left,
        )
        result.residuals = functions.residuals
        if is_started and run.problem.oracle is not None:
            result.vertices, result.weights = run.model.atoms.matrix, run.model.weights
        return result

    cdef object warm_state(self, Run run, bint is_stopped):
        """What `first_point.pyx` and `stored.pyx` take up. A run that never took a step hands on what it was given."""
        if run.journey is None:
            return self.settings.warm_curvature
        # The model and the prices of restoration are those of the violation.
        cdef bint knows_f = not run.linearization.is_restoring
        state = store_curvature(run.model, run.iterate.x) if knows_f else None
        if not (run.evaluator.p or is_stopped):
            return state
        state = state or {}
        if run.evaluator.p and knows_f:
            state["multipliers"] = among_all_rows(run.evaluator.constraints, run.lagrangian.multiplier)
        if is_stopped:
            state["iterate"], value = self.abandoned or (None, run.iterate.f)
            state["value"], state["progress"] = value, run.scales.progress(value)
            if run.noise.is_measured:
                state["noise"] = run.noise.measured[0]
                state["row_noise"] = among_all_rows(run.evaluator.constraints, run.noise.measured + 1)
                state["is_central"] = run.differences is not None and run.differences.is_central
        return state


cdef str where_it_stands(bint is_feasible):
    return " x is the best feasible point so far." if is_feasible else (
        " No feasible point has been found yet: see maxcv."
    )


cdef object among_all_rows(Constraints constraints, const double* curved):
    """With 0 for the linear rows. Another run may read other rows as curved."""
    cdef idx i
    numbers = zeros(constraints.total)
    for i in range(constraints.count):
        reals_of(numbers)[constraints.number[i]] = curved[i]
    return numbers
