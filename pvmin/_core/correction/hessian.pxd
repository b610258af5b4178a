from pvmin._core.correction.model cimport Correction
from pvmin._core.correction.newton cimport Newton
from pvmin._core.stages cimport Stages
from pvmin._core.state cimport Point, State
from pvmin._core.vectors cimport idx
from pvmin._nonlinear.linearization cimport Linearization


cdef class Hessian:
    cdef State state
    cdef Stages stages
    cdef Linearization linearization
    cdef object products
    cdef Newton newton
    # Which of the two has found the step: that, or the run's own correction.
    cdef Correction finder
    # Where the steps on the quadratic model have led.
    cdef Point ahead
    cdef double* change
    # By how many the steps that it foretold badly outnumber the others, of late. They count twice, since
    # differences that lean on a wrong model can bear out every other step.
    cdef idx misses

    cdef bint is_trusted(self) noexcept
    cdef int compare(self, double length) except -1
    cdef int refine(self) except -1
    cdef double descend(self, double gained) except -1
    cdef bint find_exact_step(self) except -1
    cdef int find_step(self, double gain) except -1
