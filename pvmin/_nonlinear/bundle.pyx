cdef class Bundle:
    def __init__(self, *a):
        pass

    def run(self):
        pass
