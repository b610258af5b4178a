from pvmin._core.limits cimport Limits
from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.qp.projection cimport Projection


cdef Polyhedron polyhedron_of(object system, const double* x)
cdef Projection projection_for(Rows rows, Limits limits)
cdef bint move_into(Polyhedron polyhedron, double* x, const double* unit, Limits limits) except -1
cdef bint find_point(Polyhedron polyhedron, double* x, Limits limits) except -1
cdef int move_inside(Polyhedron polyhedron, double* x, Limits limits, double near=*) except -1
cdef bint mend_by_projection(Polyhedron polyhedron, double* x, Limits limits) except -1
cdef int rank_equalities(Polyhedron polyhedron, Limits limits) except -1
