from pvmin._core.correction.secant cimport Secant
from pvmin._core.vectors cimport idx
from pvmin._core.workspace cimport Workspace


cdef class Metric:
    cdef Workspace space
    cdef idx n
    # The diagonal is ``level * shape``, and `shape` is the guess or the fit. The level is 0 until
    # the first gradient sets it.
    cdef double level
    cdef double* shape
    cdef double* guess
    cdef double* fit
    # Fading sums of the squares of each variable's steps, and of its changes of gradient.
    cdef double* moves
    cdef double* changes
    cdef double* ratios
    # The logarithm of how much better the fit has explained recent steps than the guess.
    cdef double lead
    # How far the fit may stray from the guess.
    cdef double spread
    # How many derivatives have risen and fallen with their own variable, or -1 after an exception.
    cdef idx agreed

    cdef bint is_separable(self) noexcept
    cdef void learn(self, Secant secant, const double* along, double modelled) noexcept
    cdef void restart(self, double level) noexcept
    cdef void set(self, idx j, double curvature) noexcept
