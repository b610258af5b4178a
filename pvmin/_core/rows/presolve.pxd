from pvmin._core.rows.polyhedron cimport Polyhedron


cdef Polyhedron presolve(object system)
