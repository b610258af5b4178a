from pvmin._core.measure.ray cimport Ray


cdef bint measure_noise(Ray ray, double* deviations) except -1
