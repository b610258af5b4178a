from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.measure.ray cimport Ray
from pvmin._core.problem.evaluator cimport Derivatives, Point
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.qp.subproblem cimport Step, Subproblem
from pvmin._core.step.secant cimport Secant
from pvmin._core.step.solver cimport StepSolver


# What was measured along one direction of the frame.
cdef struct Spoke:
    double length, first_order, rise
    # An error that its slope may have. At a constraint, it is one that leads inwards.
    double error
    bint is_measured
    # Whether the steps can go along it, so that its curvature matters.
    bint is_free


cdef class Differences(Derivatives):
    cdef Workspace space
    cdef Polyhedron polyhedron
    cdef StepSolver solver
    cdef Ray ray
    cdef object absolute_steps, relative_steps
    cdef idx n
    # Every variable's number.
    cdef idx* every
    # The frame's directions; and for f and then each differenced row, the slopes along them.
    cdef idx size
    cdef Spoke* spokes
    cdef double* slopes
    cdef double** gradients
    # For each residual its slopes along them, during a sweep whose model needs the Jacobian; else None.
    cdef object residual_slopes
    # The rise that this sweep's central differences aim at, or 0 for forward ones.
    cdef double rise
    # Whether forward differences have proved too rough for this run.
    cdef bint is_central
    # Whether this sweep goes over derivatives that the point already has.
    cdef bint is_survey
    # Whether the frame changes with what the model learns.
    cdef bint follows_model
    # Whether f was not finite even a little way along some direction.
    cdef bint is_walled

    cdef int span(self, Point at, flag* wanted) except -1
    cdef int sweep_frame(self) except -1
    cdef bint aim(self, idx k) except -1
    cdef bint is_across_rows(self, idx k) noexcept
    cdef int fit(self, idx count, double* slopes, double** gradients) except -1
    cdef int differentiate(self, Point at, flag* wanted, double rise) except -1
    cdef bint survey(self, Point at, double rise) except -1
    cdef void forget(self, Point at) noexcept
    cdef int cancel_equalities(self, Point at, Subproblem subproblem, Step step) except -1
    cdef bint sift(self, Secant secant, Step step, double length) noexcept
    cdef void use_central(self) noexcept
    cdef int product(self, const double* s, double* out) except -1
    cdef bint find_concave(self, double* out) except -1
    cdef int draw_error(self, double* out) except -1
    cdef double size_in_frame(self, const double* g) except -1
    cdef int amend(self, Point at, double factor, const double* change) except -1
    cdef int sweep(self) except -1
    cdef bint central(self, idx k) except -1
    cdef int spare_rows(self) except -1
    cdef bint forward(self) except -1
    cdef int send_ahead(self, idx first, const double* s) except -1
    cdef int record(self, idx k) except -1
    cdef object fit_residuals(self)
    cdef double forward_length(self) noexcept
    cdef double best_length(self) noexcept
    cdef double least_off_bound(self) noexcept
    cdef bint has_model(self) noexcept
    cdef idx bearer(self) noexcept
