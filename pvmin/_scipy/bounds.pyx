"""x0, bounds and the sides of constraints, in every spelling."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs

from pvmin._core.linalg.vectors cimport idx, is_finite, reals_of
from pvmin._core.linalg.workspace cimport contiguous, full, is_plain, new_array, to_array

from collections.abc import Mapping, Set

import numpy as np

cnp.import_array()

# Sides that cross by this share of their size are one number, computed in two ways.
cdef const double SAME_NUMBER = 1e-12
# Beside a side of 0 there is no size to go by. This much is left where terms of about 1 cancel.
cdef const double CANCELLED = 1e-15
# From this many on, filling a vector takes longer than making a view.
cdef const idx LONG = 10_000


def read_x0(x0):
    if is_plain(x0) and cnp.PyArray_NDIM(x0) == 1:
        x = to_array(len(x0), reals_of(x0))
    else:
        try:
            given = np.asarray(x0)
            if given.dtype.kind == "c":
                raise TypeError("it is complex")
            x = np.array(given, dtype=float, ndmin=1)
        except (TypeError, ValueError) as error:
            raise ValueError(f"x0 is not made of real numbers ({error}); expected a vector.") from None
    if cnp.PyArray_NDIM(x) != 1 or not len(x):
        raise ValueError(f"x0 has shape {x.shape}; expected a vector with at least one entry.")
    cdef idx index = first_not_finite(x)
    if index >= 0:
        raise ValueError(f"x0[{index}] is {x[index]}; expected finite numbers.")
    return x


def read_bounds(bounds, idx size):
    cdef idx j
    if bounds is None:
        return for_all(-INFINITY, size), for_all(INFINITY, size)
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        lower, upper = read_sides("bounds", bounds.lb, bounds.ub, size)
    else:
        pairs = contiguous(read_pairs(bounds, size))
        lower, upper = new_array(len(pairs)), new_array(len(pairs))
        for j in range(len(pairs)):
            reals_of(lower)[j], reals_of(upper)[j] = reals_of(pairs)[2 * j], reals_of(pairs)[2 * j + 1]
    open_sides("bounds", lower, upper)
    if len(lower) < size:
        return for_all(reals_of(lower)[0], size), for_all(reals_of(upper)[0], size)
    return lower, upper


cdef object for_all(double bound, idx size):
    """A vector that is only to be read. A long one takes no memory."""
    return full(size, bound) if size < LONG else np.broadcast_to(bound, size)


cpdef object spread(object values, idx size):
    """From one value for all, or one for each."""
    values = contiguous(values)
    return to_array(size, reals_of(values)) if len(values) == size else full(size, reals_of(values)[0])


cdef tuple read_sides(str name, object lower, object upper, idx size):
    """Copies of one length, which is 1 or `size` unless that is negative. None becomes nan."""
    low, high = read_side(name, lower, size), read_side(name, upper, size)
    if len(low) == len(high):
        return low, high
    if len(low) != 1 and len(high) != 1:
        raise ValueError(
            f"{name} has {len(low)} lower limits and {len(high)} upper ones; expected as many "
            "of each."
        )
    return (spread(low, len(high)), high) if len(low) == 1 else (low, spread(high, len(low)))


cdef object read_side(str name, object side, idx size):
    try:
        values = to_array(cnp.PyArray_SIZE(side), reals_of(side)) if is_plain(side) else floats(side).ravel()
    except (TypeError, ValueError):
        raise ValueError(f"{name} has the limits {side!r:.60}; expected real numbers.") from None
    if size >= 0 and len(values) != 1 and len(values) != size:
        raise ValueError(f"{name} has limits of shape {values.shape}; expected one real number, or {size}.")
    return values


cdef int open_sides(str name, object low, object high) except -1:
    """In place, turn nan into infinity and join sides that cross by rounding. Refuse those that nothing meets."""
    cdef idx i
    cdef double* least = reals_of(low)
    cdef double* most = reals_of(high)
    for i in range(len(low)):
        least[i] = least[i] if least[i] > -INFINITY else -INFINITY
        most[i] = most[i] if most[i] < INFINITY else INFINITY
        if least[i] > most[i] and least[i] - most[i] < (
            SAME_NUMBER * fabs(most[i]) if least[i] != 0 and most[i] != 0 else CANCELLED
        ):
            least[i] = most[i] = most[i] if least[i] != 0 else 0
        if least[i] > most[i] or least[i] == INFINITY or most[i] == -INFINITY:
            raise ValueError(
                f"{name} has the limits ({least[i]}, {most[i]}) at index {i}, which no number meets; "
                "expected a lower limit no greater than its upper limit."
            )
    return 0


cdef idx first_not_finite(object values) noexcept:
    """Its index, or -1."""
    cdef idx i
    for i in range(cnp.PyArray_DIM(values, 0)):
        if not is_finite(reals_of(values)[i]):
            return i
    return -1


def floats(given):
    """A copy, from nested sequences or records in which a number may be None, a string or an array of size 1."""
    if getattr(getattr(given, "dtype", None), "names", None):
        given = given.tolist()
    try:
        return np.array(given, dtype=float)
    except (TypeError, ValueError):
        if isinstance(given, (str, bytes, Mapping, Set)):
            raise
        return np.array([floats(part).squeeze() for part in given])


cdef object read_pairs(object bounds, idx size):
    """One row (min, max) for each variable, or one for all."""
    cure = "expected Bounds(lb, ub) or one (min, max) pair for each variable"
    if not isinstance(bounds, (list, tuple)):
        if isinstance(bounds, (Mapping, Set)):
            raise ValueError(f"bounds is a {type(bounds).__name__}; {cure}, in the order of x0.")
        if hasattr(bounds, "columns") and np.shape(bounds) == (2, 2):
            raise ValueError(
                "bounds is a 2-by-2 table, whose pairs could be its rows or its columns; "
                f"{cure}, such as bounds.to_numpy()."
            )
    try:
        pairs = floats(bounds if hasattr(bounds, "__getitem__") else list(bounds))
        if pairs.shape[1:] != (2,):
            # No pair, a bare pair, or pairs of arrays of size 1.
            pairs = pairs.reshape(1 if pairs.shape == (2,) else len(pairs), 2)
    except (TypeError, ValueError):
        shown = " ".join(repr(bounds).split())
        raise ValueError(f"bounds is not understood ({shown:.60}); {cure}.") from None
    if len(pairs) not in (0, 1, size):
        raise ValueError(f"bounds has {len(pairs)} pairs; expected {size}, one for each entry of x0.")
    return pairs if len(pairs) else np.array([[-np.inf, np.inf]])
