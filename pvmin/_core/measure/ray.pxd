cimport cython

from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.evaluator cimport Evaluator, Lagrangian, Point, Purpose
from pvmin._core.problem.magnitudes cimport Noise, Scales
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.qp.subproblem cimport Step
from pvmin._core.step.solver cimport StepSolver


@cython.final
cdef class Ray:
    cdef Workspace space
    cdef Evaluator evaluator
    cdef Polyhedron polyhedron
    cdef Lagrangian lagrangian
    cdef Noise noise
    cdef Scales scales
    cdef Purpose purpose
    # The point that it starts from or beside; its origin, and there f and then the curved rows.
    cdef Point at
    cdef double* origin
    cdef double* base
    # The point that is sampled. Between samples it is the origin.
    cdef double* point
    # The direction's entries, and the room on its two sides.
    cdef idx count
    cdef idx* index
    cdef double* value
    cdef double forward, backward
    cdef bint needs_mending
    # Two samples, and the slopes that they show, each like `base`.
    cdef double* near
    cdef double* far
    cdef double* slope
    # The multiple of the direction at which the last sample was taken.
    cdef double sampled
    # What the last bracket found: its signed length; over that, the Lagrangian's first-order change and its
    # rise above the tangent; and the noise in those.
    cdef double length, first_order, rise, blur
    # Whether its values belied its gradients, and whether f is not finite so near that nothing shows.
    cdef bint is_rough, is_walled
    # Whether it has been shortened to what a curved floor allows.
    cdef bint is_on_floor
    # Where it takes a gradient, and the partial derivatives that it asks for there; or NULL for all.
    cdef Point end
    cdef flag* wanted

    cdef int centre(self, Point at, Purpose purpose) except -1
    cdef bint shift_origin(self, const double* x) except -1
    cdef void aim(self, const double* direction) noexcept
    cdef void aim_at_entries(self, idx count, const idx* index, const double* value, double forward, double backward,
                             bint needs_mending) noexcept
    cdef bint aim_along_step(self, StepSolver solver, Step step, double* direction) except -1
    cdef void confine(self, double forward, double backward) noexcept
    cdef double along(self, const double* v) noexcept
    cdef double relative(self) noexcept
    cdef double widest(self) except -1
    cdef bint place(self, double t) noexcept
    cdef void restore(self) noexcept
    cdef bint copy_point(self, double t, double* out) noexcept
    cdef int announce(self, double t) except -1
    cdef int announce_bracket(self, double rise) except -1
    cdef double first_bracket(self, double rise, double* longest) except? -1
    cdef bint place_midway(self, double t, const double* other) noexcept
    cdef int announce_midway(self, double t, const double* other) except -1
    cdef bint sample(self, double t, double* out, bint everything) except -1
    cdef bint sample_gradient(self, double t) except -1
    cdef double change(self, const double* sample) noexcept
    cdef bint bracket(self, double rise, double* change) except -1
    cdef bint is_flat_nearby(self, double* change) except -1
    cdef void blur_by(self, double more) noexcept
    cdef bint by_values(self, double t) except -1
    cdef bint by_gradient(self, double t, double* change) except -1
    cdef double midway(self, double t, const double* other) except? -1
