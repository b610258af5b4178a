from pvmin._core.linalg.vectors cimport flag, idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._former.model cimport Correction
from pvmin._former.pair_test cimport PairTest
from pvmin._former.state cimport Point, State
from pvmin._former.stencil cimport Stencil


cdef class Stages:
    cdef Workspace space
    cdef State state
    cdef Correction correction
    cdef Stencil stencil
    cdef PairTest pair_test
    # The least gain that a pair must promise, the least weight of a donor, and their factor.
    cdef double delta, epsilon, nu
    # Whether partial derivatives are paid for one by one, and whether all are known at the iterate.
    cdef bint is_selective, has_tolerances
    cdef int is_complete
    # What the last gradient needed of each variable; and the same for the iterate.
    cdef flag* wanted
    cdef flag* known
    # What each variable's pair promised when last scored. It is negative if the bound holds.
    cdef double* score
    cdef double* reduced
    cdef idx spent, skipped
    # The gap at the iterate, if it has been measured on a whole and exact gradient; or inf.
    cdef double gap

    cdef void assess(self, Point point) noexcept
    cdef void add_up_noise(self, Point point) noexcept
    cdef bint differentiate(self, Point point, double length) except -1
    cdef bint measure(self, Point point) except -1
    cdef void arrive(self) noexcept
    cdef double promise(self, idx j) noexcept
    cdef bint needs_admission(self) noexcept
    cdef int admit(self, Correction pricer) except -1
    cdef bint open_the_rest(self) except -1
    cdef bint is_over(self) noexcept
    cdef bint scan(self, bint is_final) except -1
    cdef void cancel_equalities(self) noexcept
    cdef void clear_step(self) noexcept
