"""The parts of a run, and the few quantities by which its checks judge."""

from libc.math cimport INFINITY, NAN, fabs, sqrt

from pvmin._core.linalg.vectors cimport clip, idx, larger, smaller
from pvmin._core.linalg.workspace cimport Workspace, to_array
from pvmin._core.measure.conjugate cimport ConjugateDifferences
from pvmin._core.measure.curvature cimport Accuracy, Curvature
from pvmin._core.measure.gap cimport Gap
from pvmin._core.measure.ray cimport Ray
from pvmin._core.measure.smoothness cimport Smoothness
from pvmin._core.measure.subgradients cimport Subgradients
from pvmin._core.method.trend cimport Stagnation
from pvmin._core.problem.constraints cimport Constraints
from pvmin._core.problem.evaluator cimport Derivatives, Evaluator, Lagrangian, is_at_bound
from pvmin._core.problem.functions cimport Functions
from pvmin._core.problem.magnitudes cimport Diagonal, Noise, Scales
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.problem.start cimport rank_equalities
from pvmin._core.qp.subproblem cimport FAILED, Step, Subproblem
from pvmin._core.step.acceptance cimport Acceptance, Funnel
from pvmin._core.step.bundle cimport Bundle
from pvmin._core.step.dense cimport Dense
from pvmin._core.step.face_search cimport FaceSearch
from pvmin._core.step.line_search cimport LineSearch
from pvmin._core.step.linearization cimport Linearization
from pvmin._core.step.metric cimport Metric
from pvmin._core.step.pricing cimport PartialPricing, Pricing, WholePricing
from pvmin._core.step.secants cimport Secants
from pvmin._core.step.solver cimport StepSolver, entry

# A dense model is affordable up to this many variables.
cdef const idx MOST_DENSE = 300
# So are cuts, of which a run needs several for each variable.
cdef const idx MOST_CUT = 1000
# Among more variables than this, the gap is not measured while its last figure foretells so many times too much.
cdef const idx CHEAP_GAP = 100
cdef const double FORETOLD_EXCESS = 2
# Once no step gets anywhere, this share of `tol` is let go: of the typical f, or of the progress if f is 0.
cdef const double LET_GO = 1e-3
# So is a loss of so many times a probe's rise, up to `tol`: the probes' own errors can promise that much.
cdef const double LET_GO_RISES = 10
# Jumps excuse a loss as large as themselves, up to this share of the typical f.
cdef const double LARGEST_JUMP = 1e-4
# The noise is taken to hold until f has changed by so many times it; a loud one, until f has clearly changed by that
# share of its size and progress.
cdef const double NOISE_RANGE = 1e4, LOUD_NOISE_RANGE = 1e-2
# An alarm says nothing of a place where f is so many times smaller.
cdef const double ALARM_RANGE = 1e6


cdef class Run:
    """What few runs need is imported where it is used, since loading a module costs as much as a small solve."""

    def __init__(self, problem, settings, Functions functions, Constraints constraints, Polyhedron polyhedron):
        self.problem, self.settings, self.polyhedron = problem, settings, polyhedron
        self.tol, self.gap_tol = settings.tol, -1 if settings.gap_tol is None else settings.gap_tol
        self.accuracy_share = settings.accuracy or 0
        self.may_leap = problem.oracle is None
        evaluator = self.evaluator = Evaluator(functions, constraints, polyhedron)
        self.lagrangian, self.scales = Lagrangian(evaluator.n, evaluator.p), Scales(polyhedron, evaluator.p)
        self.noise = Noise(evaluator, self.lagrangian, self.scales)
        self.linearization = Linearization(evaluator, self.lagrangian, self.noise, self.scales)
        self.acceptance = Funnel(self.noise, self.linearization) if evaluator.p else Acceptance(self.noise)
        self.search = LineSearch(evaluator, self.lagrangian, self.acceptance)
        self.iterate, self.subproblem, self.step = evaluator.new_point(), Subproblem(), Step(evaluator.n)
        self.plain_gap, self.noise_value, self.curvature_value = INFINITY, NAN, NAN

    cdef int assemble(self, bint is_dense, bint uses_hessian, Metric metric, Secants secants) except -1:
        """Choose the model, and with it the differences, the pricing and the gap."""
        cdef Evaluator evaluator = self.evaluator
        cdef bint was_central = self.differences is not None and self.differences.is_central
        self.earlier_stages += 0 if self.pricing is None else self.pricing.stages
        self.made_curvature = self.made_smoothness = None
        self.derivatives, self.gap, self.curvature_value = Derivatives(evaluator), Gap(self.polyhedron), NAN
        self.stagnation = Stagnation(evaluator.n, not (is_dense or evaluator.is_differenced))
        if self.problem.oracle is not None:
            from pvmin._core.measure.oracle_gap import OracleGap
            from pvmin._core.step.hull import Hull, OraclePricing
            self.model = self.solver = Hull.at(
                evaluator, metric, self.problem.oracle, to_array(evaluator.n, self.iterate.x)
            )
            self.pricing, self.gap = OraclePricing(self.model, self.derivatives), OracleGap(self.model)
            return 0
        if is_dense:
            rank_equalities(self.polyhedron, evaluator.functions.limits)
        self.bundle = self.subgradients = None
        if self.has_kink and self.may_cut():
            self.model = self.solver = self.bundle = Bundle(evaluator, metric, self.linearization, self.tol)
            ray = Ray(evaluator, self.lagrangian, self.noise, self.scales)
            self.derivatives = self.subgradients = Subgradients(self.bundle, ray, self.settings)
            self.differences, self.pricing = None, Pricing(self.bundle, self.derivatives)
            self.stagnation.wait_for_cuts(evaluator.n)
            return 0
        kind = Dense if is_dense else FaceSearch
        if is_dense and evaluator.functions.is_least_squares and not self.linearization.is_restoring:
            from pvmin._core.step.gauss_newton import GaussNewton as kind
        self.model = self.solver = kind(evaluator, metric, secants)
        if evaluator.is_differenced:
            ray = Ray(evaluator, self.lagrangian, self.noise, self.scales)
            if is_dense:
                self.derivatives = self.differences = ConjugateDifferences(self.model, ray, self.settings)
            else:
                from pvmin._core.measure.edges import EdgeDifferences
                self.derivatives = self.differences = EdgeDifferences(self.model, ray, self.settings)
            if was_central:
                self.differences.use_central()
        if uses_hessian:
            from pvmin._core.step.hessian import Hessian
            from pvmin._core.step.products import Products
            problem = self.problem
            if self.needs_gauss_newton_products(is_dense):
                problem = problem._replace(hessp=evaluator.functions.gauss_newton_product)
            products = Products(problem, evaluator.constraints.with_masks())
            self.solver = Hessian(self.pricing_for(self.model), self.lagrangian, products)
            self.search.boundary.release()
        if (
            self.settings.delta0 != 0
            and self.settings.accelerate
            and not (evaluator.functions.has_jac or evaluator.p or uses_hessian or self.model.needs_residuals)
        ):
            self.pricing = PartialPricing(self.model, self.derivatives, self.settings, is_dense)
        else:
            self.pricing = self.pricing_for(self.model)
        return 0

    cdef bint needs_gauss_newton_products(self, bint is_dense) except -1:
        """Among many variables, that model is used as if it were the user's Hessian."""
        cdef Functions functions = self.evaluator.functions
        return functions.is_least_squares and functions.has_jac and not is_dense and (
            (self.problem.hess or self.problem.hessp) is None
        )

    cdef Pricing pricing_for(self, StepSolver solver):
        """That of a whole gradient."""
        if isinstance(solver, Dense) or self.settings.delta0 == 0 or not self.settings.accelerate:
            return Pricing(solver, self.derivatives)
        return WholePricing(solver, self.derivatives, self.settings)

    cdef Curvature curvature(self):
        if self.made_curvature is None:
            ray = Ray(self.evaluator, self.lagrangian, self.noise, self.scales)
            self.made_curvature = Curvature(ray, self.differences, self.gap)
        return self.made_curvature

    cdef Smoothness smoothness(self):
        if self.made_smoothness is None:
            self.made_smoothness = Smoothness(self.curvature())
        return self.made_smoothness

    cdef bint is_dense(self) noexcept:
        return isinstance(self.model, Dense)

    cdef bint may_be_dense(self) noexcept:
        return self.evaluator.n <= MOST_DENSE and isinstance(self.model, FaceSearch)

    cdef bint may_cut(self) noexcept:
        return self.evaluator.n <= MOST_CUT and self.may_leap and self.settings.accelerate

    cdef double value(self) noexcept:
        """What is being minimized: f, or in restoration the violation."""
        return self.linearization.violation(self.iterate.c) if self.linearization.is_restoring else self.iterate.f

    cdef double progress(self) noexcept:
        return self.value() if self.linearization.is_restoring else self.scales.progress(self.iterate.f)

    cdef double typical(self) noexcept:
        """The typical f. Its progress is blind to an offset, and its size to a dreadful start; but 0 is no size."""
        return smaller(self.progress(), fabs(self.value()) if self.noise.shows(self.value()) else INFINITY)

    cdef double tolerance(self) except -1:
        """The most that f may still lose: `tol` of the typical f. An offset and a dreadful start together can inflate
        that, so it counts only as far as the constraints' prices bear it out."""
        if self.bundle is not None:
            return self.bundle.tolerance
        if self.linearization.is_restoring:
            return self.tol * self.value()
        cdef Workspace scratch = Workspace()
        cdef idx j, n = self.evaluator.n
        cdef const double* g = self.subproblem.g
        cdef double* priced = scratch.empty(n)
        self.subproblem.rows.subtract(g, self.step.multiplier, priced)
        for j in range(n):
            priced[j] = g[j] if is_at_bound(self.polyhedron, self.iterate.x, j) else g[j] - priced[j]
        return self.tol * smaller(self.typical(), self.scales.variation(self.iterate.x, priced))

    cdef Accuracy accuracy(self) except *:
        """For measurements, which can show nothing that the noise hides."""
        cdef double rise = self.noise.probe_rise(self.value(), self.progress())
        cdef double floor = self.noise.shown() + self.step.count * self.noise.level * (self.differences is not None)
        # An f that is 0 has no size, and only its progress to go by.
        if self.noise.is_nil(self.value()):
            floor = larger(floor, LET_GO * self.tol * self.progress())
        if self.is_stalled:
            floor = larger(floor, self.negligible())
        return Accuracy(larger(self.tolerance(), floor), smaller(self.typical(), fabs(self.value())), rise)

    cdef double negligible(self) noexcept:
        """A loss that is let go once no step finds it. On a curved floor of minima no quadratic holds, and straight
        probes promise what is not there; and beyond a jump, f is another function."""
        cdef double rise = self.noise.probe_rise(self.value(), self.progress()), typical = self.typical()
        cdef double share = LET_GO * self.tol * (self.progress() if self.noise.is_nil(self.value()) else typical)
        return larger(
            clip(LET_GO_RISES * rise, LET_GO * self.tol * typical, larger(share, self.tol * typical)),
            smaller(self.noise.small_jump(0, typical), LARGEST_JUMP * typical),
        )

    cdef bint promises_little(self) noexcept:
        """A start that is the answer has no progress to go by. This only says when to measure, so f's size will do."""
        if self.bundle is not None or self.step.status == FAILED or not (
            self.linearization.is_feasible or self.linearization.is_restoring
        ):
            return False
        cdef double by_size = 0 if self.noise.shows(self.progress()) else LET_GO * self.tol * fabs(self.value())
        return self.step.reduction <= larger(self.negligible(), by_size)

    cdef bint knows_curvature(self) except -1:
        """A bound on what f can lose lasts while f stays within it. A measurement that gave none lasts until
        f moves."""
        if self.curvature_value != self.curvature_value:
            return False
        cdef Curvature found = self.curvature()
        return self.value() == self.curvature_value or fabs(self.value() - self.curvature_value) <= (
            found.bound + self.accuracy().tolerance if found.is_complete else self.noise.shown()
        )

    cdef bint has_measured_a_fall(self) except -1:
        """Then a step that fails has the wrong length, and is not lost in the noise."""
        return self.knows_curvature() and self.noise.shows(self.curvature().reduction)

    cdef bint knows_noise(self) noexcept:
        """Even one that has overflowed is known where it was measured."""
        cdef double value = self.value(), size = fabs(value) + self.progress()
        return value == self.noise_value or fabs(value - self.noise_value) <= clip(
            LOUD_NOISE_RANGE * size, self.noise.shown(), NOISE_RANGE * self.noise.level
        )

    cdef idx false_alarms_here(self) noexcept:
        """None, once f has fallen far below where the last one was."""
        return self.false_alarms if fabs(self.alarm_value) <= ALARM_RANGE * fabs(self.value()) else 0

    cdef double measure_local_gap(self) except? -1:
        """Konnov's gap, where no variable moves by more than its size."""
        cdef Workspace scratch = Workspace()
        cdef idx j
        cdef double* reach = scratch.empty(self.evaluator.n)
        if self.bundle is not None:
            return self.measure_plain_gap()
        for j in range(self.evaluator.n):
            reach[j] = self.polyhedron.size(j, self.iterate.x[j])
        return self.gap.measure(self.subproblem, self.step.multiplier, reach, NULL)

    cdef double measure_plain_gap(self) except? -1:
        """Konnov's gap, which needs no call; or inf where it cannot be small, or where an open side leaves it
        no bound."""
        cdef Step step = self.step
        cdef idx j, k
        cdef double gap, width = 0, wanted = self.gap_tol if self.gap_tol >= 0 else self.tol * self.typical()
        if self.bundle is not None:
            return self.bundle.aggregate_error + self.gap.measure(self.bundle.aggregate, step.multiplier, NULL, NULL)
        # The gap is at least what the step gains on the tangent plane, and falls like the root of that.
        if not (self.polyhedron.is_boxed or self.gap_tol >= 0) or -step.slope > 2 * wanted + self.noise.level or (
            step.n > CHEAP_GAP and self.gap_per_slope * sqrt(fabs(step.slope)) > FORETOLD_EXCESS * wanted
        ):
            return INFINITY
        gap = self.gap.measure_known(self.subproblem, step.multiplier, self.pricing)
        self.gap_per_slope = gap / sqrt(-step.slope) if step.slope < 0 else 0
        if self.differences is None:
            return gap
        cdef Diagonal diagonal = self.model.diagonal()
        for k in range(step.count):
            j = step.variable[k]
            width = larger(width, sqrt(entry(diagonal, j)) * smaller(
                self.polyhedron.ceiling[j] - self.polyhedron.floor[j],
                INFINITY if self.polyhedron.is_boxed else larger(fabs(step.x[k]), 1),
            ))
        return gap + self.differences.error * width
