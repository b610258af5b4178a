from pvmin._core.step.limited cimport LimitedMemory


cdef class FaceSearch(LimitedMemory):
    # The model's terms at the newest step: the slope of f, that with the elastic rows' cost, the
    # curvature, and the product with the best step. Then the same for the best step.
    cdef double tangent, linear, square, mixed, slope, best_linear, curvature
    cdef bint has_failed

    cdef bint project(self, bint is_mixed) except -1
    cdef double blend(self, bint is_forced) noexcept
    cdef double least(self) noexcept
    cdef void keep_multipliers(self) noexcept
    cdef int search(self, double noise) except -1
    cdef int descend(self) except -1
