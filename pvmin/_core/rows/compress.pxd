cpdef object compress(object matrix)
