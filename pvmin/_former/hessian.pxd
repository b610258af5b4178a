from pvmin._core.linalg.vectors cimport idx
from pvmin._former.linearization cimport Linearization
from pvmin._former.model cimport Correction
from pvmin._former.newton cimport Newton
from pvmin._former.stages cimport Stages
from pvmin._former.state cimport Point, State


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
