from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.qp.active_set cimport ActiveSet
from pvmin._former.model cimport Correction


cdef class Hull(Correction):
    cdef object oracle, atoms, weights, change, scores
    cdef ActiveSet active
    # The gap that the oracle last showed, and whether that was at the iterate.
    cdef double last_gap
    cdef bint is_asked

    cdef int ask(self) except -1
    cdef int admit(self, object z) except -1
    cdef object solve(self, object hessian, object cost, object weights)
