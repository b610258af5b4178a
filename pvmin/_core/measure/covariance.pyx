"""Samples on the final face, from which `inverse_hessian.py` makes `hess_inv`."""

from libc.math cimport INFINITY, NAN, fabs, sqrt

from pvmin._core.linalg.vectors cimport idx, larger, reals_of, smaller
from pvmin._core.linalg.workspace cimport Workspace, contiguous, new_array, to_array
from pvmin._core.measure.conjugate cimport FACE, ConjugateDifferences
from pvmin._core.measure.noise cimport measure_noise
from pvmin._core.measure.ray cimport Ray
from pvmin._core.problem.evaluator cimport FOR_CURVATURE, Point, is_at_bound
from pvmin._core.problem.functions cimport Functions
from pvmin._core.problem.magnitudes cimport Diagonal

import numpy as np

# A direction along a row crosses it by rounding. Within this share of its terms, the row does not block it.
cdef const double ROUNDED_RATE = 1.5e-8


cdef class Face:
    """The face of the point, with the curved rows' tangents. Its directions have length 1 in the curvature model."""

    cdef Ray ray
    # In rows; and for each variable its size, and the model's curvature.
    cdef readonly object directions, sizes, diagonal
    # The Lagrangian's noise; the part of it that grows with the slope; and the size of f.
    cdef readonly double noise, of_slope, signal
    cdef readonly bint has_gradients
    # For least squares: the residuals at the point, and their Jacobian if the user gives it. Else None.
    cdef readonly object residuals, jacobian

    def __init__(self, ConjugateDifferences frame, Point at, bint knows_noise):
        cdef Ray ray = frame.ray
        cdef idx j, k, n = frame.n
        ray.centre(at, FOR_CURVATURE)
        frame.choose_directions(at, NULL, ray.noise.level)
        cdef Functions functions = ray.evaluator.functions
        self.ray, self.has_gradients = ray, not (ray.evaluator.is_differenced or functions.is_least_squares)
        if functions.is_least_squares:
            self.residuals = functions.residuals if at.residuals is None else at.residuals
            self.jacobian = at.residual_jacobian if functions.has_jac else None
        self.directions = np.reshape(
            [to_array(n, frame.directions + k * n) for k in range(n) if frame.kind[k] == FACE], (-1, n)
        )
        self.directions[:, [is_at_bound(ray.polyhedron, at.x, j) for j in range(n)]] = 0
        self.sizes = np.array([ray.polyhedron.size(j, at.x[j]) for j in range(n)])
        cdef Diagonal diagonal = frame.model.diagonal()
        self.diagonal = diagonal.level * to_array(n, diagonal.shape)
        self.noise, self.signal = ray.noise.level, fabs(at.f) + ray.scales.progress(at.f)
        if len(self.directions) and self.jacobian is None and not knows_noise:
            self.noise = larger(self.noise, self.measured_noise())
        # The estimate rests on the model, which may be far too stiff. In a sum of squares, noise**2 / f bounds it.
        self.of_slope = smaller(ray.noise.of_slope, self.noise * (self.noise / larger(fabs(at.f), self.noise)))

    cdef double measured_noise(self) except -1:
        """A run that the gap has ended may never have looked at it."""
        cdef Ray ray = self.ray
        cdef Workspace scratch = Workspace()
        cdef idx i, p = ray.evaluator.p
        cdef double* deviations = scratch.reals(1 + p)
        direction = contiguous(self.directions.sum(axis=0) / sqrt(len(self.directions)))
        ray.aim(reals_of(direction))
        if not measure_noise(ray, deviations):
            return 0
        for i in range(p):
            deviations[0] += fabs(ray.lagrangian.multiplier[i]) * deviations[1 + i]
        return deviations[0]

    def room(self, direction):
        """The multiple of it that is feasible both ways."""
        cdef Ray ray = self.ray
        cdef double room = INFINITY, sign
        direction = contiguous(direction)
        ray.aim(reals_of(direction))
        for sign in (1, -1):
            room = smaller(room, ray.polyhedron.room(
                ray.at.x, ray.at.activity, reals_of(direction), ray.count, ray.index, sign, ROUNDED_RATE
            ))
        return room

    def announce(self, steps):
        """They are about to be sampled both ways. Workers take them in one batch."""
        if self.ray.evaluator.takes_batches():
            for step in steps:
                step = contiguous(step)
                self.ray.aim(reals_of(step))
                self.ray.announce(1)
                self.ray.announce(-1)
            self.ray.evaluator.send_batch()

    def value_change(self, step):
        """The Lagrangian's, over a feasible step; or nan."""
        cdef Ray ray = self.ray
        step = contiguous(step)
        ray.aim(reals_of(step))
        return ray.change(ray.far) if ray.sample(1, ray.far, True) else NAN

    def sample(self, step):
        """`value_change`, and a vector: the residuals, or the change of the Lagrangian's gradient, or 0."""
        cdef Ray ray = self.ray
        if not self.has_gradients:
            rise = self.value_change(step)
            return rise, 0.0 if self.residuals is None or rise != rise else ray.evaluator.functions.residuals
        step, change = contiguous(step), new_array(ray.evaluator.n)
        ray.aim(reals_of(step))
        if not ray.sample_gradient(1):
            return NAN, NAN
        ray.lagrangian.gradient_change(ray.at, ray.end, reals_of(change))
        return ray.lagrangian.change(ray.end.f - ray.at.f, ray.at.c, ray.end.c), change
