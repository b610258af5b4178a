from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport idx
from pvmin._core.problem.evaluator cimport Point
from pvmin._core.qp.subproblem cimport Step, Subproblem
from pvmin._core.step.cuts cimport Cut, Cuts
from pvmin._core.step.dense cimport Dense
from pvmin._core.step.linearization cimport Linearization
from pvmin._core.step.secant cimport Secant


# What the bundle knows of f, or of one curved row.
cdef struct Owner:
    # 1 if its cuts lie under it and hold it down, and -1 if they lie over it and hold it up.
    double sense
    # What a change of it is worth: a fading maximum of its multipliers.
    double price
    bint has_cuts
    # Its variable in the subproblem, the epigraph's or an elastic one; or -1.
    idx extra


cdef class Bundle(Dense):
    cdef Linearization linearization
    cdef Cuts cuts
    cdef double tol
    cdef idx p
    # For each curved row, and at -1 for f: that, and the model's change over the last step.
    cdef Owner* owner
    cdef double* modelled
    # The linear rows; and during a solve the curved ones, and then the cuts.
    cdef Rows rows
    # The iterate. There: how far the value has come, its rounding, and how much more of a fall would not matter.
    cdef Point centre
    cdef double size, rounding, tolerance
    # The steps since the value last fell by that much, and what they have gained.
    cdef idx futile
    cdef double gained
    # What the last step promised, and the multiple of the next one that is to be tried.
    cdef double promise, length
    # The proximal term. A step of length 1 in it moves f by about the root of `reach`. Its diagonal stands for
    # the cuts that are still to come, with the weight `prior`, or with more where f has shown that `concavity`.
    cdef double reach, prior, concavity
    # The notches by which it has been widened on trial, and its reach and prior before that.
    cdef idx notches
    cdef double proven_reach, proven_prior
    # While f shows no kink, a quasi-Newton model of the smooth functions takes that term's place in the steps.
    cdef Dense quadratic
    cdef Secant secant
    cdef double* move
    cdef double* change
    # The samples in all, the iterate's, and how many have shown f to be curved since any showed a kink.
    cdef idx samples, centre_sample, smooth_samples
    cdef bint has_met_kink
    # The samples since the ellipsoid was fitted, and the null steps since it was stiffened or x moved.
    cdef idx age, null_steps
    # Of the newest sample's cuts: their errors at the iterate, what downshifting adds, and their concavity.
    cdef double new_error, new_loss, new_concavity
    # The Lagrangian's aggregate cut: its gradient under the linear rows alone, and its linearization error.
    cdef Subproblem aggregate
    cdef double* gradient
    cdef double aggregate_error

    cdef int begin(self, Point at) except -1
    cdef void measure_scales(self) noexcept
    cdef double aim(self, double value, double near_zero) noexcept
    cdef int fit(self) except -1
    cdef void stretch(self, double factor) noexcept
    cdef bint is_widest(self) noexcept
    cdef void widen(self) noexcept
    cdef int narrow_to(self, idx notches) except -1
    cdef void set_notches(self, idx notches) noexcept
    cdef int cut_at(self, Point sample, double inaccuracy) except -1
    cdef void add_cut(self, idx i, Point sample, double inaccuracy) noexcept
    cdef int learn_curvature(self) except -1
    cdef Dense proximal_term(self)
    cdef void lower_cuts(self, const double* concavity) noexcept
    cdef bint is_doubtful(self, Cut* cut) noexcept
    cdef int pose(self, Subproblem subproblem, bint is_lenient) except -1
    cdef double room(self, Subproblem subproblem, idx i) noexcept
    cdef int solve_posed(self, Subproblem subproblem) except -1
    cdef int read_solution(self, Subproblem subproblem, Step step) except -1
    cdef bint is_cancelled(self) noexcept
    cdef bint change_sides(self, Subproblem subproblem, Step step) noexcept
    cdef void expect(self, double reduction) noexcept
    cdef bint learn(self, Point trial, double length, bint is_accepted, bint is_blocked) noexcept
    cdef void after_serious_step(self, double predicted, double missed) noexcept
    cdef void after_null_step(self, double predicted, double missed) noexcept
    cdef void aggregate_gradient(self, double* out) noexcept
