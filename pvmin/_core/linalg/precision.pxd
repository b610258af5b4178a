"""The limits of float64."""

cdef extern from "<float.h>":
    const double EPS "DBL_EPSILON"
    # Added to a divisor, it keeps the quotient finite.
    const double TINY "1e-300"
    # The rounding of a sum, as a share of its terms.
    const double SUM_ROUNDING "2e-15"
