from pvmin._core.problem.constraints cimport Constraints
from pvmin._former.state cimport State
from pvmin._former.stencil cimport Stencil


cdef object value_given(State state, double* maxcv)
cdef object price_given(State state, Stencil stencil, double* bounds, double* left=*)
cdef object shortest_gradient(State state, Stencil stencil)
cdef list by_constraint(Constraints constraints, object numbers)
