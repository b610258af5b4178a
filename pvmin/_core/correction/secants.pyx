"""Recent steps s and changes of gradient y."""

from libc.math cimport INFINITY, sqrt

from pvmin._core.correction.secant cimport Secant
from pvmin._core.vectors cimport dot, idx
from pvmin._core.workspace cimport Workspace

include "../tuning.pxi"


cdef class Secants:
    """A product with a step costs the step's width. Each y is kept whole too, since a variable that
    is let in later needs its part."""

    def __init__(self, idx n, idx capacity):
        space = self.space = Workspace()
        self.n, self.capacity = n, capacity
        self.s = <double**>space.take(3 * capacity * sizeof(double*))
        self.packed_y, self.y = self.s + capacity, self.s + 2 * capacity
        self.products, self.widths = space.reals(capacity * capacity), space.indices(capacity)
        self.joined, self.factor = space.indices(capacity), space.reals(capacity * capacity)
        self.place = space.indices(n)

    cdef int add(self, Secant secant) except -1:
        """Remember a step, unless f does not curve up along it."""
        cdef idx i, k, at, slot, width = 0, newcomers = 0
        cdef double* s = secant.s
        if not 0 < secant.curvature < INFINITY:
            return 0
        for k in range(secant.count):
            width += s[k] != 0
            newcomers += (s[k] != 0) & (self.place[secant.variable[k]] == 0)
        self.keep(self.capacity - 1)
        if self.touched_count + newcomers > self.room:
            self.repack(min(self.n, 2 * (self.touched_count + newcomers) + FEW_VARIABLES))
        if newcomers:
            self.touch(secant)
        slot = self.count
        if slot == self.allocated:
            self.s[slot] = self.packed.reals(self.room + 1) + 1
            self.packed_y[slot] = self.packed.reals(self.room + 1) + 1
            self.y[slot] = self.space.reals(self.n)
            self.allocated += 1
        self.added += 1
        cdef double factor = 1 / sqrt(secant.curvature)
        cdef double* kept = self.s[slot]
        cdef double* other = self.packed_y[slot]
        cdef double* whole = self.y[slot]
        cdef idx added = self.added
        secant.expand_change(factor, whole)
        for k in range(self.touched_count):
            kept[k], other[k] = 0, whole[self.touched[k]]
        for k in range(secant.count):
            if s[k] != 0:
                at = self.place[secant.variable[k]] - 1
                kept[at], self.last_moved[at] = factor * s[k], added
        for i in range(slot):
            self.products[slot * self.capacity + i] = dot(self.touched_count, kept, self.packed_y[i])
        self.widths[slot], self.joined[slot] = width, 0
        if slot and self.joins(slot, min(slot, self.joined[slot - 1] + 1)):
            self.joined[slot] = min(slot, self.joined[slot - 1] + 1)
        self.count += 1
        return 0

    cdef void touch(self, Secant secant) noexcept:
        """Give a place to each variable of a step that has none."""
        cdef idx i, j, k, first = self.touched_count, last = first
        for k in range(secant.count):
            j = secant.variable[k]
            if self.place[j] == 0 and secant.s[k] != 0:
                self.touched[last], self.place[j] = j, last + 1
                last += 1
        for i in range(self.count):
            for k in range(first, last):
                self.s[i][k], self.packed_y[i][k] = 0, self.y[i][self.touched[k]]
        self.touched_count = last

    cdef int repack(self, idx room) except -1:
        """Move to that many places, without the variables that no remembered step has moved."""
        cdef Workspace packed = Workspace(), scratch = Workspace()
        cdef idx i, j, k, left = 0
        cdef idx* touched = packed.indices(room)
        cdef idx* last_moved = packed.indices(room)
        cdef idx* source = scratch.indices(self.touched_count)
        cdef double* s
        cdef double* y
        for k in range(self.touched_count):
            j, source[left] = self.touched[k], k
            self.place[j] = 0
            if self.last_moved[k] > self.added - self.count:
                touched[left], last_moved[left], self.place[j] = j, self.last_moved[k], left + 1
                left += 1
        for i in range(self.allocated):
            s, y = packed.reals(room + 1) + 1, packed.reals(room + 1) + 1
            for k in range(left if i < self.count else 0):
                s[k], y[k] = self.s[i][source[k]], self.packed_y[i][source[k]]
            self.s[i], self.packed_y[i] = s, y
        self.packed, self.room, self.touched_count = packed, room, left
        self.touched, self.last_moved = touched, last_moved
        return 0

    cdef void expand(self, idx i, double* out) noexcept:
        """Step i, over all the variables."""
        cdef idx j
        for j in range(self.n):
            out[j] = self.s[i][self.place[j] - 1]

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
            skew += (
                self.products[slot * self.capacity + i] - dot(self.touched_count, self.s[i], self.packed_y[slot])
            ) ** 2
            if skew > (SKEW * novel) ** 2:
                return False
        return True

    cdef int keep(self, idx count) except -1:
        """Forget all but the newest."""
        cdef idx i, j, k, left = 0
        if self.count <= count:
            return 0
        while self.count > count:
            self.count -= 1
            for i in range(self.count):
                self.s[i], self.s[i + 1] = self.s[i + 1], self.s[i]
                self.y[i], self.y[i + 1] = self.y[i + 1], self.y[i]
                self.packed_y[i], self.packed_y[i + 1] = self.packed_y[i + 1], self.packed_y[i]
                self.widths[i], self.joined[i] = self.widths[i + 1], self.joined[i + 1]
                for j in range(i):
                    self.products[i * self.capacity + j] = (
                        self.products[(i + 1) * self.capacity + j + 1]
                    )
        for k in range(self.touched_count):
            left += self.last_moved[k] > self.added - self.count
        if 3 * left + FEW_VARIABLES < 2 * self.touched_count:
            self.repack(min(self.n, 2 * left + FEW_VARIABLES))
        return 0
