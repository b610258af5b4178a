from pvmin._core.method.run cimport Run, Verdict


cdef bint is_accurate_enough(Run run) except -1
cdef Verdict measurement_needed(Run run) except *
cdef bint gap_settles(Run run) except -1
cdef bint may_be_done(Run run) except -1
cdef Verdict judge(Run run) except *
cdef bint shows_no_minimum(Run run) except -1
