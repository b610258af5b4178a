from pvmin._core.linalg.vectors cimport idx


cdef object call(object function, idx n, const double* x, tuple args)
cdef object numbers(object answer)
cdef double read_value(object answer) except? -1
cdef int read_vector(str name, object answer, idx size, double* out) except -1
cdef object vector(str name, object answer, idx size)
cdef str describe(object answer)
