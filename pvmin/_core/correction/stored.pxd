from pvmin._core.state cimport State


cdef object store_curvature(State state)
cdef bint restore_curvature(State state, object stored) except -1
