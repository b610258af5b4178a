from pvmin._core.linalg.vectors cimport idx
from pvmin._core.method.run cimport Run, Verdict


cdef class Remedies:
    # The next one to consider, and the value at which the table was begun.
    cdef idx next
    cdef double begun_at
    # How often it has been begun.
    cdef idx stalls

    cdef Verdict first_that_applies(self, Run run) except *
