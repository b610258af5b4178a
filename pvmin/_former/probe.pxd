from pvmin._former.conjugate cimport ConjugateStencil


cdef object measure_curvature(ConjugateStencil stencil, double rise, bint for_covariance)
