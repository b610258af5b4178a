from pvmin._core.problem.polyhedron cimport Polyhedron


cdef Polyhedron presolve(object system)
