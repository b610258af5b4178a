"""One constraint that is given as a function."""

cimport numpy as cnp
from libc.math cimport INFINITY, NAN, fabs, sqrt

from pvmin._core.limits cimport Limits
from pvmin._core.linalg.matrix cimport LINEAR, Rows, compress_returned
from pvmin._core.linalg.precision cimport EPS
from pvmin._core.linalg.vectors cimport copy, fill, idx, indices_of, is_finite, larger, reals_of, smaller
from pvmin._core.linalg.workspace cimport Workspace, contiguous, new_array, new_indices, to_array
from pvmin._core.problem.colouring cimport colour_columns
from pvmin._core.problem.functions cimport call, describe, numbers

import numpy as np

from pvmin._problem import Compressed

cnp.import_array()

# How `math`, SciPy's tables, factorizations and `np.seterr` refuse a point.
cdef tuple OUT_OF_DOMAIN = (ValueError, OverflowError, ZeroDivisionError, FloatingPointError)
# Differences with no pattern hold a dozen numbers for each entry: 1 GB at this size.
cdef const double MOST_FULL_ENTRIES = 1e7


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
        if constraint.sparsity is not None:
            self.groups = group_columns(self, constraint.sparsity)

    def values_at(self, x):
        values = new_array(self.size)
        self.try_at(reals_of(x), reals_of(values))
        return values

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

    cdef int try_at(self, const double* x, double* out) except -1:
        """The values at a point that the run itself does not visit. A function that refuses it is nan there."""
        self.limits.check()
        try:
            self.evaluate(x, out)
        except WrongAnswerError:
            raise
        except OUT_OF_DOMAIN:
            fill(self.size, NAN, out)
        return 0

    cdef int difference_alone(self, object x0, object lower, object upper) except -1:
        """From here on the Jacobian comes from calls of this function alone, on its pattern and by its steps."""
        from pvmin._core.problem.jacobian import OwnDifferences
        self.groups = self.groups or each_column_alone(self)
        self.differences = OwnDifferences(
            self.name, self.values_at, self.groups, self.constraint.relative_step, x0, (lower, upper)
        )
        return 0

    cdef bint has_jacobian(self) noexcept:
        """If not, the run takes its differences together with those of fun."""
        return self.jac is not None or self.differences is not None

    cdef int differentiate(self, const double* x, Rows out) except -1:
        """Replace `out` by the Jacobian. A sparse one stays sparse."""
        cdef idx i
        out.m = 0
        if self.jac is None:
            pattern = self.groups.pattern
            return add_rows(out, pattern.starts, pattern.column, self.differences.at(to_array(self.n, x)))
        self.njev += 1
        answer = call(self.jac, self.n, x, self.args)
        if hasattr(answer, "tocsr") and answer.shape == (self.size, self.n):
            starts, column, value = compress_returned(f"The jac of {self.name}", answer)
            return add_rows(out, starts, column, value)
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


cdef int add_rows(Rows out, object starts, object column, object value) except -1:
    cdef idx i
    cdef idx* start = indices_of(starts)
    for i in range(len(starts) - 1):
        out.add(start[i + 1] - start[i], indices_of(column) + start[i], reals_of(value) + start[i], LINEAR)
    return 0


cdef object group_columns(Part part, object sparsity):
    from pvmin._core.problem.jacobian import Groups
    if len(sparsity.starts) - 1 != part.size:
        raise ValueError(
            f"{part.name} has a finite_diff_jac_sparsity of shape ({len(sparsity.starts) - 1}, {part.n}); "
            f"expected ({part.size}, {part.n}), with a row for each value that it returns."
        )
    cdef Rows pattern = Rows(part.n)
    add_rows(pattern, sparsity.starts, sparsity.column, sparsity.value)
    colour = new_indices(part.n)
    colour_columns(pattern, indices_of(colour), part.limits)
    return Groups(sparsity, colour)


cdef object each_column_alone(Part part):
    """The groups of a full pattern."""
    from pvmin._core.problem.jacobian import Groups
    if <double>part.size * part.n > MOST_FULL_ENTRIES:
        raise ValueError(
            f"{part.name} has {part.size} rows in {part.n} variables, whose differences would not fit. "
            "Give its finite_diff_jac_sparsity, or its sparse jac."
        )
    every, starts = np.arange(part.n, dtype=np.intp), part.n * np.arange(part.size + 1, dtype=np.intp)
    return Groups(Compressed(starts, np.tile(every, part.size), np.ones(part.size * part.n)), every)
