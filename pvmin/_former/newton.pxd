from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport idx
from pvmin._core.qp.active_set cimport ActiveSet
from pvmin._former.model cimport Correction
from pvmin._former.state cimport Point


cdef class Newton(Correction):
    # The Hessian is their sum; see `Products`.
    cdef list terms
    cdef ActiveSet active
    # The rows that meet the working set, over its places. Each one's `origin` is its number.
    cdef Rows rows
    # Each variable's place in the working set, counted from 1; or 0.
    cdef idx* place

    cdef int times(self, const double* step, double* out) except -1
    cdef bint is_affordable(self) except -1
    cdef int restrict_rows(self) except -1
    cdef bint factor(self) except -1
    cdef int minimize(self, Point at, double* step) except -1
