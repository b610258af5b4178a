from pvmin._former.stages cimport Stages


cdef object measure_covariance(Stages stages, object settings, bint is_answer)
