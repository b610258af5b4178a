"""Recent steps s and changes of gradient y."""

from libc.math cimport INFINITY, sqrt

from pvmin._core.correction.secant cimport Secant
from pvmin._core.vectors cimport ahead, dot, fill, idx, prefetch
from pvmin._core.workspace cimport Workspace

include "../tuning.pxi"


cdef double* new_packed(Workspace packed, idx room) except NULL:
    cdef double* vector = packed.empty(room + 1)
    vector[0] = 0
    return vector + 1


cdef class Secants:
    """A product with a step costs the step's width. A y is kept whole too, since a variable that
    is let in later needs its part; but not in mid-stage, after which few come in."""

    def __init__(self, idx n, idx capacity):
        space = self.space = Workspace()
        self.n, self.capacity = n, capacity
        self.s = <double**>space.take(3 * capacity * sizeof(double*))
        self.packed_y, self.y = self.s + capacity, self.s + 2 * capacity
        self.products, self.widths = space.reals(capacity * capacity), space.indices(capacity)
        self.joined, self.factor = space.indices(capacity), space.reals(capacity * capacity)
        self.place, self.is_local = space.indices(n), space.flags(capacity)

    cdef int add(self, Secant secant) except -1:
        """Remember a step, unless f does not curve up along it."""
        cdef idx i, k, at, slot, width = 0
        cdef double* s = secant.s
        if not 0 < secant.curvature < INFINITY:
            return 0
        self.keep(self.capacity - 1)
        if min(self.n, self.touched_count + secant.count) > self.room:
            self.repack(min(self.n, 2 * (self.touched_count + secant.count) + FEW_VARIABLES))
        slot = self.count
        if slot == self.allocated:
            self.s[slot] = new_packed(self.packed, self.room)
            self.packed_y[slot] = new_packed(self.packed, self.room)
            self.y[slot] = self.space.empty(self.n)
            self.allocated += 1
        self.added += 1
        cdef double factor = 1 / sqrt(secant.curvature)
        cdef double* kept = self.s[slot]
        cdef double* other = self.packed_y[slot]
        cdef double* whole = self.y[slot]
        cdef idx added = self.added, first = self.touched_count
        cdef idx* place = self.place
        cdef idx* last_moved = self.last_moved
        fill(first, 0, kept)
        for k in range(secant.count):
            prefetch(place + ahead(secant.count, secant.variable, k))
            if s[k] != 0:
                at = place[secant.variable[k]] - 1
                if at < 0:
                    at = self.touched_count
                    self.touched[at], self.touched_count = secant.variable[k], at + 1
                    place[secant.variable[k]] = at + 1
                kept[at], last_moved[at] = factor * s[k], added
                width += 1
        for i in range(slot):
            for k in range(first, self.touched_count):
                self.s[i][k], self.packed_y[i][k] = 0, 0 if self.is_local[i] else self.y[i][self.touched[k]]
        self.is_local[slot] = secant.is_local and not secant.is_altered
        if self.is_local[slot]:
            for k in range(self.touched_count):
                other[k] = factor * (secant.after[self.touched[k]] - secant.before[self.touched[k]])
        else:
            secant.expand_change(factor, whole)
            for k in range(self.touched_count):
                other[k] = whole[self.touched[k]]
        for i in range(slot):
            self.products[slot * self.capacity + i] = dot(self.touched_count, kept, self.packed_y[i])
        self.widths[slot], self.joined[slot] = width, 0
        if slot and self.joins(slot, min(slot, self.joined[slot - 1] + 1)):
            self.joined[slot] = min(slot, self.joined[slot - 1] + 1)
        self.count += 1
        return 0

    cdef double change(self, idx i, idx j) noexcept nogil:
        """Entry j of y[i]."""
        return self.packed_y[i][self.place[j] - 1] if self.is_local[i] else self.y[i][j]

    cdef int repack(self, idx room) except -1:
        """Move to that many places, without the variables that no remembered step has moved."""
        cdef Workspace packed = Workspace(), scratch = Workspace()
        cdef idx i, j, k, left = 0
        cdef idx* touched = packed.empty_indices(room)
        cdef idx* last_moved = packed.empty_indices(room)
        cdef idx* source = scratch.empty_indices(self.touched_count)
        cdef double* s
        cdef double* y
        for k in range(self.touched_count):
            j, source[left] = self.touched[k], k
            self.place[j] = 0
            if self.last_moved[k] > self.added - self.count:
                touched[left], last_moved[left], self.place[j] = j, self.last_moved[k], left + 1
                left += 1
        for i in range(self.allocated):
            s, y = new_packed(packed, room), new_packed(packed, room)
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
                self.is_local[i] = self.is_local[i + 1]
                for j in range(i):
                    self.products[i * self.capacity + j] = (
                        self.products[(i + 1) * self.capacity + j + 1]
                    )
        if self.count and 3 * self.widths[0] > 2 * self.touched_count:
            return 0
        for k in range(self.touched_count):
            left += self.last_moved[k] > self.added - self.count
        if 3 * left + FEW_VARIABLES < 2 * self.touched_count:
            self.repack(min(self.n, 3 * left + FEW_VARIABLES))
        return 0
