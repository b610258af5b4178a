from pvmin._core.linalg.vectors cimport idx
from pvmin._former.cuts cimport Cuts
from pvmin._former.dense cimport Dense
from pvmin._former.state cimport State


cdef class Dikin:
    cdef State state
    cdef Dense model
    cdef Cuts cuts
    # A step of length 1 in the model moves f by about the root of `reach`.
    cdef double reach
    # The weight of the diagonal, which stands in for the cuts that are still to come.
    cdef double prior
    # The diagonal is at least this stiff, since cuts from further away would not hold.
    cdef double concavity
    cdef const double* first_gradient
    cdef idx age

    cdef int fit(self) except -1
    cdef int note_cut(self) except -1
    cdef void stretch(self, double factor) noexcept
    cdef bint is_widest(self, double size) noexcept
    cdef void widen(self, double factor, double size) noexcept
