from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._former.state cimport Point, State

cdef enum:
    # What a gradient needs of each variable.
    SKIPPED, WANTED, KNOWN


cdef class Stencil:
    cdef Workspace space
    cdef State state
    cdef object absolute_steps, relative_steps
    cdef list answers
    # The point that is sampled; between samples, the base. Then f and the nonlinear rows there.
    cdef double* point
    cdef double* origin
    cdef double* base
    # The direction, of length 1 in the model, and the room on its two sides.
    cdef idx count
    cdef idx* index
    cdef double* value
    cdef double forward, backward
    cdef bint needs_mending
    # What the last difference found: the slopes, the signed length, and the Lagrangian's slope and
    # rise over that length.
    cdef double* slope
    cdef double* near
    cdef double* far
    cdef double length, first_order, rise
    # The size of the nonlinear rows' terms in those.
    cdef double cancelled
    # The largest error of a slope; and whether some bracket found the model far off.
    cdef double error
    # Unless `longest` is NULL, a step has this length, but moves no variable by more than that.
    cdef double fixed_length
    cdef const double* longest
    # Whether some bracket met a gradient that had jumped.
    cdef bint is_rough
    cdef bint is_surprised, is_sharp
    # Whether a probe has softened the model, and could see more from the new one.
    cdef bint is_unsure
    # Whether f was not finite even a little way along some bracket.
    cdef bint is_walled
    # The lowest sample at which the Lagrangian curved downwards.
    cdef double lowest
    # What f could gain by the slopes that brackets found and the gradient does not have.
    cdef double mismatch
    cdef double* escape
    # The variables and rows that the set does not let move.
    cdef flag* pinned
    # What a probe asks of `partial`; NULL where the model needs every derivative.
    cdef flag* moving

    cdef int measure(self, Point at, flag* wanted) except -1
    cdef bint aim(self, idx k) except -1
    cdef int record(self, idx k) except -1
    cdef int centre(self, Point at) except -1
    cdef void aim_along(self, Point at, const double* direction) noexcept
    cdef bint place(self, double t) noexcept
    cdef void restore(self) noexcept
    cdef bint sample(self, double t, double* out, bint everything) except -1
    cdef flag* needs(self, Point probe) noexcept
    cdef void note_lower(self, double t, double change) noexcept
    cdef double relative(self, const double* sizes) noexcept
    cdef bint is_noisy(self) noexcept
    cdef double fixed_step(self) noexcept
    cdef double least_off_bound(self) noexcept
    cdef double best_length(self) noexcept
    cdef double forward_length(self) noexcept
    cdef int sweep(self, idx directions) except -1
    cdef bint difference(self) except -1
