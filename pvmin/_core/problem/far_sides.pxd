cdef bint is_far(double side, double size) noexcept
cdef object without_far_sides(object system, object x0, double reached, double* horizon)
