from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._former.linearization cimport Linearization
from pvmin._former.stages cimport Stages
from pvmin._former.state cimport Point, State


cdef class LineSearch:
    cdef Workspace space
    cdef State state
    cdef Stages stages
    cdef Linearization linearization
    # The step with its second-order correction, if the search follows that arc.
    cdef double* corrected
    cdef bint is_curved
    # How many variables the last point that was placed took to a bound.
    cdef idx arrivals
    # Whether the last search met a value that was not finite.
    cdef bint met_pole
    # During a search, an array that equals the iterate outside the working set; or NULL.
    cdef const double* twin

    cdef bint place(self, double length, Point point) noexcept
    cdef double change_at(self, double length, Point point) except? -1
    cdef double run(self, bint follows_step) except -1
    cdef double backtrack(self) except -1
    cdef double improve(self, double length, double change) except -1
    cdef bint has_left_pole(self, double length) noexcept
    cdef bint bears_out(self, double length) noexcept
    cdef double slope_ratio(self) noexcept
