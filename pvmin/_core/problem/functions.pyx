"""Calling the user's code and reading its answers. The objective and its derivatives are counted and limited."""

cimport numpy as cnp
from cpython.ref cimport Py_REFCNT

from pvmin._core.limits cimport Limits, limit_reached
from pvmin._core.linalg.vectors cimport copy, dot, idx, is_finite, reals_of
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
        self.is_least_squares = settings.residuals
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
        cdef bytes key
        if self.foreseen:
            key = (<const char*>x)[:self.n * sizeof(double)]
            if key in self.foreseen:
                return self.read(self.foreseen.pop(key), gradient)
        self.spend(1)
        answer = call(self.fun, self.n, x, self.args)
        if not self.is_paired:
            return self.read(answer, gradient)
        if not (isinstance(answer, (tuple, list)) or getattr(answer, "ndim", 0)) or len(answer) < 2:
            raise ValueError(
                f"fun returned {describe(answer)}; with jac=True, expected (value, gradient)."
            )
        self.njev += 1
        cdef double value = self.read(answer[0], gradient)
        if gradient is not None and is_finite(value):
            answer = self.read_gradient(answer[1], gradient)
            take(gradient, answer)
        return value

    cdef double read(self, object answer, Gradient gradient) except? -1:
        if not self.is_least_squares:
            return read_value(answer)
        residuals = self.residuals = read_residuals(answer, self.residuals)
        if gradient is not None:
            gradient.residuals, gradient.residual_jacobian = residuals, None
        return dot(len(residuals), reals_of(residuals), reals_of(residuals)) / 2

    cdef object read_gradient(self, object answer, Gradient out):
        if self.is_least_squares:
            out.residual_jacobian = self.jacobian = read_jacobian(answer, len(out.residuals), self.n)
            with np.errstate(all="ignore"):
                answer = self.jacobian.T @ out.residuals
        return vector("jac", answer, self.n)

    cdef list foresee(self, list points):
        """The values at many points, through the workers. `value` then has each of them once, without a call."""
        self.spend(len(points))
        answers = list(self.mapper(WithArguments(self.fun, self.args), points))
        self.foreseen = (self.foreseen or {}) | {x.tobytes(): answer for x, answer in zip(points, answers)}
        return [self.read(answer, None) for answer in answers]

    cdef void drop_foreseen(self) noexcept:
        self.foreseen = None

    cdef int gradient(self, const double* x, Gradient out) except -1:
        if self.is_least_squares and out.residuals is None:
            self.value(x, out)
        self.njev += 1
        answer = self.read_gradient(call(self.jac, self.n, x, self.args), out)
        take(out, answer)
        return 0

    def gauss_newton_product(self, x, p, *args):
        """As a `hessp`. The last Jacobian was taken at x, or close by."""
        with np.errstate(all="ignore"):
            return self.jacobian.T @ (self.jacobian @ p)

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
            + (hint if isinstance(answer, tuple) else " If those are residuals, set the option residuals=True.")
        )
    return reals_of(array)[0]


cdef object read_residuals(object answer, object earlier):
    """A flat copy, since the function may fill the same array again."""
    array = numbers(answer)
    if array is None or array.size == 0:
        raise ValueError(f"fun returned {describe(answer)}; with residuals=True, expected real numbers.")
    if earlier is None or array.size == len(earlier):
        return array.flatten()
    if array.size == 1 and not np.isfinite(array).all():
        return np.full(len(earlier), array.item())
    raise ValueError(f"fun returned {describe(answer)}; expected {len(earlier)} residuals, as it returned earlier.")


cdef object read_jacobian(object answer, idx m, idx n):
    """A copy. A sparse one stays sparse."""
    if hasattr(answer, "tocsr") and answer.shape == (m, n):
        return answer.tocsr().astype(float)
    array = numbers(answer)
    if array is None or array.size != m * n or m > 1 and n > 1 and array.shape[array.ndim - 1] != n:
        raise ValueError(f"jac returned {describe(answer)}; with residuals=True, expected shape ({m}, {n}).")
    return array.reshape(m, n).copy()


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
