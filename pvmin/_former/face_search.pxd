from pvmin._former.limited cimport LimitedMemory


cdef class FaceSearch(LimitedMemory):
    # The model's terms at the newest step: the slope of f, that with the elastic rows' cost, the
    # curvature, and the product with the best step. `slope` and `bend` are the best step's.
    cdef double tangent, linear, square, mixed, best_linear

    cdef bint project(self, bint is_mixed) except -1
    cdef double blend(self, bint is_forced) noexcept
    cdef double least(self) noexcept
    cdef void keep_multipliers(self) noexcept
    cdef int search(self) except -1
    cdef int descend(self) except -1
