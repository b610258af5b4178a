from pvmin._core.state cimport State
from pvmin._core.vectors cimport idx


cdef object store_curvature(State state)
cdef bint restore_curvature(State state, object stored, idx most) except -1
