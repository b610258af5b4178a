"""Recent steps s and changes of gradient y."""

from libc.math cimport INFINITY, sqrt

from pvmin._core.vectors cimport dot, idx
from pvmin._core.workspace cimport Workspace

include "../tuning.pxi"


cdef class Secants:
    """Each y is kept whole, since a variable that is let in later needs its part."""

    def __init__(self, idx n, idx capacity):
        space = self.space = Workspace()
        self.n, self.capacity = n, capacity
        self.s = <double**>space.take(capacity * sizeof(double*))
        self.y = <double**>space.take(capacity * sizeof(double*))
        self.products, self.widths = space.reals(capacity * capacity), space.indices(capacity)
        self.joined, self.factor = space.indices(capacity), space.reals(capacity * capacity)
        self.touched, self.last_moved = space.indices(n), space.indices(n)

    cdef int add(self, idx count, const idx* moving, const double* s, const double* y) except -1:
        """Remember a step, which is 0 outside `moving`, unless f does not curve up along it."""
        cdef idx i, j, k, slot, width = 0
        cdef double total = 0
        cdef double* kept
        cdef double* other
        for k in range(count):
            total += s[moving[k]] * y[moving[k]]
        if not 0 < total < INFINITY:
            return 0
        self.keep(self.capacity - 1)
        slot = self.count
        if slot == self.allocated:
            self.s[slot], self.y[slot] = self.space.reals(self.n), self.space.reals(self.n)
            self.allocated += 1
        self.added += 1
        cdef double factor = 1 / sqrt(total)
        kept = self.s[slot]
        for k in range(count):
            j = moving[k]
            if s[j] != 0:
                kept[j] = factor * s[j]
                width += 1
                if self.last_moved[j] == 0:
                    self.touched[self.touched_count] = j
                    self.touched_count += 1
                self.last_moved[j] = self.added
        other = self.y[slot]
        for j in range(self.n):
            other[j] = factor * y[j]
        for i in range(slot):
            self.products[slot * self.capacity + i] = self.product(kept, self.y[i])
        self.widths[slot], self.joined[slot] = width, 0
        if slot and self.joins(slot, min(slot, self.joined[slot - 1] + 1)):
            self.joined[slot] = min(slot, self.joined[slot - 1] + 1)
        self.count += 1
        return 0

    cdef double product(self, const double* s, const double* y) noexcept:
        cdef idx k
        cdef double total = 0
        if 4 * self.touched_count > self.n:
            return dot(self.n, s, y)
        for k in range(self.touched_count):
            total += s[self.touched[k]] * y[self.touched[k]]
        return total

    cdef bint joins(self, idx slot, idx size) noexcept:
        """Whether a pair is new to the block before it, and fits the same quadratic.

        BFGS is true only to the last pair; a block (Schnabel, 1983) is true to all of its own.
        """
        cdef idx i, j, first = slot - size
        cdef double skew = 0, novel = 1
        cdef double* row
        for i in range(size + 1):
            row = self.factor + i * self.capacity
            for j in range(i):
                row[j] = self.products[(first + i) * self.capacity + first + j]
                row[j] -= dot(j, row, self.factor + j * self.capacity)
                row[j] /= self.factor[j * (self.capacity + 1)]
            novel = 1 - dot(i, row, row)
            if not novel > NOVEL:
                return False
            row[i] = sqrt(novel)
        for i in range(slot - 1, first - 1, -1):
            skew += (self.products[slot * self.capacity + i] - self.product(self.s[i], self.y[slot])) ** 2
            if skew > (SKEW * novel) ** 2:
                return False
        return True

    cdef void keep(self, idx count) noexcept:
        """Forget all but the newest."""
        cdef idx i, j, k, left = 0
        cdef double* s
        cdef double* y
        if self.count <= count:
            return
        while self.count > count:
            s, y = self.s[0], self.y[0]
            for k in range(self.touched_count):
                s[self.touched[k]] = 0
            self.count -= 1
            for i in range(self.count):
                self.s[i], self.y[i], self.widths[i] = self.s[i + 1], self.y[i + 1], self.widths[i + 1]
                self.joined[i] = self.joined[i + 1]
                for j in range(i):
                    self.products[i * self.capacity + j] = (
                        self.products[(i + 1) * self.capacity + j + 1]
                    )
            self.s[self.count], self.y[self.count] = s, y
        for k in range(self.touched_count):
            j = self.touched[k]
            if self.last_moved[j] > self.added - self.count:
                self.touched[left] = j
                left += 1
            else:
                self.last_moved[j] = 0
        self.touched_count = left
