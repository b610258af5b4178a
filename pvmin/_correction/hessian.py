"""The user's second derivatives as the model."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from .._core.arrays import Array, Matrix, dense
from .._core.point import Point
from .._core.protocols import Embedding, Face
from .lbfgs import LimitedMemory
from .metric import Metric
from .quadratic import Dense, Operator, Quadratic

#: Faces up to this size get a dense model from a matrix, and up to FEW from products alone.
LARGEST_DENSE, FEW = 300, 12
#: Where the Hessian is flat, a step may be this many times a variable's unit.
LONGEST = 1e4


class ExactHessian(LimitedMemory):
    """`hessian(x)` gives an array, a sparse array or a function that multiplies by it.

    The learned model stays as the preconditioner, and stands in where the Hessian is not finite.
    """

    def __init__(self, metric: Metric, hessian: Callable[[Array], Matrix], embedding: Embedding) -> None:
        super().__init__(metric)
        self._hessian, self._embedding = hessian, embedding

    def on(self, point: Point, face: Face) -> Quadratic:
        learned = super().on(point, face)
        hessian = self._hessian(point.x)
        if face.atoms is None:
            basis = self._embedding.matrix(face.columns)
            sizes = np.maximum(np.abs(point.x), self.metric.scale)[face.columns]
        else:
            basis, sizes = face.atoms.T, np.ones(len(face.cost))
        # This vanishes with the slopes, so Newton's rate is kept.
        slopes = np.abs(face.cost) * np.minimum(sizes, np.where(face.cost > 0, -face.lower, face.upper))
        least = slopes.max() / LONGEST / sizes**2
        size = len(face.cost)
        if callable(hessian):
            transpose = basis.T

            def times(step: Array) -> Array:
                product: Array = transpose @ hessian(basis @ step)
                return product

            if size > FEW:
                return Operator(times, learned.weights, least)
            matrix = np.array([times(unit) for unit in np.eye(size)])
        else:
            matrix = basis.T @ (basis.T @ hessian).T
        if not np.isfinite(matrix.data if sp.issparse(matrix) else matrix).all():
            return learned
        if size <= LARGEST_DENSE:
            return Dense(dense(matrix), face.rows, least)
        diagonal = np.abs(matrix.diagonal())
        return Operator(matrix.dot, np.where(diagonal > 0, 1 / (diagonal + least), learned.weights), least)
