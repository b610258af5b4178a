from pvmin._former.stages cimport Stages
from pvmin._former.state cimport State


cdef int begin_at(State state, Stages stages, object warm_x) except -1
