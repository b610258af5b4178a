cpdef object compress(object matrix, bint keeps_zeros=*)
