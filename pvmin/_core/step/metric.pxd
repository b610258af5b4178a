from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.step.secant cimport Secant


# Fading sums of the squares of a variable's steps, and of its changes of gradient.
cdef struct History:
    double moves, changes


cdef class Metric:
    cdef Workspace space
    # `mask` is the polyhedron's at the start, and so holds for the guess.
    cdef idx n, mask
    # The diagonal is ``level * shape``, and `shape` is the guess or the fit. The level is 0 until
    # the first gradient sets it.
    cdef double level
    cdef double* shape
    cdef double* guess
    cdef double* fit
    cdef History* history
    # The logarithm of how much better the fit has explained recent steps than the guess.
    cdef double lead
    # For how many steps that has been slight, and how many more are to pass before the next fit.
    cdef idx calm, rest
    # The last step's ``(s @ D @ s) * (y @ y / D) / (s @ y)**2``, which is 1 if the diagonal explains it.
    cdef double misfit
    # How far the fit may stray from the guess.
    cdef double spread
    # How many derivatives have risen and fallen with their own variable, or -1 after an exception.
    cdef idx agreed

    cdef bint is_separable(self) noexcept
    cdef bint agrees(self, Secant secant) noexcept
    cdef int learn(self, Secant secant, const double* y, double curvature, double modelled) except -1
    cdef int refit(self, Secant secant, const double* y, double curvature, double modelled) except -1
    cdef void set_level(self, double wanted, double along_s, double along_y) noexcept
    cdef void restart(self, double level) noexcept
    cdef void set(self, idx j, double curvature) noexcept
    cdef void set_to(self, double level) noexcept
    cdef void rule_out_separable(self) noexcept
    cdef void confine(self, double spread) noexcept
    cdef void restart_at(self, Polyhedron polyhedron, const double* x, double level) noexcept
