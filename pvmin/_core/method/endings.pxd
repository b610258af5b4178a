from pvmin._core.method.run cimport Run, Verdict


cdef object success(Run run, bint is_by_gap)
cdef object early_success(Run run)
cdef object failure(Run run, Verdict objection)
cdef object unboundedness(Run run)
cdef object infeasibility(Run run)
