from pvmin._former.aim cimport Aim


cdef bint search_saddle(Aim aim, const double* first_gradient, bint is_due) except -1
