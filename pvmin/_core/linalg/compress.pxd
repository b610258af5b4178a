cpdef object compress(object matrix)
cpdef object compress_returned(str name, object matrix)
