"""Recent steps s and changes of gradient y."""

from libc.math cimport INFINITY, sqrt
from libc.string cimport memcmp, memcpy

from pvmin._core.linalg.vectors cimport dot, fill, flag, idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.step.secant cimport Secant

# A secant joins a block if this share of its curvature is new,
cdef const double NOVEL = 1e-3
# and if it departs from one quadratic by at most this part of that share.
cdef const double SKEW = 0.2
# Memory is given back once it exceeds this multiple of what is needed, by so many entries.
cdef const idx OVERSIZE = 8, SPARE_ROOM = 1000
# New memory has so many entries to spare, so that a small working set can grow in place.
cdef const idx HEADROOM = 32


cdef class Secants:
    """Both are packed in the order of the working set, which in mid-stage stays the same. A y is kept whole
    too, since a variable that is let in later needs its part; but not in mid-stage, after which few come in."""

    def __init__(self, idx n, idx capacity):
        space = self.space = Workspace()
        self.n, self.capacity = n, capacity
        self.s = <double**>space.take(3 * capacity * sizeof(double*))
        self.packed_y, self.y = self.s + capacity, self.s + 2 * capacity
        self.products, self.widths = space.empty(capacity * capacity), space.indices(capacity)
        self.joined, self.factor = space.indices(capacity), space.empty(capacity * capacity)
        self.ends = space.indices(capacity)
        self.place, self.is_local = space.indices(n), space.flags(capacity)

    cdef int add(self, Secant secant) except -1:
        """Remember a step, unless f does not curve up along it."""
        cdef idx i, k, slot, width = 0, count = secant.count
        if not 0 < secant.curvature < INFINITY:
            return 0
        self.keep(self.capacity - 1)
        self.arrange(count, secant.variable)
        slot = self.count
        if slot == self.allocated:
            self.s[slot], self.packed_y[slot] = self.new_packed(), self.new_packed()
            self.y[slot] = self.space.empty(self.n)
            self.allocated += 1
        self.added += 1
        cdef double factor = 1 / sqrt(secant.curvature)
        cdef double* kept = self.s[slot]
        cdef double* other = self.packed_y[slot]
        for k in range(count):
            kept[k], other[k] = factor * secant.s[k], factor * secant.y[k]
            width += secant.s[k] != 0
        for k in range(count, self.touched_count):
            kept[k], other[k] = 0, factor * secant.change_elsewhere(self.touched[k])
        self.is_local[slot] = secant.is_local and not secant.is_altered
        if not self.is_local[slot]:
            secant.expand_change(factor, self.y[slot])
        for i in range(slot):
            self.products[slot * self.capacity + i] = dot(count, kept, self.packed_y[i])
        self.widths[slot], self.ends[slot], self.joined[slot] = width, count, 0
        if slot and self.joins(slot, min(slot, self.joined[slot - 1] + 1)):
            self.joined[slot] = min(slot, self.joined[slot - 1] + 1)
        self.count += 1
        return 0

    cdef double change(self, idx i, idx j) noexcept nogil:
        """Entry j of y[i]."""
        return self.packed_y[i][self.place[j] - 1] if self.is_local[i] else self.y[i][j]

    cdef bint is_moved(self, idx k) noexcept:
        """Whether some step has moved the variable in that place."""
        cdef idx i
        for i in range(self.count):
            if self.s[i][k] != 0:
                return True
        return False

    cdef int arrange(self, idx count, const idx* variable) except -1:
        """Give those variables the first places, in that order. Others keep one if a step has moved them."""
        if self.room and count <= self.touched_count <= (2 * count if self.has_forgotten else self.n) and (
            memcmp(self.touched, variable, count * sizeof(idx)) == 0
        ):
            return 0
        cdef Workspace scratch = Workspace(), outgrown = None
        cdef idx i, j, k, total = count, fresh = 0
        cdef idx* source = scratch.empty_indices(count + self.touched_count)
        cdef idx* listed = scratch.empty_indices(count + self.touched_count)
        cdef flag* is_first = scratch.flags(self.touched_count + 1) + 1
        for k in range(count):
            j = variable[k]
            source[k], self.place[j] = self.place[j] - 1, k + 1
            is_first[source[k]] = True
        for k in range(self.touched_count):
            if not is_first[k]:
                j = self.touched[k]
                source[total], listed[total] = k, j
                self.place[j] = total + 1 if self.is_moved(k) else 0
                total += self.place[j] > 0
        if not total < self.room <= OVERSIZE * total + SPARE_ROOM:
            outgrown, self.packed, self.room = self.packed, Workspace(), min(self.n, 2 * total) + HEADROOM
            self.touched, self.spare = self.packed.empty_indices(self.room), self.new_packed()
        memcpy(self.touched, variable, count * sizeof(idx))
        memcpy(self.touched + count, listed + count, (total - count) * sizeof(idx))
        self.touched_count, self.has_forgotten = total, False
        k = count
        for i in range(self.count - 1, -1, -1):
            while k < total and source[k] < self.ends[i]:
                k += 1
            self.ends[i] = k
        for i in range(self.count):
            self.permute(self.s + i, self.ends[i], source, outgrown is not None)
            fill(total - self.ends[i], 0, self.s[i] + self.ends[i])
            self.permute(self.packed_y + i, total, source, outgrown is not None)
        if outgrown is not None:
            for i in range(self.count, self.allocated):
                self.s[i], self.packed_y[i] = self.new_packed(), self.new_packed()
        if not self.count:
            return 0
        for k in range(count):
            listed[fresh] = k
            fresh += source[k] < 0
        for i in range(self.count):
            if not self.is_local[i]:
                for k in range(fresh):
                    self.packed_y[i][listed[k]] = self.y[i][variable[listed[k]]]
        return 0

    cdef int permute(self, double** vector, idx count, const idx* source, bint is_outgrown) except -1:
        cdef idx k
        cdef double* old = vector[0]
        for k in range(count):
            self.spare[k] = old[source[k]]
        vector[0], self.spare = self.spare, self.new_packed() if is_outgrown else old
        return 0

    cdef double* new_packed(self) except NULL:
        cdef double* vector = self.packed.empty(self.room + 1)
        vector[0] = 0
        return vector + 1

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
                self.products[slot * self.capacity + i] - dot(self.ends[i], self.s[i], self.packed_y[slot])
            ) ** 2
            if skew > (SKEW * novel) ** 2:
                return False
        return True

    cdef int keep(self, idx count) except -1:
        """Forget all but the newest."""
        cdef idx i, j
        while self.count > count:
            self.count, self.has_forgotten = self.count - 1, True
            for i in range(self.count):
                self.s[i], self.s[i + 1] = self.s[i + 1], self.s[i]
                self.y[i], self.y[i + 1] = self.y[i + 1], self.y[i]
                self.packed_y[i], self.packed_y[i + 1] = self.packed_y[i + 1], self.packed_y[i]
                self.widths[i], self.joined[i] = self.widths[i + 1], self.joined[i + 1]
                self.is_local[i], self.ends[i] = self.is_local[i + 1], self.ends[i + 1]
                for j in range(i):
                    self.products[i * self.capacity + j] = (
                        self.products[(i + 1) * self.capacity + j + 1]
                    )
        return 0

    cdef int pass_over(self) except -1:
        """Count a step whose secant is not kept. Older ones are then out of date."""
        self.added += 1
        return self.keep(0)
