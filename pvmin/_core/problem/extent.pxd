from pvmin._core.problem.polyhedron cimport Polyhedron


cdef int imply_bounds(Polyhedron region) except -1
cdef int guess_units(Polyhedron region, const double* x) except -1
