from pvmin._core.objective.stencil cimport Stencil
from pvmin._core.state cimport State
from pvmin._nonlinear.constraints cimport Constraints


cdef object value_given(State state, double* maxcv)
cdef object price_given(State state, Stencil stencil, double* bounds, double* left=*)
cdef object shortest_gradient(State state, Stencil stencil)
cdef list by_constraint(Constraints constraints, object numbers)
