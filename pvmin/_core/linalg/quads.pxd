"""Four numbers at a time, for the rows of small matrices.

On a short vector, most of a plain loop's time goes on its remainder and on testing for overlap. These
rows are padded with zeros to a multiple of four, so that neither is needed.
"""

from pvmin._core.linalg.vectors cimport idx


cdef struct Quad:
    double a, b, c, d


cdef inline idx padded(idx n) noexcept nogil:
    return (n + 3) & ~3


cdef inline idx quad_start(idx j) noexcept nogil:
    """The first entry of the quad that holds entry j."""
    return j & ~3


cdef inline Quad zeros() noexcept nogil:
    return Quad(0, 0, 0, 0)


cdef inline void put(double* at, Quad q) noexcept nogil:
    at[0], at[1], at[2], at[3] = q.a, q.b, q.c, q.d


cdef inline Quad get(const double* at) noexcept nogil:
    return Quad(at[0], at[1], at[2], at[3])


cdef inline Quad scaled(double factor, Quad q) noexcept nogil:
    return Quad(factor * q.a, factor * q.b, factor * q.c, factor * q.d)


cdef inline Quad add_scaled(Quad to, double factor, Quad q) noexcept nogil:
    return Quad(to.a + factor * q.a, to.b + factor * q.b, to.c + factor * q.c, to.d + factor * q.d)


cdef inline Quad add_product(Quad to, Quad p, Quad q) noexcept nogil:
    return Quad(to.a + p.a * q.a, to.b + p.b * q.b, to.c + p.c * q.c, to.d + p.d * q.d)


cdef inline double padded_dot(idx width, const double* a, const double* b) noexcept nogil:
    cdef Quad total = zeros()
    cdef idx j
    for j in range(0, width, 4):
        total = add_product(total, get(a + j), get(b + j))
    return (total.a + total.c) + (total.b + total.d)


cdef inline void padded_axpy(idx width, double factor, const double* a, double* out) noexcept nogil:
    cdef idx j
    for j in range(0, width, 4):
        put(out + j, add_scaled(get(out + j), factor, get(a + j)))


cdef inline void combine(idx count, idx columns, idx width, const double* weight, const double* rows,
                         double* out) noexcept nogil:
    """The weighted sum of the first rows, over the quads that hold the first columns."""
    cdef idx i, j
    cdef Quad total
    for j in range(0, columns, 4):
        total = zeros()
        for i in range(count):
            total = add_scaled(total, weight[i], get(rows + i * width + j))
        put(out + j, total)
