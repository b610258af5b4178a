from pvmin._core.linalg.vectors cimport idx
from pvmin._core.qp.active_set cimport ActiveSet
from pvmin._core.step.secant cimport Secant
from pvmin._former.model cimport Correction
from pvmin._former.state cimport Point


cdef class Dense(Correction):
    cdef ActiveSet active
    # The model is ``root.T @ root``. Both it and its inverse are upper triangular, in rows of that width.
    cdef idx width
    cdef double* root
    cdef double* inverse
    # The first `conjugated` secants, each as s and y, and how many had been added before them.
    cdef double* conjugate
    cdef idx conjugated, oldest
    cdef double* block
    cdef double* u
    cdef double* work
    cdef double* s
    cdef double* y
    # For each nonlinear row, its elastic variable or -1.
    cdef idx* elastic
    # While it is not settled, the model is rebuilt on the newest diagonal after each step.
    cdef bint is_settled, is_stale
    # With cuts: the epigraph's variable, its unit, and its part in the step.
    cdef double epigraph_unit, epigraph_step

    cdef int refresh(self) except -1
    cdef void replay(self) noexcept
    cdef void conjugate_secants(self) noexcept
    cdef void update(self, Secant secant) noexcept
    cdef void times_root(self, const double* s, double* out) noexcept
    cdef void times(self, const double* s, double* out) noexcept
    cdef double inflation(self) noexcept
    cdef int adopt(self, double* directions) except -1
    cdef int load(self, ActiveSet active, idx m, idx extras) except -1
    cdef bint solve(self, Point at, bint is_elastic) except -1
