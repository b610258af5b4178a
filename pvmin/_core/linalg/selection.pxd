"""Order statistics in linear time, by Hoare's selection. Both functions reorder their input."""

from pvmin._core.linalg.vectors cimport idx, scatter


cdef inline idx partition(idx first, idx last, double* key, double* weight, double pivot, bint takes_ties,
                          double* total) noexcept nogil:
    """Move the keys under the pivot to the front, without a branch on them. Return their end."""
    cdef idx i, end = first
    cdef double own
    for i in range(first, last):
        own = key[i]
        key[i] = key[end]
        key[end] = own
        if weight:
            weight[i], weight[end] = weight[end], weight[i]
        end += (not own > pivot) if takes_ties else own < pivot
    total[0] = 0 if weight else end - first
    if weight:
        for i in range(first, end):
            total[0] += weight[i]
    return end


cdef inline double quantile(idx n, double* key, double* weight, double need) noexcept nogil:
    """The least key at which the weights up to it reach `need`. NULL weights are all 1."""
    cdef idx first = 0, last = n, end
    cdef double pivot = 0, under
    while first < last:
        pivot = key[first + <idx>(scatter(first + last) * (last - first))]
        end = partition(first, last, key, weight, pivot, False, &under)
        if end == first:
            end = partition(first, last, key, weight, pivot, True, &under)
            if under >= need:
                break
        if under >= need:
            last = end
        else:
            first, need = end, need - under
    return pivot


cdef inline double median(idx n, double* key) noexcept nogil:
    return quantile(n, key, NULL, n // 2 + 1)
