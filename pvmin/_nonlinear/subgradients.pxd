from pvmin._core.correction.dense cimport Dense
from pvmin._core.line_search cimport LineSearch
from pvmin._core.objective.conjugate cimport ConjugateStencil
from pvmin._core.report cimport Report
from pvmin._core.stages cimport Stages
from pvmin._core.state cimport Point, State
from pvmin._core.stop cimport Stop
from pvmin._core.vectors cimport flag, idx
from pvmin._core.workspace cimport Workspace
from pvmin._nonlinear.cuts cimport Cuts
from pvmin._nonlinear.linearization cimport Linearization


cdef class Sampler:
    cdef State state
    cdef Stages stages
    cdef ConjugateStencil stencil
    # Where the newest derivatives were taken, and how far aside of their point that was.
    cdef Point sampled
    cdef double sampled_offset
    cdef double* change
    # What the model expects the merit to fall by, and how much f varies around x.
    cdef double expected, variation
    cdef idx draws

    cdef double offset(self) noexcept
    cdef bint sample(self, Point at) except -1
    cdef int step_aside(self, Point at, double offset, Point out) except -1
    cdef bint is_on_one_piece(self, Point point) except -1
