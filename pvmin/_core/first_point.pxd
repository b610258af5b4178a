from pvmin._core.stages cimport Stages
from pvmin._core.state cimport State


cdef int begin_at(State state, Stages stages, object warm_x) except -1
