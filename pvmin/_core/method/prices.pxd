from pvmin._core.method.run cimport Run
from pvmin._core.problem.constraints cimport Constraints


cdef object value_given(Run run, double* maxcv)
cdef object price_given(Run run, double* bounds, double* left)
cdef object shortest_gradient(Run run)
cdef list by_constraint(Constraints constraints, object numbers)
