"""Calling the user's code, and reading what it returns."""

cimport numpy as cnp

from pvmin._core.linalg.vectors cimport copy, idx, reals_of
from pvmin._core.linalg.workspace cimport contiguous, to_array

import numpy as np

cnp.import_array()


cdef object call(object function, idx n, const double* x, tuple args):
    """Each call gets an x of its own, which it may keep or overwrite."""
    return function(to_array(n, x), *args) if args else function(to_array(n, x))


cdef object numbers(object answer):
    """A contiguous float array, with nan where masked; None unless the answer is real numbers."""
    if cnp.PyArray_CheckExact(answer) and cnp.PyArray_TYPE(answer) == cnp.NPY_DOUBLE:
        return contiguous(answer)
    try:
        if hasattr(answer, "detach"):  # a tensor, which may still record its gradient
            answer = answer.detach()
        if hasattr(answer, "toarray"):
            answer = answer.toarray()
        if isinstance(answer, np.ma.MaskedArray):
            answer = answer.astype(float).filled(np.nan)
        array = np.asarray(answer)
        kind = array.dtype.kind
        if answer is None or kind in "SU" or (kind == "c" and array.imag.any()):
            return None
        return contiguous((array.real if kind == "c" else array).astype(float, copy=False))
    except (TypeError, ValueError):
        return None


cdef double read_value(object answer) except? -1:
    if isinstance(answer, float):
        return answer
    array = numbers(answer)
    if array is None or cnp.PyArray_SIZE(array) != 1:
        hint = " If it returns the value and the gradient, pass jac=True."
        raise ValueError(
            f"fun returned {describe(answer)}; expected one real number."
            + hint * isinstance(answer, tuple)
        )
    return reals_of(array)[0]


cdef int read_vector(str name, object answer, idx size, double* out) except -1:
    if size == 1 and isinstance(answer, float):
        out[0] = answer
        return 0
    array = vector(name, answer, size)
    copy(size, reals_of(array), out)
    return 0


cdef object vector(str name, object answer, idx size):
    array = numbers(answer)
    if array is None or cnp.PyArray_SIZE(array) != size:
        raise ValueError(f"{name} returned {describe(answer)}; expected {size} real numbers.")
    return array


cdef str describe(object answer):
    shape = getattr(answer, "shape", (len(answer),) if isinstance(answer, (list, tuple)) else None)
    return type(answer).__name__ + ("" if shape is None else f" of shape {shape}")
