"""`hess_inv`: the inverse of the Lagrangian's Hessian on the final face."""

from libc.math cimport sqrt

from pvmin._core.linalg.precision cimport EPS
from pvmin._core.linalg.vectors cimport idx, larger, reals_of, smaller
from pvmin._core.linalg.workspace cimport contiguous, to_array
from pvmin._core.measure.conjugate cimport FACE, ConjugateDifferences
from pvmin._core.measure.ray cimport Ray
from pvmin._core.problem.evaluator cimport FOR_CURVATURE, Point

import numpy as np

# In units of noise, the rise that suits a second difference of values, and a first difference of gradients.
cdef const double RISE_BY_VALUES = 1e7, RISE_BY_GRADIENTS = 1e4
# Once the directions are conjugate to this condition, their errors no longer grow. A few passes get there.
cdef const double CONJUGATE = 100
cdef const idx PASSES = 4
# The most by which one pass can tell a curvature from 0.
cdef const double RESOLVED = 1e-5


def measure_covariance(ConjugateDifferences frame, Point at):
    """Measure the Hessian along directions of the face, make them conjugate, and do so again if they were far
    from it."""
    cdef Ray ray = frame.ray
    cdef idx k, n = frame.n
    cdef double rise = ray.noise.level * (RISE_BY_VALUES if ray.evaluator.is_differenced else RISE_BY_GRADIENTS)
    rise = larger(rise, smaller(ray.noise.resolution / EPS, ray.scales.progress(at.f) * sqrt(EPS)))
    ray.centre(at, FOR_CURVATURE)
    frame.choose_directions(at, NULL, ray.noise.level)
    directions = np.reshape([to_array(n, frame.directions + k * n) for k in range(n) if frame.kind[k] == FACE], (-1, n))
    for _ in range(PASSES):
        directions, hessian = measure_along(ray, directions, rise)
        if not np.isfinite(hessian).all():
            return np.full((n, n), np.nan)
        if len(directions) == 0:
            break
        sizes = np.sqrt(hessian.diagonal())
        values, axes = np.linalg.eigh(hessian / sizes / sizes[:, None])
        directions = (axes / np.sqrt(np.maximum(values, RESOLVED))).T @ (directions / sizes[:, None])
        if values[0] * CONJUGATE > 1:
            break
    return directions.T @ directions


cdef tuple measure_along(Ray ray, object directions, double rise):
    """The steps along which a curvature shows, and the Hessian between them."""
    cdef idx i, k, n = ray.evaluator.n
    cdef bint by_values = ray.evaluator.is_differenced
    steps, changes, slopes, rises = [], [], [], []
    for direction in directions:
        direction, change = contiguous(direction), np.zeros(n)
        ray.aim(reals_of(direction))
        if ray.bracket(rise, NULL if by_values else reals_of(change)) and ray.rise > 4 * ray.blur:
            steps.append(ray.length * direction)
            changes.append(change)
            slopes.append(ray.first_order)
            rises.append(ray.rise)
    matrix = np.reshape(steps, (-1, n))
    if not by_values:
        hessian = matrix @ np.reshape(changes, (-1, n)).T
        return matrix, (hessian + hessian.T) / 2
    hessian = np.diag(2 * np.array(rises))
    for i in range(len(steps)):
        ray.aim(reals_of(steps[i]))
        for k in range(i):
            middle = ray.midway(1, reals_of(steps[k]))
            hessian[i, k] = hessian[k, i] = 4 * middle - 2 * (slopes[i] + slopes[k]) - (rises[i] + rises[k])
    return matrix, hessian
