"""Groups of columns that share no row, so that one call differences a whole group (Curtis, Powell and Reid, 1974)."""

from pvmin._core.limits cimport Limits
from pvmin._core.linalg.matrix cimport Rows
from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace


cdef inline int colour_columns(Rows pattern, idx* colour, Limits limits) except -1:
    """In turn, each column takes the first colour that none of its rows has yet. A band needs no more than its
    width."""
    cdef Workspace scratch = Workspace()
    cdef Rows columns = Rows(pattern.m)
    cdef idx i, j, k, at
    # For each colour, one more than the last column that could not have it.
    cdef idx* barred = scratch.indices(pattern.n + 1)
    pattern.transpose(NULL, columns)
    for j in range(pattern.n):
        limits.check()
        for at in range(columns.starts[j], columns.starts[j + 1]):
            i = columns.column[at]
            for k in range(pattern.starts[i], pattern.starts[i + 1]):
                if pattern.column[k] >= j:
                    break
                barred[colour[pattern.column[k]]] = j + 1
        colour[j] = 0
        while barred[colour[j]] == j + 1:
            colour[j] += 1
    return 0
