from pvmin._core.linalg.vectors cimport idx
from pvmin._core.method.remedies cimport Remedies
from pvmin._core.method.report cimport Report
from pvmin._core.method.run cimport Run, Verdict
from pvmin._core.qp.subproblem cimport Step
from pvmin._core.step.secant cimport Secant
from pvmin._core.step.solver cimport StepSolver


cdef class Loop(Run):
    cdef Report report
    cdef Remedies remedies
    cdef Secant secant
    # The multiple of the step that the search has accepted.
    cdef double length
    # The last objection to x.
    cdef Verdict objection
    cdef idx steps
    cdef idx restorations
    # Whether the interior phase has had its turn.
    cdef bint has_been_inside
    # The first iterate; and once a least violation has been confirmed, its x and its verdict.
    cdef object first_x, least_violation

    cdef bint start(self) except -1
    cdef int iterate_to_the_end(self) except -1
    cdef int find_face(self) except -1
    cdef int find_step(self) except -1
    cdef int solve_with(self, StepSolver solver) except -1
    cdef Verdict try_step(self) except *
    cdef Verdict try_cuts(self) except *
    cdef Verdict remedy(self) except *
    cdef int act(self, Verdict verdict) except -1
    cdef int take_step(self) except -1
    cdef int leap(self, const double* x) except -1
    cdef int arrive(self, Step step) except -1
    cdef double fresh_level(self) noexcept
    cdef int estimate_noise(self) except -1
    cdef bint measure_curvature(self) except -1
    cdef int differentiate_again(self) except -1
    cdef int change_model(self, bint is_dense, bint uses_hessian) except -1
    cdef int begin_model(self, object stored) except -1
    cdef int use_cuts(self) except -1
    cdef int drop_cuts(self) except -1
    cdef int switch_mode(self, bint is_restoring) except -1
    cdef int conclude(self) except -1
    cdef int give_up(self) except -1
    cdef Verdict mode_needed(self) noexcept
    cdef bint wants_dense(self) noexcept
    cdef bint has_hessian(self) except -1
