from pvmin._core.linalg.vectors cimport flag, idx


cdef class Workspace:
    # The newest block. Each begins with the address of the one before.
    cdef void** newest
    # The unused end of the block that short arrays share.
    cdef char* spare
    cdef idx room

    cdef char* add_block(self, idx size, bint is_zeroed) except NULL
    cdef void* take(self, idx size, bint is_zeroed=*) except NULL
    cdef double* reals(self, idx n) except NULL
    cdef idx* indices(self, idx n) except NULL
    cdef flag* flags(self, idx n) except NULL
    cdef double* empty(self, idx n) except NULL
    cdef idx* empty_indices(self, idx n) except NULL


cdef void* resized(void* block, idx size) except NULL
cdef object new_array(idx n)
cdef object zeros(idx n)
cdef object to_array(idx n, const double* values)
cdef object full(idx n, double value)
cdef object new_indices(idx n)
cdef object to_indices(idx n, const idx* values)
cdef object record(type kind, tuple fields)
cdef bint is_plain(object values, bint integers=*) noexcept
cdef object contiguous(object values, bint integers=*)
