from pvmin._core.stages cimport Stages
from pvmin._core.state cimport State


cdef class Hessian:
    cdef State state

    cdef bint refine(self, Stages stages) except -1
