"""Calling the user's code and reading its answers. The objective and its derivatives are counted and limited."""

cimport numpy as cnp
from cpython.ref cimport Py_REFCNT

from pvmin._core.limits cimport Limits, limit_reached
from pvmin._core.linalg.vectors cimport copy, idx, is_finite, reals_of
from pvmin._core.linalg.workspace cimport contiguous, new_array, to_array, to_indices

import numpy as np

from pvmin._problem import WithArguments

cnp.import_array()


cdef class Gradient:
    """A call of the user's function may move `g`."""


cdef void take(Gradient gradient, object array) noexcept:
    """If the caller's reference is the only one, the array is kept as it is. That spares a pass over memory."""
    if Py_REFCNT(array) == 1 and cnp.PyArray_CHKFLAGS(array, cnp.NPY_ARRAY_OWNDATA | cnp.NPY_ARRAY_WRITEABLE):
        gradient.array, gradient.g = array, reals_of(array)
    else:
        copy(cnp.PyArray_SIZE(array), reals_of(array), gradient.g)


cdef class Functions:
    """It holds the run's counts, which outlast a new reading of the constraints."""

    def __init__(self, problem, settings, Limits limits):
        self.fun, self.jac, self.partial = problem.fun, problem.jac, problem.partial
        self.args, self.n, self.limits = problem.args, len(problem.x0), limits
        self.is_paired, self.has_jac = self.jac is True, self.jac is not False
        self.is_differenced = not self.has_jac and self.partial is None
        self.mapper = settings.mapper if self.is_differenced else None

    cdef int spend(self, idx calls) except -1:
        # The first call is always made, and one is kept back to end the run at its answer.
        if self.nfev and not self.is_closing:
            if self.nfev + calls + 1 > self.limits.maxfev:
                raise limit_reached("Evaluation", "maxfev", self.limits.maxfev)
            self.limits.check()
        self.nfev += calls
        return 0

    cdef double value(self, const double* x, Gradient gradient) except? -1:
        """If fun returns the gradient too, it goes to `gradient`, unless that is None."""
        self.spend(1)
        answer = call(self.fun, self.n, x, self.args)
        if not self.is_paired:
            return read_value(answer)
        if not (isinstance(answer, (tuple, list)) or getattr(answer, "ndim", 0)) or len(answer) < 2:
            raise ValueError(
                f"fun returned {describe(answer)}; with jac=True, expected (value, gradient)."
            )
        self.njev += 1
        cdef double value = read_value(answer[0])
        if gradient is not None and is_finite(value):
            answer = vector("jac", answer[1], self.n)
            take(gradient, answer)
        return value

    cdef list values(self, list points):
        """The values at many points, through the workers."""
        self.spend(len(points))
        answers = list(self.mapper(WithArguments(self.fun, self.args), points))
        if len(answers) != len(points):
            raise ValueError(
                f"workers returned {len(answers)} values; expected {len(points)}, one for each "
                "point, as map does."
            )
        # Dask's `Client.map` hands back futures.
        return [read_value(a.result() if hasattr(a, "result") else a) for a in answers]

    cdef int gradient(self, const double* x, Gradient out) except -1:
        self.njev += 1
        answer = vector("jac", call(self.jac, self.n, x, self.args), self.n)
        take(out, answer)
        return 0

    cdef int partials(self, const double* x, idx count, const idx* indices, double* out) except -1:
        """Fill in those entries of a gradient."""
        cdef idx k
        if count == 0:
            return 0
        self.npartial += count
        part = new_array(count)
        answer = self.partial(to_array(self.n, x), to_indices(count, indices), *self.args)
        read_vector("partial", answer, count, reals_of(part))
        for k in range(count):
            out[indices[k]] = reals_of(part)[k]
        return 0

    cdef void count_gradient(self) noexcept:
        """One that was taken by differences."""
        self.njev += 1

    cdef void close(self) noexcept:
        """No limit stops the calls that end a run."""
        self.is_closing = True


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
