from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._former.conjugate cimport ConjugateStencil
from pvmin._former.cuts cimport Cuts
from pvmin._former.dense cimport Dense
from pvmin._former.line_search cimport LineSearch
from pvmin._former.linearization cimport Linearization
from pvmin._former.report cimport Report
from pvmin._former.stages cimport Stages
from pvmin._former.state cimport Point, State
from pvmin._former.stop cimport Stop
from pvmin._former.subgradients cimport Sampler


cdef class Bundle(Sampler):
    cdef Workspace space
    cdef Stop stop
    cdef LineSearch search
    cdef Report report
    cdef Linearization linearization
    cdef Dense model
    cdef Cuts cuts
    # Where the iterate's derivatives were taken, and how far aside of it that was.
    cdef Point central
    cdef double central_offset
    cdef double* aggregate
    # The value at which the cuts were last taken anew.
    cdef double renewed_at
    # The serious steps in a row, or if negative the null ones; and the softenings since a step.
    cdef idx streak

    cdef int restart_model(self) except -1
    cdef int use_dikin(self) except -1
    cdef int correct(self) except -1
    cdef void assess(self) noexcept
    cdef bint judge(self, bint is_slow, bint is_stalled) except -1
    cdef bint renew_cuts(self, double target) except -1
    cdef bint are_local(self, double allowed) except -1
    cdef int try_step(self) except -1
    cdef int move(self, double ratio) except -1
    cdef bint rules_out(self, idx count, double length, double ratio) except -1
    cdef int learn(self, bint is_serious) except -1
    cdef void centre(self) noexcept
    cdef int stiffen(self, double factor) except -1
