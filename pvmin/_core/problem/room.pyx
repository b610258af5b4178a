"""Where constraint functions are probed: within the bounds, and the linear inequalities known so far."""

from libc.math cimport fabs

from pvmin._core.linalg.vectors cimport clip, idx, indices_of, larger, reals_of, smaller
from pvmin._core.linalg.workspace cimport contiguous, to_array
from pvmin._core.problem.part cimport Part

# As a share of the largest entry of x. A shorter move would cost a coefficient more than its last digit.
cdef double NARROWEST = 0.25


cdef class Room:
    """A box around x, in which each variable can move alone without breaking a row any further.

    A row does not count for a variable that it would leave too little room to be measured.
    """

    def __init__(self, problem):
        cdef idx i, j, n = len(problem.x0)
        cdef idx* starts
        cdef double top = 0
        given = contiguous(problem.x0), contiguous(problem.lower), contiguous(problem.upper)
        self.x = to_array(n, reals_of(given[0]))
        self.sides = to_array(n, reals_of(given[1])), to_array(n, reals_of(given[2]))
        self.lower, self.upper = reals_of(self.sides[0]), reals_of(self.sides[1])
        cdef double* x = reals_of(self.x)
        for j in range(n):
            x[j] = clip(x[j], self.lower[j], self.upper[j])
            top = larger(top, fabs(x[j]))
        self.narrowest = NARROWEST * (top or 1)
        for constraint in problem.constraints:
            if constraint.rows is not None:
                held = (
                    contiguous(constraint.rows.starts, True),
                    contiguous(constraint.rows.column, True), contiguous(constraint.rows.value),
                    contiguous(constraint.low), contiguous(constraint.high),
                )
                starts = indices_of(held[0])
                for i in range(len(held[3])):
                    self.narrow(starts[i + 1] - starts[i], indices_of(held[1]) + starts[i],
                                reals_of(held[2]) + starts[i], reals_of(held[3])[i], reals_of(held[4])[i])

    cdef int keep_within(self, Part part) except -1:
        cdef idx i, first
        for i in range(part.size):
            if part.is_linear[i]:
                first = part.matrix.starts[i]
                self.narrow(part.matrix.starts[i + 1] - first, part.matrix.column + first, part.matrix.value + first,
                            part.low[i] - part.constant[i], part.high[i] - part.constant[i])
        return 0

    cdef void narrow(self, idx count, const idx* column, const double* value, double low, double high) noexcept:
        cdef idx j, k
        cdef double* x = reals_of(self.x)
        cdef double up, down, total = 0
        if low == high:
            return
        for k in range(count):
            total += value[k] * x[column[k]]
        cdef double above = larger(high - total, 0), below = larger(total - low, 0)
        for k in range(count):
            j = column[k]
            up = smaller(self.upper[j], x[j] + (above if value[k] > 0 else below) / fabs(value[k]))
            down = larger(self.lower[j], x[j] - (below if value[k] > 0 else above) / fabs(value[k]))
            if larger(up - x[j], x[j] - down) >= self.narrowest:
                self.lower[j], self.upper[j] = down, up
