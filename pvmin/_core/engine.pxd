from pvmin._core.correction.hessian cimport Hessian
from pvmin._core.evidence cimport Evidence
from pvmin._core.line_search cimport LineSearch
from pvmin._core.objective.functions cimport Functions
from pvmin._core.recovery cimport Recovery
from pvmin._core.report cimport Report
from pvmin._core.stages cimport Stages
from pvmin._core.state cimport State
from pvmin._core.stop cimport Stop
from pvmin._core.vectors cimport idx
from pvmin._nonlinear.constraints cimport Constraints
from pvmin._nonlinear.kinks cimport Kinks
from pvmin._nonlinear.linearization cimport Linearization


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
