cdef enum:
    # What a row states, as bits.
    EQUAL = 1
    LOW = 2
    HIGH = 4
