"""One constraint that is given as a function."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.limits cimport Limits
from pvmin._core.linalg.matrix cimport LINEAR, Rows, compress_returned
from pvmin._core.linalg.precision cimport EPS
from pvmin._core.linalg.vectors cimport copy, idx, indices_of, is_finite, larger, reals_of, smaller
from pvmin._core.linalg.workspace cimport Workspace, contiguous, to_array
from pvmin._core.problem.functions cimport call, describe, numbers

import numpy as np

cnp.import_array()


class Misread(Exception):  # noqa: N818 - a finding, not an error
    """At x, a function has left the linear rows that it was read as; with no `part`, a far side has come near."""

    def __init__(self, part, x):
        self.part, self.x = part, x


class WrongAnswerError(ValueError):
    """Raised by pvmin for what a function returned, and not by the function."""


cdef class Part:
    def __init__(self, constraint, idx n, x, Limits limits):
        """The first call, at the given point, shows how many rows there are."""
        cdef idx i
        self.constraint, self.n, self.limits, self.name = constraint, n, limits, constraint.name
        self.fun, self.jac, self.args = constraint.fun, constraint.jac, constraint.args
        answer, self.nfev = call(self.fun, n, reals_of(x), self.args), 1
        if isinstance(answer, (bool, np.bool_)) or getattr(answer, "dtype", None) == np.bool_:
            raise ValueError(
                f"{self.name} returned a truth value; expected a number that is 0 on the "
                "constraint's edge, such as limit - x.sum()."
            )
        array = numbers(answer)
        if array is None:
            raise ValueError(f"{self.name} returned {answer!r:.60}; expected real numbers.")
        self.size = self.curved = size = cnp.PyArray_SIZE(array)
        space = self.space = Workspace()
        self.low, self.high, self.value = space.reals(size), space.reals(size), space.reals(size)
        self.constant, self.noise = space.reals(size), space.reals(size)
        self.is_linear = space.flags(size)
        copy(size, reals_of(array), self.value)
        low, high = contiguous(constraint.low), contiguous(constraint.high)
        for side in (low, high):
            if len(side) not in (1, size):
                raise ValueError(
                    f"{self.name} has limits of shape {side.shape}; expected one real number, "
                    f"or {size}."
                )
        keep = constraint.keep_feasible
        if keep is not None and len(keep) not in (1, size):
            raise ValueError(
                f"{self.name} has {len(keep)} entries in keep_feasible; expected one, or {size}."
            )
        for i in range(size):
            if is_finite(self.value[i]):
                self.reached = larger(self.reached, fabs(self.value[i]))
            self.low[i] = reals_of(low)[i if len(low) > 1 else 0]
            self.high[i] = reals_of(high)[i if len(high) > 1 else 0]

    cdef int evaluate(self, const double* x, double* out) except -1:
        self.nfev += 1
        answer = call(self.fun, self.n, x, self.args)
        if self.size == 1 and isinstance(answer, float):
            out[0] = answer
            return 0
        array = numbers(answer)
        if array is None or cnp.PyArray_SIZE(array) != self.size:
            raise WrongAnswerError(
                f"{self.name} returned {describe(answer)}; expected {self.size} real numbers, as "
                "it returned earlier."
            )
        copy(self.size, reals_of(array), out)
        return 0

    cdef int differentiate(self, const double* x, Rows out) except -1:
        """Replace `out` by the Jacobian. A sparse one stays sparse."""
        cdef idx i, first
        cdef idx* starts
        self.njev += 1
        answer = call(self.jac, self.n, x, self.args)
        out.m = 0
        if hasattr(answer, "tocsr") and answer.shape == (self.size, self.n):
            pointers, column, value = compress_returned(f"The jac of {self.name}", answer)
            starts = indices_of(pointers)
            for i in range(self.size):
                first = starts[i]
                out.add(starts[i + 1] - first, indices_of(column) + first, reals_of(value) + first, LINEAR)
            return 0
        array = numbers(answer)
        if array is None or cnp.PyArray_SIZE(array) != self.size * self.n or (
            self.size > 1 and self.n > 1 and cnp.PyArray_NDIM(array) == 2 and len(array) != self.size
        ):
            raise ValueError(
                f"The jac of {self.name} returned {describe(answer)}; expected shape "
                f"({self.size}, {self.n})."
            )
        for i in range(self.size):
            out.add_dense(reals_of(array) + i * self.n, LINEAR)
        return 0

    cdef bint follows(self, idx i, const double* x, double value, double more) noexcept:
        """Whether a value is that of row i, to the rounding of its terms and of `more`."""
        cdef double terms, residual = self.matrix.measure(i, x, &terms) + self.constant[i] - value
        cdef double count = self.matrix.starts[i + 1] - self.matrix.starts[i]
        terms += fabs(self.constant[i]) + more
        return fabs(residual) <= (LINEARITY + sqrt(count)) * (EPS * terms + self.noise[i])

    cdef int verify(self, const double* x) except -1:
        """Raise `Misread` unless `value`, just computed at x, follows the linear rows."""
        cdef idx i
        for i in range(self.size):
            if self.is_linear[i] and not self.follows(i, x, self.value[i], 0):
                raise Misread(self, to_array(self.n, x))
        return 0

    cdef void leave_out(self, double side) noexcept:
        """A nonlinear row's upper side, or minus its lower one, is not in force. Its values are to be watched."""
        self.horizon = smaller(self.horizon, side)

    cdef int watch_sides(self, const double* x) except -1:
        """Raise `Misread` if `value`, just computed at x, may have passed a side that is left out."""
        cdef idx i
        if self.horizon == INFINITY:
            return 0
        for i in range(self.size):
            if self.horizon <= fabs(self.value[i]) < INFINITY:
                self.reached = fabs(self.value[i])
                raise Misread(None, to_array(self.n, x))
        return 0
