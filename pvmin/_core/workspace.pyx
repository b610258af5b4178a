"""Memory: blocks that live as long as their owner, and copies for Python."""

cimport numpy as cnp
from cpython.mem cimport PyMem_Calloc, PyMem_Free, PyMem_Malloc, PyMem_Realloc
from libc.string cimport memcpy

from pvmin._core.vectors cimport copy, flag, idx, indices_of, reals_of

cnp.import_array()


cdef class Workspace:
    """Each array is a block of its own, so that a sanitizer sees an overrun. All but the empty
    ones are zeroed."""

    def __dealloc__(self):
        cdef idx i
        for i in range(self.count):
            PyMem_Free(self.blocks[i])
        PyMem_Free(self.blocks)

    cdef void* take(self, idx size, bint is_zeroed=True) except NULL:
        if self.count == self.room:
            self.blocks = <void**>resized(self.blocks, (2 * self.room + 32) * sizeof(void*))
            self.room = 2 * self.room + 32
        cdef void* block = PyMem_Calloc(max(size, 1), 1) if is_zeroed else PyMem_Malloc(max(size, 1))
        if block == NULL:
            raise MemoryError(f"pvmin could not allocate {size} bytes.")
        self.blocks[self.count] = block
        self.count += 1
        return block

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


cdef object to_array(idx n, const double* values):
    array = new_array(n)
    copy(n, values, reals_of(array))
    return array


cdef object to_indices(idx n, const idx* values):
    cdef cnp.npy_intp size = n
    array = cnp.PyArray_SimpleNew(1, &size, cnp.NPY_INTP)
    if n:
        memcpy(indices_of(array), values, n * sizeof(idx))
    return array


cdef object contiguous(object values, bint integers=False):
    """The array itself if its memory can be read as it is, else a copy that can."""
    return cnp.PyArray_FROM_OTF(
        values, cnp.NPY_INTP if integers else cnp.NPY_DOUBLE,
        cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_FORCECAST | cnp.NPY_ARRAY_ENSUREARRAY,
    )
