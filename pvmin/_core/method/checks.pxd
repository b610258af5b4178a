from pvmin._core.method.run cimport Run, Verdict


cdef bint gap_settles(Run run) noexcept
cdef bint may_be_done(Run run) noexcept
cdef Verdict judge(Run run) except *
