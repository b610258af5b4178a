"""Leaving out the huge sides that x is nowhere near, since most only stand for "no limit"."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, log10, rint

from pvmin._core.linalg.vectors cimport clip, idx, indices_of, larger, reals_of, smaller
from pvmin._core.linalg.workspace cimport contiguous, record, to_array

from pvmin._problem import HUGE_SIDE, System

include "../tuning.pxi"

cnp.import_array()

cdef double HUGE = HUGE_SIDE
# Within this factor of its row's size, even a huge side is in the problem's own units. Few runs grow by more.
cdef double IN_SIGHT = 1e8


cdef bint is_far(double side, double size) noexcept:
    """For an upper side, or minus a lower one, of a row whose values are of that size."""
    return HUGE <= side < INFINITY and side > IN_SIGHT * size


cdef object without_far_sides(object system, object x0, double reached, double* horizon):
    """The system for a run from x0 whose entries have grown to `reached`.

    The sides that were left out stay far while the entries of x are smaller than `horizon`.
    """
    horizon[0] = INFINITY
    if not (has_huge(system.low) or has_huge(system.high) or has_huge(system.lower) or has_huge(system.upper)):
        return system
    held = contiguous(system.rows.starts, True), contiguous(system.rows.value), contiguous(x0)
    sides = [contiguous(side) for side in system[1:]]
    sides = [to_array(len(side), reals_of(side)) for side in sides]
    cdef idx* starts = indices_of(held[0])
    cdef double* value = reals_of(held[1])
    cdef double* x = reals_of(held[2])
    cdef double* low = reals_of(sides[0])
    cdef double* high = reals_of(sides[1])
    cdef double* lower = reals_of(sides[2])
    cdef double* upper = reals_of(sides[3])
    cdef idx i, k
    cdef double weight, start = 1
    for k in range(len(x0)):
        start = larger(start, fabs(clip(x[k], lower[k], upper[k])))
    for k in range(len(x0)):
        lower[k] = -opened(-lower[k], 1, start, reached, horizon)
        upper[k] = opened(upper[k], 1, start, reached, horizon)
    for i in range(len(sides[0])):
        weight = 0
        for k in range(starts[i], starts[i + 1]):
            weight += fabs(value[k])
        low[i] = -opened(-low[i], weight, start, reached, horizon)
        high[i] = opened(high[i], weight, start, reached, horizon)
    return record(System, (system.rows, *sides))


cdef bint has_huge(cnp.ndarray sides) noexcept:
    """The vector may be a view of one number."""
    cdef idx i, stride = cnp.PyArray_STRIDE(sides, 0), count = cnp.PyArray_DIM(sides, 0)
    for i in range(count if stride else min(count, 1)):
        if HUGE <= fabs((<double*>(cnp.PyArray_BYTES(sides) + i * stride))[0]) < INFINITY:
            return True
    return False


cdef double opened(double side, double weight, double start, double reached, double* horizon) noexcept:
    """An upper side, or infinity in its place. The row is at most `weight` times the largest entry of x."""
    if not is_far(side, weight * start):
        return side
    # A power of ten that lies where a run is called unbounded is how other solvers spell "none".
    if side >= ENDLESS * start * weight and log10(side) == rint(log10(side)):
        return INFINITY
    if not is_far(side, weight * reached):
        return side
    # Well before the side, lest the run be called unbounded on its way there.
    horizon[0] = smaller(horizon[0], side / (IN_SIGHT / 2 * weight))
    return INFINITY
