from pvmin._core.stages cimport Stages
from pvmin._core.state cimport State


cdef class Hessian:
    def __init__(self, State state, problem):
        self.state = state

    cdef bint refine(self, Stages stages) except -1:
        return False
