from pvmin._core.correction.dense cimport Dense
from pvmin._core.line_search cimport LineSearch
from pvmin._core.objective.conjugate cimport ConjugateStencil
from pvmin._core.report cimport Report
from pvmin._core.stages cimport Stages
from pvmin._core.state cimport Point, State
from pvmin._core.stop cimport Stop
from pvmin._core.vectors cimport flag, idx
from pvmin._core.workspace cimport Workspace
from pvmin._nonlinear.cuts cimport Cuts
from pvmin._nonlinear.linearization cimport Linearization


cdef class Bundle:
    cdef Workspace space
    cdef State state
    cdef Stages stages
    cdef Stop stop
    cdef LineSearch search
    cdef Report report
    cdef Linearization linearization
    cdef Dense model
    cdef ConjugateStencil stencil
    cdef Cuts cuts
    # For each nonlinear row; the objective's is at -1.
    cdef flag* is_kinked
    # Where the newest derivatives were taken, and where the iterate's were.
    cdef Point sampled, central
    cdef double* aggregate
    cdef double* change
    cdef double* last_x
    cdef double* last_g
    # What the model expects the merit to fall by, and how much f varies around x.
    cdef double expected, variation
    # How far aside of their points those two were taken.
    cdef double sampled_offset, central_offset
    cdef idx draws, streak, softenings

    cdef int run(self) except -1
    cdef int restart_model(self) except -1
    cdef double offset(self) noexcept
    cdef bint is_all_kinked(self) noexcept
    cdef int correct(self) except -1
    cdef bint judge(self, bint is_stalled) except -1
    cdef bint are_local(self, double allowed) except -1
    cdef int try_step(self) except -1
    cdef bint sample(self, Point at) except -1
    cdef int step_aside(self, Point at, double offset, Point out) except -1
    cdef bint is_on_one_piece(self, Point point) except -1
    cdef int learn(self, bint is_serious) except -1
    cdef void centre(self) noexcept
    cdef int stiffen(self, double factor) except -1
