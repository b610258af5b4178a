from pvmin._core.stages cimport Stages


cdef object measure_covariance(Stages stages, object settings, bint is_answer)
