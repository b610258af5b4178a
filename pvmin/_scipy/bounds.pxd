from pvmin._core.linalg.vectors cimport idx


cpdef object spread(object values, idx size)
cdef tuple read_sides(str name, object lower, object upper, idx size)
cdef int open_sides(str name, object low, object high) except -1
cdef idx first_not_finite(object values) noexcept
