"""The sizes by which sparse Newton steps scale the variables and rows."""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport idx, larger, smaller
from pvmin._core.problem.polyhedron cimport Polyhedron

cdef extern from *:
    # A range below this share of the variable's unit is none.
    const double NO_RANGE "1e-12"
    # A slack below this share of its size is rounding.
    const double TOUCHING "1e-14"


cdef inline bint has_no_range(Polyhedron polyhedron, idx j, double x) noexcept:
    return polyhedron.size(j, x) <= NO_RANGE * polyhedron.unit[j]


cdef inline void measure_sizes(Polyhedron polyhedron, Rows rows, const double* x, double* size) noexcept:
    """Each variable's, and after them each row's length in those.

    None exceeds all the entries and ranges of x. The rows alone make a rate seem as large as its quantity over one
    step of the grid.
    """
    cdef idx i, j, k
    cdef double squares, width, most = 1
    for j in range(rows.n):
        width = polyhedron.upper[j] - polyhedron.lower[j]
        most = larger(most, larger(fabs(x[j]), width if width < INFINITY else 0))
    for j in range(rows.n):
        size[j] = smaller(larger(polyhedron.size(j, x[j]), NO_RANGE * polyhedron.unit[j]), most)
    for i in range(rows.m):
        squares = 0
        for k in range(rows.starts[i], rows.starts[i + 1]):
            squares += (rows.value[k] * size[rows.column[k]]) ** 2
        size[rows.n + i] = sqrt(squares)
