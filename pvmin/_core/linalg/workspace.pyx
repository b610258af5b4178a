"""Memory: blocks that live as long as their owner, and copies for Python."""

cimport numpy as cnp
from cpython.mem cimport PyMem_Calloc, PyMem_Free, PyMem_Malloc, PyMem_Realloc
from libc.string cimport memcpy, memset

from pvmin._core.linalg.vectors cimport copy, fill, flag, idx, indices_of, reals_of

cnp.import_array()

cdef object new_tuple = tuple.__new__


cdef extern from *:
    const bint PVMIN_SANITIZE

cdef enum:
    ALIGNMENT = 16
    # The largest block that the C library keeps at hand for each thread.
    SHARED = 1024 - ALIGNMENT


cdef class Workspace:
    """Short arrays share a block, except under a sanitizer, which must see an overrun. All but the empty
    ones are zeroed."""

    def __dealloc__(self):
        cdef void** block
        while self.newest:
            block, self.newest = self.newest, <void**>self.newest[0]
            PyMem_Free(block)

    cdef char* add_block(self, idx size, bint is_zeroed) except NULL:
        cdef void** block = <void**>(PyMem_Calloc(size + ALIGNMENT, 1) if is_zeroed else PyMem_Malloc(size + ALIGNMENT))
        if block == NULL:
            raise MemoryError(f"pvmin could not allocate {size} bytes.")
        block[0], self.newest = self.newest, block
        return <char*>block + ALIGNMENT

    cdef void* take(self, idx size, bint is_zeroed=True) except NULL:
        if PVMIN_SANITIZE or size > SHARED // 2:
            return self.add_block(size, is_zeroed)
        size = (size + ALIGNMENT) & -ALIGNMENT
        if size > self.room:
            self.spare, self.room = self.add_block(SHARED, False), SHARED
        self.spare, self.room = self.spare + size, self.room - size
        return memset(self.spare - size, 0, size) if is_zeroed else self.spare - size

    cdef double* reals(self, idx n) except NULL:
        return <double*>self.take(n * sizeof(double))

    cdef idx* indices(self, idx n) except NULL:
        return <idx*>self.take(n * sizeof(idx))

    cdef flag* flags(self, idx n) except NULL:
        return <flag*>self.take(n * sizeof(flag))

    cdef double* empty(self, idx n) except NULL:
        return <double*>self.take(n * sizeof(double), False)

    cdef idx* empty_indices(self, idx n) except NULL:
        return <idx*>self.take(n * sizeof(idx), False)


cdef void* resized(void* block, idx size) except NULL:
    block = PyMem_Realloc(block, size if size > 0 else 1)
    if block == NULL:
        raise MemoryError(f"pvmin could not allocate {size} bytes.")
    return block


cdef object new_array(idx n):
    cdef cnp.npy_intp size = n
    return cnp.PyArray_SimpleNew(1, &size, cnp.NPY_DOUBLE)


cdef object zeros(idx n):
    """A long one touches no memory until it is used."""
    cdef cnp.npy_intp size = n
    return cnp.PyArray_ZEROS(1, &size, cnp.NPY_DOUBLE, 0)


cdef object to_array(idx n, const double* values):
    array = new_array(n)
    copy(n, values, reals_of(array))
    return array


cdef object full(idx n, double value):
    array = new_array(n)
    fill(n, value, reals_of(array))
    return array


cdef object new_indices(idx n):
    cdef cnp.npy_intp size = n
    return cnp.PyArray_SimpleNew(1, &size, cnp.NPY_INTP)


cdef object to_indices(idx n, const idx* values):
    array = new_indices(n)
    if n:
        memcpy(indices_of(array), values, n * sizeof(idx))
    return array


cdef object record(type kind, tuple fields):
    """A named tuple with all its fields, without the Python call of its constructor."""
    return new_tuple(kind, fields)


cdef bint is_plain(object values, bint integers=False) noexcept:
    """Whether it is an array whose memory can be read as it is."""
    return cnp.PyArray_CheckExact(values) and cnp.PyArray_ISCARRAY_RO(values) and (
        cnp.PyArray_TYPE(values) == (cnp.NPY_INTP if integers else cnp.NPY_DOUBLE)
    )


cdef object contiguous(object values, bint integers=False):
    """The array itself if it is plain, else a copy that is."""
    if is_plain(values, integers):
        return values
    return cnp.PyArray_FROM_OTF(
        values, cnp.NPY_INTP if integers else cnp.NPY_DOUBLE,
        cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_FORCECAST | cnp.NPY_ARRAY_ENSUREARRAY,
    )
