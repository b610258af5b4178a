"""A projection's multipliers by Mehrotra's predictor and corrector, where Newton steps crawl."""

from libc.math cimport fabs, sqrt

from pvmin._core.linalg.vectors cimport axpy, clip, copy, dot, fill, idx, is_finite, larger, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.qp.coupled cimport Coupled

include "../tuning.pxi"


cdef bint follow_central_path(Coupled rows) except -1:
    """Leave the multipliers in `rows.dual` and the step in `rows.point`, and say if that was done.

    The variables are scaled to weights of 1.
    """
    cdef Workspace space = Workspace()
    cdef idx i, j, k, corrector, n = rows.total, m = rows.m, sides = 0
    cdef double* root = space.reals(n)
    cdef double* pull = space.reals(n)
    cdef double* u = space.reals(n)
    cdef double* ease = space.reals(n)
    cdef double* residual = space.reals(n)
    cdef double* move = space.reals(n)
    cdef double* work = space.reals(n)
    cdef double* origin = space.reals(n)
    cdef double* change = space.reals(m)
    cdef double* goal = space.reals(m)
    # Each finite bound has ``sense * u[owner] - edge == room``, which stays positive.
    cdef idx* owner = space.indices(2 * n)
    cdef double* sense = space.reals(2 * n)
    cdef double* edge = space.reals(2 * n)
    cdef double* room = space.reals(2 * n)
    cdef double* price = space.reals(2 * n)
    cdef double* wanted = space.reals(2 * n)
    cdef double* room_step = space.reals(2 * n)
    cdef double* price_step = space.reals(2 * n)
    cdef double size = 0, mean, reached, length = 0, off
    for j in range(n):
        work[j] = clip(rows.target[j], rows.lower[j], rows.upper[j])
        if rows.lower[j] < rows.upper[j]:
            work[j] = clip(0 if j >= rows.count else work[j], rows.lower[j], rows.upper[j])
            root[j] = sqrt(rows.weight[j])
            pull[j] = (rows.target[j] - work[j]) / root[j]
            size = larger(size, fabs(pull[j]) if j < rows.count else 0)
            for k in range(2):
                off = rows.upper[j] if k else rows.lower[j]
                if is_finite(off):
                    owner[sides], sense[sides] = j, 1 - 2 * k
                    edge[sides] = sense[sides] * (off - work[j]) / root[j]
                    sides += 1
        ease[j] = root[j] * root[j]
    copy(n, work, origin)
    fill(m, 0, rows.dual)
    rows.times(work, goal)
    for i in range(m):
        rows.change[i] = goal[i] = rows.goal[i] - goal[i]
    if sides == 0 or not rows.factor(ease, DUST, False):
        return False
    rows.equations.solve(rows.change)
    rows.transposed(rows.change, work)
    for j in range(n):
        size = larger(size, fabs(root[j] * work[j]))
    for k in range(sides):
        room[k] = larger(-edge[k], size)
        price[k] = size * size / room[k]
    for _ in range(PATH_STEPS):
        mean = dot(sides, room, price) / sides
        off = EPS * size * size
        for j in range(rows.count):
            off = larger(off, u[j] * u[j])
        if not mean > PATH_ACCURACY * larger(off, sqrt(EPS) * size * size):
            break
        rows.transposed(rows.dual, work)
        for j in range(n):
            residual[j], ease[j] = pull[j] - u[j] + root[j] * work[j], 1
        for k in range(sides):
            residual[owner[k]] += sense[k] * price[k]
            ease[owner[k]] += price[k] / room[k]
            wanted[k] = -room[k] * price[k]
        for j in range(n):
            ease[j] = 1 / ease[j]
            work[j] = root[j] * root[j] * ease[j]
        if not rows.factor(work, DUST / 10, True):
            break
        for corrector in range(2):
            for j in range(n):
                move[j] = residual[j]
            for k in range(sides):
                off = sense[k] * u[owner[k]] - edge[k] - room[k]
                move[owner[k]] += sense[k] * (wanted[k] - price[k] * off) / room[k]
            for j in range(n):
                move[j] *= ease[j]
            fill(m, 0, change)
            # The damping and the equations' condition leave an error, which refinement removes.
            for _ in range(1 + REFINEMENTS * corrector):
                for j in range(n):
                    work[j] = root[j] * (u[j] + move[j])
                rows.times(work, rows.change)
                for i in range(m):
                    rows.change[i] = goal[i] - rows.change[i]
                rows.equations.solve(rows.change)
                axpy(m, 1, rows.change, change)
                rows.transposed(rows.change, work)
                for j in range(n):
                    move[j] += ease[j] * root[j] * work[j]
            length = 0
            for k in range(sides):
                room_step[k] = sense[k] * (u[owner[k]] + move[owner[k]]) - edge[k] - room[k]
                price_step[k] = (wanted[k] - price[k] * room_step[k]) / room[k]
                length = larger(length, larger(-room_step[k] / room[k], -price_step[k] / price[k]))
            length = 1 / larger(1, length / 0.995)
            if not corrector:
                reached = 0
                for k in range(sides):
                    reached += (room[k] + length * room_step[k]) * (price[k] + length * price_step[k])
                reached = (reached / sides / mean) ** 3 * mean
                for k in range(sides):
                    wanted[k] += reached - room_step[k] * price_step[k]
        if not (length > 1e-6 and is_finite(dot(m, change, change))):
            break
        axpy(n, length, move, u)
        axpy(m, length, change, rows.dual)
        axpy(sides, length, room_step, room)
        axpy(sides, length, price_step, price)
    for j in range(n):
        rows.point[j] = origin[j] + root[j] * u[j]
    # A bound whose room and price are both small stays free, and can take up what the rows miss.
    for k in range(sides):
        if room[k] < STRONGLY_HELD * price[k]:
            j = owner[k]
            rows.point[j] = (rows.lower[j] if sense[k] > 0 else rows.upper[j]) - (
                sense[k] * root[j] * smaller(price[k], STRONGLY_HELD * size)
            )
    return True
