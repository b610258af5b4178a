from pvmin._core.linalg.vectors cimport idx
from pvmin._core.problem.constraints cimport Constraints
from pvmin._core.problem.functions cimport Functions
from pvmin._former.evidence cimport Evidence
from pvmin._former.hessian cimport Hessian
from pvmin._former.kinks cimport Kinks
from pvmin._former.line_search cimport LineSearch
from pvmin._former.linearization cimport Linearization
from pvmin._former.recovery cimport Recovery
from pvmin._former.report cimport Report
from pvmin._former.stages cimport Stages
from pvmin._former.state cimport State
from pvmin._former.stop cimport Stop


cdef class Engine:
    cdef object problem, settings
    cdef State state
    cdef Stages stages
    cdef Linearization linearization
    cdef LineSearch search
    cdef Evidence evidence
    cdef Stop stop
    cdef Recovery recovery
    cdef Report report
    cdef Kinks kinks
    cdef Hessian hessian
    cdef idx steps

    cdef bint start(self) except -1
    cdef int use_model(self, bint is_dense) except -1
    cdef int iterate(self) except -1
    cdef int correct(self) except -1
    cdef int take_step(self, double length) except -1
    cdef int escape(self) except -1
    cdef int unstall(self) except -1
