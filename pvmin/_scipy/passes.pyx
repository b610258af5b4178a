"""Passes over the arguments and the multipliers. On a short vector, each costs less than one call of NumPy.

The arrays are the package's own: contiguous, and of float64.
"""

cimport numpy as cnp
from libc.math cimport INFINITY

from pvmin._core.vectors cimport idx, is_finite, reals_of
from pvmin._core.workspace cimport new_array

cnp.import_array()

# Sides at least this large mean "no limit", as in other solvers' interfaces.
cdef double INFINITE = 1e20

cdef enum:
    # What a row states, as bits.
    EQUAL = 1
    LOW = 2
    HIGH = 4

#: What every row of a dict states.
EQUALITY, INEQUALITY = bytes([EQUAL]), bytes([LOW])


def first_not_finite(cnp.ndarray values):
    """Its index, or -1."""
    cdef idx i
    for i in range(cnp.PyArray_SIZE(values)):
        if not is_finite(reals_of(values)[i]):
            return i
    return -1


def state_sides(cnp.ndarray low, cnp.ndarray high):
    """For each row, a byte: whether it is an equality, or else which sides it states.

    SLSQP gives each stated side a multiplier, even one of 1e20 that limits nothing.
    """
    cdef idx i
    cdef double least, most
    cdef bytearray stated = bytearray(cnp.PyArray_SIZE(low))
    for i in range(len(stated)):
        least, most = reals_of(low)[i], reals_of(high)[i]
        stated[i] = EQUAL if least == most else LOW * (least > -INFINITY) + HIGH * (most < INFINITY)
    return bytes(stated)


def open_sides(str name, cnp.ndarray low, cnp.ndarray high):
    """Turn nan and 1e20 into infinity, in place, and refuse sides that nothing lies between."""
    cdef idx i
    cdef double* least = reals_of(low)
    cdef double* most = reals_of(high)
    for i in range(cnp.PyArray_SIZE(low)):
        least[i] = least[i] if least[i] > -INFINITE else -INFINITY
        most[i] = most[i] if most[i] < INFINITE else INFINITY
        if least[i] > most[i] or least[i] == INFINITY or most[i] == -INFINITY:
            raise ValueError(
                f"{name} has the limits ({least[i]}, {most[i]}) at index {i}, which no number meets; "
                "expected a lower limit no greater than its upper limit."
            )


def in_slsqp_order(list multipliers, list stated):
    """Equalities first; then each constraint's lower sides, and its upper sides.

    As in SciPy's conversion, the inequalities of a constraint that has equalities too come after
    those of all the others.
    """
    cdef idx count = 0
    cdef bytes sides
    for own, sides in zip(multipliers, stated, strict=True):
        count += select(own, sides, EQUAL, NULL) + select(own, sides, LOW, NULL) + select(own, sides, HIGH, NULL)
    ordered = new_array(count)
    cdef double* out = reals_of(ordered)
    for own, sides in zip(multipliers, stated):
        out += select(own, sides, EQUAL, out)
    for is_mixed in (False, True):
        for own, sides in zip(multipliers, stated):
            if (select(own, sides, EQUAL, NULL) > 0) == is_mixed:
                out += select(own, sides, LOW, out)
                out += select(own, sides, HIGH, out)
    return ordered


cdef idx select(cnp.ndarray multipliers, bytes sides, int side, double* out) noexcept:
    """Count the rows that state that side, and unless `out` is NULL give their prices. One byte stands for all."""
    cdef idx i, count = 0, stride = len(sides) > 1
    cdef const char* stated = sides
    cdef double price
    for i in range(cnp.PyArray_SIZE(multipliers)):
        if stated[i * stride] & side:
            price = 0.0 - reals_of(multipliers)[i] if side == HIGH else reals_of(multipliers)[i]
            if out:
                out[count] = 0 if side != EQUAL and price <= 0 else price
            count += 1
    return count
