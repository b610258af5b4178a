cimport cython

from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.evaluator cimport Lagrangian, Point
from pvmin._core.qp.subproblem cimport Step


@cython.final
cdef class Secant:
    cdef Workspace space
    cdef idx n
    # The step is 0 but in these variables. `s`, `y` and `along` range over them.
    cdef idx count
    cdef const idx* variable
    cdef double* s
    cdef double* y
    # y less its share along the rows.
    cdef double* along
    # ``s @ y``; and for a step of the line search, the product of s with the gradient of f before it.
    cdef double curvature, slope
    # The Lagrangian's change over that step.
    cdef double change
    # In the other variables y is ``after - before``, where NULL stands for 0.
    cdef const double* after
    cdef const double* before
    # Whether y differs from that in the step's own variables.
    cdef bint is_altered
    # Whether y is worth keeping only where recent steps have moved.
    cdef bint is_local
    # The Lagrangian's change of gradient, if there are curved rows.
    cdef double* whole

    cdef void load(self, idx count, const idx* variable, const double* s, const double* y) noexcept
    cdef double change_elsewhere(self, idx j) noexcept
    cdef void expand_step(self, double* out) noexcept
    cdef void expand_change(self, double factor, double* out) noexcept
    cdef int between(self, Point before, Point after, Step step, Lagrangian lagrangian, bint is_local) except -1
    cdef void mix(self, double share, double factor, const double* other) noexcept
    cdef void set_curvature(self, double curvature) noexcept
