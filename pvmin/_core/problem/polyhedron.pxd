from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace

cdef extern from *:
    # The largest violation at a call, as a share of the row's terms.
    const double FEASIBLE "1e-11"
    # Sides that cross by less than this share were meant to meet.
    const double CONTRADICTION "1e-9"


cdef class Polyhedron:
    cdef Workspace space
    # The first m rows are the polyhedron's; linearizations and cuts may follow them.
    cdef Rows rows
    cdef idx n, m, given
    cdef double* lower
    cdef double* upper
    cdef double* low
    cdef double* high
    # The given rows behind each variable's and then each row's sides, counted from 1, or 0; and the
    # multiple of its variable or row that each given row is.
    cdef idx* lower_source
    cdef idx* upper_source
    cdef double* factor
    # Bounds that the rows imply, and a guess at each variable's unit.
    cdef double* floor
    cdef double* ceiling
    cdef double* unit
    # 0 while all variables have the same bounds and unit, else -1. Entry ``j & mask`` of these stands
    # for entry j, and spares a long loop three streams from memory.
    cdef idx mask
    # Each row's value and terms at the point that was last measured.
    cdef double* activity
    cdef double* terms
    cdef bint is_empty, is_boxed, is_disjoint
    # Whether some given row has become a bound.
    cdef bint has_row_bounds

    cdef double miss(self, const double* x) noexcept nogil
    cdef bint mend(self, double* x) noexcept nogil
    cdef double typical(self, idx i) noexcept nogil
    cdef bint is_dusty(self, idx i) noexcept nogil
    cdef void sweep_dust(self, idx i, double* x) noexcept nogil
    cdef void relax(self, idx i, double* x) noexcept nogil
    cdef void set_sides(self, const double* activity, const double* terms) noexcept nogil
    cdef double room(self, const double* x, const double* activity, const double* direction, idx count,
                     const idx* moving, double sign, double rounding) noexcept nogil
    cdef double size(self, idx j, double x) noexcept nogil
    cdef void collapse(self, const double* x) noexcept
    cdef void extend_to(self, const double* vertex) noexcept


cdef Polyhedron presolve(object system)
cdef int imply_bounds(Polyhedron polyhedron) except -1
cdef int guess_units(Polyhedron polyhedron, const double* x) except -1
