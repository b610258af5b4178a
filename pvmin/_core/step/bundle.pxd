from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport idx
from pvmin._core.problem.evaluator cimport Point
from pvmin._core.qp.subproblem cimport Step, Subproblem
from pvmin._core.step.cuts cimport Cuts
from pvmin._core.step.dense cimport Dense
from pvmin._core.step.linearization cimport Linearization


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
    # What the last step promised, and the multiple of the next one that is to be tried.
    cdef double promise, length
    # The proximal term. A step of length 1 in it moves f by about the root of `reach`. Its diagonal stands for
    # the cuts that are still to come, with the weight `prior`, or with more where f has shown that `concavity`.
    cdef double reach, prior, concavity
    # The samples since it was fitted, and the null steps since it was last stiffened or x moved.
    cdef idx age, null_steps
    # Of the newest sample's cuts: their errors at the iterate, what downshifting adds, and their concavity.
    cdef double new_error, new_loss, new_concavity
    # The Lagrangian's aggregate cut: its gradient under the linear rows alone, and its linearization error.
    cdef Subproblem aggregate
    cdef double* gradient
    cdef double aggregate_error

    cdef int begin(self, Point at) except -1
    cdef int move_to(self, Point at) except -1
    cdef void measure_scales(self) noexcept
    cdef int fit(self) except -1
    cdef void stretch(self, double factor) noexcept
    cdef bint is_widest(self) noexcept
    cdef void widen(self) noexcept
    cdef void cut_at(self, Point sample, double inaccuracy) noexcept
    cdef void add_cut(self, idx i, Point sample, double inaccuracy) noexcept
    cdef void lower_cuts(self, const double* concavity) noexcept
    cdef bint has_concavity(self) noexcept
    cdef int pose(self, Subproblem subproblem) except -1
    cdef double room(self, Subproblem subproblem, idx i) noexcept
    cdef int solve_posed(self, Subproblem subproblem) except -1
    cdef int read_solution(self, Subproblem subproblem, Step step) except -1
    cdef bint change_sides(self, Subproblem subproblem, Step step) noexcept
    cdef void expect(self, double reduction) noexcept
    cdef double agreement(self, Point trial, double length) noexcept
    cdef bint learn(self, Point trial, double length, bint is_accepted, bint is_blocked) noexcept
    cdef void after_serious_step(self, Point trial, double length) noexcept
    cdef void after_null_step(self, Point trial, double length) noexcept
    cdef void aggregate_gradient(self, double* out) noexcept
