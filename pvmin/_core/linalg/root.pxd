"""The square root R of a model ``B = R.T @ R``: an upper triangle of n padded rows.

BFGS first takes a step's curvature out of B, and then adds ``outer(y, y)``. Both are orthogonal
transformations of R's rows, in which nothing cancels.
"""

from libc.math cimport INFINITY, copysign, fabs, sqrt

from pvmin._core.linalg.quads cimport (
    Quad, add_product, add_scaled, combine, get, padded, padded_dot, put, quad_start, scaled, zeros,
)
from pvmin._core.linalg.vectors cimport idx, larger


cdef inline void multiply(idx n, const double* root, const double* s, double* out) noexcept nogil:
    cdef idx i, first, width = padded(n)
    for i in range(n):
        first = quad_start(i)
        out[i] = padded_dot(width - first, root + i * width + first, s + first)


cdef inline void multiply_transposed(idx n, const double* root, const double* u, double* out) noexcept nogil:
    cdef idx j
    for j in range(0, n, 4):
        combine(min(j + 4, n), 4, padded(n), u, root + j, out + j)


cdef inline void find_diagonal(idx n, const double* root, double* out) noexcept nogil:
    """That of B."""
    cdef idx i, j, width = padded(n)
    cdef Quad total
    for j in range(0, n, 4):
        total = zeros()
        for i in range(min(j + 4, n)):
            total = add_product(total, get(root + i * width + j), get(root + i * width + j))
        put(out + j, total)


cdef inline void invert(idx n, const double* root, double* inverse, double* work) noexcept nogil:
    """`inverse` is 0 below its diagonal already."""
    cdef idx i, j, k, last, width = padded(n)
    cdef Quad total
    for i in range(n):
        work[i] = 1 / root[i * (width + 1)]
    for j in range(0, n, 4):
        last = min(j + 3, n - 1)
        for i in range(last, -1, -1):
            total = Quad(i == j, i == j + 1, i == j + 2, i == j + 3)
            for k in range(last, i, -1):
                total = add_scaled(total, -root[i * width + k], get(inverse + k * width + j))
            put(inverse + i * width + j, scaled(work[i], total))


cdef inline bint flatten(idx n, double* root, const double* s, double* work) noexcept nogil:
    """Take the curvature along s out of B, and say if there was any. `work` has three rows.

    These are the Givens rotations that turn ``R @ s`` into one entry, whose row is then dropped. In
    closed form (Gill, Golub, Murray and Saunders, 1974), none has to wait for another.
    """
    cdef idx i, j, last = n - 1, width = padded(n)
    cdef double* u = work
    cdef double* own = work + width
    cdef double* others = work + 2 * width
    cdef double total = 0, below
    cdef Quad row, beneath
    multiply(n, root, s, u)
    for i in range(n):
        total += u[i] * u[i]
    if not 0 < total < INFINITY:
        return False
    below = 1 / sqrt(total)
    # The fourth powers of what is left must not underflow.
    while fabs(u[last] * below) < 1e-70:
        last -= 1
    total = 0
    for i in range(last, -1, -1):
        u[i] *= below
        own[i] = total
        total = others[i] = total + u[i] * u[i]
    for i in range(last):
        below = 1 / sqrt(own[i] * others[i])
        own[i], others[i] = own[i] * below, -u[i] * below
    others[last] = 0
    for j in range(0, n, 4):
        beneath = zeros()
        for i in range(min(j + 3, last), -1, -1):
            row = get(root + i * width + j)
            put(root + i * width + j, add_scaled(scaled(own[i], row), others[i], beneath))
            beneath = add_scaled(beneath, u[i], row)
    return True


cdef inline void add_rows(idx n, double* root, idx count, double* rows, double* work) noexcept nogil:
    """Add their outer products to B, by one Householder reflection for each column. They are used up."""
    cdef idx i, j, k, width = padded(n)
    cdef double* row
    cdef double pivot, length, own, shared
    cdef Quad before, after
    for i in range(n):
        row = root + i * width
        pivot, length = row[i], row[i] * row[i]
        for k in range(count):
            work[k] = rows[k * width + i]
            length += work[k] * work[k]
        length = sqrt(length) if 1e-280 < length < 1e280 else long_norm(pivot, count, work)
        if length == 0:
            continue
        length = copysign(length, pivot)
        own, shared = 1 / length, -length / (length + pivot)
        for k in range(count):
            work[k] *= own
        own *= pivot
        for j in range(quad_start(i), n, 4):
            before = get(row + j)
            after = scaled(own, before)
            for k in range(count):
                after = add_scaled(after, work[k], get(rows + k * width + j))
            put(row + j, after)
            after = scaled(shared, add_scaled(after, 1, before))
            for k in range(count):
                put(rows + k * width + j, add_scaled(get(rows + k * width + j), work[k], after))
    # The rounding that the rows keep in a finished column has reached the rest of its quad.
    for i in range(n):
        for j in range(quad_start(i), i):
            root[i * width + j] = 0


cdef inline double long_norm(double first, idx count, const double* rest) noexcept nogil:
    """For numbers whose squares overflow or underflow."""
    cdef idx k
    cdef double top = fabs(first), total
    for k in range(count):
        top = larger(top, fabs(rest[k]))
    total = (first / top) ** 2
    for k in range(count):
        total += (rest[k] / top) ** 2
    return top * sqrt(total) if top else 0
