from pvmin._core.linalg.vectors cimport idx
from pvmin._former.state cimport State


cdef object store_curvature(State state)
cdef bint restore_curvature(State state, object stored, idx most) except -1
