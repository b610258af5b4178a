from pvmin._core.vectors cimport flag, idx


cdef class Workspace:
    cdef void** blocks
    cdef idx count, room

    cdef void* take(self, idx size, bint is_zeroed=*) except NULL
    cdef double* reals(self, idx n) except NULL
    cdef idx* indices(self, idx n) except NULL
    cdef flag* flags(self, idx n) except NULL
    cdef double* empty(self, idx n) except NULL
    cdef idx* empty_indices(self, idx n) except NULL


cdef void* resized(void* block, idx size) except NULL
cdef object new_array(idx n)
cdef object to_array(idx n, const double* values)
cdef object to_indices(idx n, const idx* values)
cdef object contiguous(object values, bint integers=*)
