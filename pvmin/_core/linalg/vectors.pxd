"""Loops over vectors. They are inline, since on a small problem a call of BLAS costs more."""

cimport numpy as cnp
from libc.math cimport fabs
from libc.string cimport memcmp, memcpy

ctypedef Py_ssize_t idx
# Not a char: C lets a char alias anything, so each store would make a loop reload its pointers.
ctypedef short flag


cdef extern from *:
    """
    #if defined(__GNUC__)
    #define pvmin_prefetch(address) __builtin_prefetch(address)
    #else
    #define pvmin_prefetch(address) ((void)(address))
    #endif
    """
    void prefetch "pvmin_prefetch"(const void* address) noexcept nogil


cdef inline idx ahead(idx count, const idx* variable, idx k) noexcept nogil:
    """The variable to prefetch at entry k. In a long loop body, misses of the cache do not overlap otherwise."""
    return variable[min(k + 64, count - 1)]


cdef inline double larger(double a, double b) noexcept nogil:
    return a if a > b else b


cdef inline double smaller(double a, double b) noexcept nogil:
    return a if a < b else b


cdef inline double clip(double value, double low, double high) noexcept nogil:
    return smaller(larger(value, low), high)


cdef inline bint is_finite(double value) noexcept nogil:
    return value - value == 0


cdef inline double dot(idx n, const double* a, const double* b) noexcept nogil:
    # Four sums, so that the compiler may vectorise without reordering.
    cdef double s0 = 0, s1 = 0, s2 = 0, s3 = 0
    cdef idx i = 0
    while i + 4 <= n:
        s0 += a[i] * b[i]
        s1 += a[i + 1] * b[i + 1]
        s2 += a[i + 2] * b[i + 2]
        s3 += a[i + 3] * b[i + 3]
        i += 4
    while i < n:
        s0 += a[i] * b[i]
        i += 1
    return (s0 + s2) + (s1 + s3)


cdef inline double absolute_dot(idx n, const double* a, const double* b) noexcept nogil:
    cdef double s0 = 0, s1 = 0, s2 = 0, s3 = 0
    cdef idx i = 0
    while i + 4 <= n:
        s0 += fabs(a[i] * b[i])
        s1 += fabs(a[i + 1] * b[i + 1])
        s2 += fabs(a[i + 2] * b[i + 2])
        s3 += fabs(a[i + 3] * b[i + 3])
        i += 4
    while i < n:
        s0 += fabs(a[i] * b[i])
        i += 1
    return (s0 + s2) + (s1 + s3)


cdef inline bint are_finite(idx n, const double* a) noexcept nogil:
    cdef idx i
    if is_finite(dot(n, a, a)):
        return True
    for i in range(n):
        if not is_finite(a[i]):
            return False
    return True


cdef inline bint is_constant(idx n, const double* a) noexcept nogil:
    return n < 2 or memcmp(a, a + 1, (n - 1) * sizeof(double)) == 0


cdef inline void axpy(idx n, double factor, const double* a, double* out) noexcept nogil:
    cdef idx i
    for i in range(n):
        out[i] += factor * a[i]


cdef inline void scale(idx n, double factor, double* out) noexcept nogil:
    cdef idx i
    for i in range(n):
        out[i] *= factor


cdef inline void fill(idx n, double value, double* out) noexcept nogil:
    cdef idx i
    for i in range(n):
        out[i] = value


cdef inline void copy(idx n, const double* a, double* out) noexcept nogil:
    if n > 0:
        memcpy(out, a, n * sizeof(double))


cdef inline double scatter(idx i) noexcept nogil:
    """Fixed numbers in (0, 1) with no pattern that a problem is likely to share."""
    cdef unsigned long long bits = (<unsigned long long>i + 1) * 0x9E3779B97F4A7C15ULL
    bits = (bits ^ (bits >> 31)) * 0xBF58476D1CE4E5B9ULL
    return (<double>((bits ^ (bits >> 29)) >> 11) + 0.5) / 9007199254740992.0


cdef inline double* reals_of(object array) noexcept:
    """The numbers of a contiguous float64 array."""
    return <double*>cnp.PyArray_DATA(<cnp.ndarray>array)


cdef inline idx* indices_of(object array) noexcept:
    return <idx*>cnp.PyArray_DATA(<cnp.ndarray>array)
