from pvmin._core.method.run cimport Run, Verdict


cdef object success(Run run, bint is_by_gap)
cdef object failure(Run run, Verdict objection)
cdef object unboundedness(Run run)
cdef object infeasibility(Run run)
