from pvmin._core.qp.active_set cimport ActiveSet
from pvmin._core.step.pricing cimport Pricing
from pvmin._core.step.solver cimport StepSolver


cdef class Hull(StepSolver):
    cdef object oracle
    cdef readonly object atoms, weights
    # The last step's change of the weights.
    cdef object change
    cdef ActiveSet active
    # The point and gradient for which the oracle was last asked, and the gap that it showed.
    cdef tuple asked
    cdef double answer

    cdef double known_gap(self, const double* x, const double* g) except? -1
    cdef double ask(self, const double* x, const double* g) except? -1
    cdef int add(self, object vertex, object scores) except -1
    cdef int commit(self, double length) except -1
    cdef object reweigh(self, object hessian, object cost, object weights)


cdef class OraclePricing(Pricing):
    cdef Hull hull
    # The gap that the oracle last showed. It was at the iterate if `is_complete`.
    cdef double gap
