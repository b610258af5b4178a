"""Measuring the Lagrangian's curvature on the whole face, so that no valley stays hidden."""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.linalg.vectors cimport axpy, copy, dot, fill, flag, idx, larger, scale, smaller
from pvmin._core.linalg.workspace cimport Workspace, to_array
from pvmin._former.bracket cimport bracket, rounding_of_x
from pvmin._former.conjugate cimport ACROSS, EDGE, FACE, NORMAL, ConjugateStencil
from pvmin._former.state cimport State

include "../_core/tuning.pxi"


cdef object measure_curvature(ConjugateStencil stencil, double rise, bint for_covariance):
    """Replace the model on the face by what is measured, and sharpen differenced gradients.

    It is Cholesky's factorization, by measurement. Where a pivot is lost in cancellation, the
    direction is made conjugate to the earlier ones and measured again, at its own length. With
    `for_covariance`, return the face's conjugate directions, of length 1.
    """
    cdef State state = stencil.state
    cdef Workspace scratch = Workspace()
    cdef idx i, j, k, attempt, n = state.n, count = 0
    cdef bint is_measured, is_stiffened = False, by_values = state.is_differenced
    cdef double* change = NULL
    cdef double* work = NULL if by_values else scratch.reals(n)
    cdef double* changes = scratch.empty(0 if by_values else n * n)
    cdef double* lengths = scratch.reals(n)
    cdef double* gradient = scratch.reals(n)
    cdef double* conjugate = scratch.empty(n * n)
    cdef double* triangle = scratch.empty(n * n)
    cdef double* slopes = scratch.reals(n)
    cdef double* bends = scratch.reals(n)
    cdef double* mix = scratch.reals(n)
    cdef double* other = scratch.reals(n)
    cdef double* inward = scratch.reals(n)
    cdef flag* is_unsure = scratch.flags(n)
    cdef idx* members = scratch.indices(n)
    cdef double* direction
    cdef double* row
    cdef double bend = 0, explained = 0, pivot, added, lost, lowest, held = CLEAR * CLEAR * sqrt(state.noise)
    cdef double noise = state.noise + sqrt(rise) * sqrt(rounding_of_x(state))
    stencil.reach = 0 if for_covariance else sqrt(rise)
    stencil.span(state.here, NULL, True)
    stencil.is_sharp, stencil.is_surprised, stencil.lowest, stencil.error = True, False, 0, 0
    copy(n * n, stencil.directions, conjugate)
    copy(n, state.here.g, gradient)
    for i in range(state.p):
        state.here.jacobian.accumulate(i, -state.multiplier[state.m + i], gradient)
    # The face comes first, so that an edge is made conjugate to it and not the reverse.
    for k in range(n - 1, -1, -1):
        direction, row = stencil.directions + k * n, triangle + count * n
        if stencil.kind[k] == ACROSS or (for_covariance and stencil.kind[k] != FACE) or (
            not by_values and (stencil.kind[k] == NORMAL or (
                stencil.kind[k] == EDGE and dot(n, gradient, direction) > held
            ))
        ):
            continue
        pivot = 0
        for attempt in range(5):
            stencil.aim_along(state.here, inward if attempt else direction)
            # Across a nonlinear row, the Lagrangian may curve downwards at a minimum too.
            lowest = stencil.lowest
            stencil.lowest = -INFINITY if stencil.kind[k] == NORMAL else lowest
            is_measured = bracket(stencil, rise, work)
            stencil.lowest = lowest if stencil.kind[k] == NORMAL else stencil.lowest
            if not is_measured:
                break
            if attempt:
                copy(n, inward, direction)
            if by_values:
                stencil.record(k)
            bend = 2 * fabs(stencil.rise)
            if stencil.rise <= 2 * state.noise:
                bend = smaller(bend, stencil.length * stencil.length)
            for i in range(1 + state.constraints.differenced):
                stencil.misses[i * n + k] *= stencil.length
            scale(n, stencil.length, direction)
            # A curvature that is lost in the noise would only spoil the others.
            lost = 64 * noise
            if not by_values:
                # Its size shows in the products with shorter directions, which should be symmetric.
                lengths[count], lost = 0, 0
                for j in range(n):
                    lengths[count] += direction[j] * direction[j] * stencil.model.curvature(j)
                change = changes + count * n
                copy(n, work, change)
                for j in range(count):
                    if lengths[j] <= lengths[count]:
                        lost = larger(lost, fabs(
                            dot(n, change, stencil.directions + members[j] * n) - dot(n, changes + j * n, direction)
                        ))
                lost = FLOOR * smaller(lost, sqrt(state.resolution * lengths[count]))
                bend = larger(bend, lost / FLOOR)
                is_unsure[k] |= bend < lost and stencil.length * stencil.length > FLOOR * lost
            if bend < lost or stencil.kind[k] == NORMAL or (stencil.kind[k] == EDGE and (
                stencil.first_order > held * sqrt(bend) and attempt == 0
            )) or (by_values and count >= SOME_VARIABLES and not for_covariance):
                copy(n, direction, conjugate + k * n)
                scale(n, 1 / sqrt(bend) if stencil.kind[k] != NORMAL else 1 / fabs(stencil.length),
                      conjugate + k * n)
                pivot = 0
                break
            slopes[count], bends[count] = stencil.first_order, 2 * stencil.rise
            for j in range(count):
                if by_values:
                    row[j] = cross(stencil, direction, stencil.directions + members[j] * n,
                                   slopes[count] + slopes[j], bends[count] + bends[j], mix)
                elif lengths[j] <= lengths[count]:
                    row[j] = dot(n, change, stencil.directions + members[j] * n)
                else:
                    row[j] = dot(n, changes + j * n, direction)
                row[j] = (row[j] - dot(j, row, triangle + j * n)) / triangle[j * (n + 1)]
            explained = dot(count, row, row)
            if explained > bend:
                scale(count, sqrt(bend / explained), row)
            pivot = larger(bend - explained, larger(RESOLVED * RESOLVED * bend, smaller(
                bend, 16 * noise if by_values else 0
            )))
            copy(n, direction, other)
            for j in range(count):
                axpy(n, -row[j], conjugate + members[j] * n, other)
            scale(n, 1 / sqrt(pivot), other)
            if bend - explained > larger(RESOLVED * bend, FLOOR * noise) or (
                explained <= larger(RESOLVED * bend, FLOOR * noise)
            ) or stencil.lowest < 0:
                break
            copy(n, other, inward)
            if stencil.kind[k] == EDGE:
                added = 1 + stencil.turn_inward(inward, conjugate, members, count)
                if (added - 1) * pivot + bend - explained > larger(RESOLVED * bend, FLOOR * noise):
                    break
                scale(n, 1 / sqrt(added), inward)
        if pivot > 0 and explained > (1 + ODD) * bend + FLOOR * noise:
            # No convex quadratic fits. A pivot near 0 would blow up every direction after it.
            fill(count, 0, row)
            copy(n, direction, other)
            scale(n, 1 / sqrt(bend), other)
            pivot = bend
        if pivot > 0:
            copy(n, other, conjugate + k * n)
            row[count], members[count] = sqrt(pivot), k
            count += 1
    stencil.reach = 0
    if for_covariance:
        return [to_array(n, conjugate + members[j] * n) for j in range(count)]
    if by_values:
        # The directions have been stretched; solving for the gradient wants them of like length.
        for k in range(n):
            stencil.model.times_root(stencil.directions + k * n, mix)
            bend = 1 / sqrt(dot(n, mix, mix))
            scale(n, bend, stencil.directions + k * n)
            for i in range(1 + state.constraints.differenced):
                stencil.misses[i * n + k] *= bend
        stencil.correct()
        state.differentiate_rows(state.here)
    stencil.model.adopt(conjugate)
    for k in range(n):
        if stiffen_if_flat(stencil, conjugate + k * n):
            is_stiffened = True
        else:
            stencil.is_unsure |= is_unsure[k]
    if is_stiffened:
        stencil.model.adopt(conjugate)


cdef bint stiffen_if_flat(ConjugateStencil stencil, double* direction) noexcept:
    """Beyond a condition of ``CLEAR / EPS``, what was measured is rounding, and would promise gains
    that no step finds. Say if the direction had to be shortened."""
    cdef idx j
    cdef double excess = 0
    for j in range(stencil.state.n):
        excess += EPS / CLEAR * stencil.model.curvature(j) * direction[j] * direction[j]
    if excess > 1:
        scale(stencil.state.n, 1 / sqrt(excess), direction)
    return excess > 1


cdef double cross(ConjugateStencil stencil, const double* first, const double* second,
                  double slopes, double bends, double* work) except? -1:
    """The curvature between two directions: from the feasible point halfway between their ends."""
    cdef State state = stencil.state
    cdef idx j
    for j in range(state.n):
        work[j] = (first[j] + second[j]) / 2
    stencil.aim_along(state.here, work)
    if not stencil.sample(1, stencil.near, True):
        return 0
    return 4 * state.lagrangian(stencil.near[0], stencil.near + 1) - 2 * slopes - bends / 2
