"""Order statistics in linear time, by Hoare's selection. Both functions reorder their input."""

from pvmin._core.vectors cimport idx


cdef inline double quantile(idx n, double* key, double* weight, double need) noexcept nogil:
    """The least key at which the weights up to it reach `need`. NULL weights are all 1."""
    cdef idx first = 0, last = n, less, more, i
    cdef double pivot = 0, under, equal
    while first < last:
        pivot = key[first + (last - first) // 2]
        less, i, more, under, equal = first, first, last, 0, 0
        while i < more:
            if key[i] < pivot:
                under += weight[i] if weight else 1
                key[i], key[less] = key[less], key[i]
                if weight:
                    weight[i], weight[less] = weight[less], weight[i]
                less += 1
                i += 1
            elif key[i] > pivot:
                more -= 1
                key[i], key[more] = key[more], key[i]
                if weight:
                    weight[i], weight[more] = weight[more], weight[i]
            else:
                equal += weight[i] if weight else 1
                i += 1
        if under >= need and less > first:
            last = less
        elif under + equal >= need:
            break
        else:
            need -= under + equal
            first = more
    return pivot


cdef inline double median(idx n, double* key) noexcept nogil:
    return quantile(n, key, NULL, n // 2 + 1)
