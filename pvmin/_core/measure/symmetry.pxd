"""Whether a run has been symmetric, so that its steps cannot have explored every direction."""

from libc.math cimport fabs

from pvmin._core.linalg.vectors cimport idx, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.problem.polyhedron cimport Polyhedron
from pvmin._core.qp.subproblem cimport Subproblem


cdef inline bint has_symmetry(Polyhedron polyhedron, Subproblem subproblem, const double* x0) except -1:
    """Whether two variables have come the same way from x0, or from 0 if that is NULL; or one has not moved."""
    # Within this share of its unit a variable is at a bound, and bounds make variables alike.
    cdef double at_bound = 1e-11
    # Two ways are the same if they are so near that only this share of runs would have such a pair by chance.
    cdef double chance = 1e-3
    # So many variables are compared with all the others. A symmetry that matters involves many.
    cdef idx most_samples = 32
    cdef Workspace scratch = Workspace()
    cdef idx i, j, k, alike, count = 0
    cdef const double* x = subproblem.x
    cdef double* way = scratch.empty(subproblem.count)
    cdef double near
    for k in range(subproblem.count):
        j = subproblem.variable[k]
        way[count] = fabs(x[j] - (x0[j] if x0 else 0)) / polyhedron.unit[j]
        count += subproblem.g[j] == 0 or (
            smaller(x[j] - polyhedron.floor[j], polyhedron.ceiling[j] - x[j]) > at_bound * polyhedron.unit[j]
        )
    for k in range(count):
        if way[k] == 0:
            return True
    cdef idx samples = min(count, most_samples)
    for i in range(samples):
        j, alike = i * count // samples, 0
        near = way[j] * chance / (samples * count)
        for k in range(count):
            alike += fabs(way[k] - way[j]) <= near
        if alike > 1:
            return True
    return False
