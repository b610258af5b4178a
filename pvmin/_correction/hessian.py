"""The user's second derivatives as the model."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from .._core.arrays import Array, Columns, Matrix, dense
from .._core.point import Point
from .._core.protocols import Embedding, Face
from .lbfgs import LimitedMemory
from .metric import Metric
from .quadratic import Dense, Operator, Quadratic

#: Faces up to this size get a dense model from a matrix, and up to FEW from products alone.
LARGEST_DENSE, FEW = 300, 12
#: Where the Hessian is flat, a step may be this many times a variable's unit.
LONGEST = 1e4
#: After STRIKES steps in a row whose curvature was off by more than the factor AGREEMENT, the
#: learned model takes over: for FIRST_PAUSE steps, and twice as long each time.
STRIKES, AGREEMENT, FIRST_PAUSE = 4, 10.0, 10


class ExactHessian(LimitedMemory):
    """`hessian(x)` gives an array, a sparse array or a function that multiplies by it.

    The learned model stays as the preconditioner, and stands in where the Hessian is not
    finite or does not describe f.
    """

    def __init__(
        self, metric: Metric, hessian: Callable[[Array], Matrix], embedding: Embedding
    ) -> None:
        super().__init__(metric)
        self._hessian, self._embedding = hessian, embedding
        self._exact: Quadratic | None = None
        self._strikes, self._resting, self._pause = 0, 0, FIRST_PAUSE // 2

    def on(self, point: Point, face: Face) -> Quadratic:
        learned = super().on(point, face)
        self._exact = None
        if self._strikes >= STRIKES:
            self._strikes, self._pause = 0, 2 * self._pause
            self._resting = self._pause
        if self._resting:
            self._resting -= 1
            return learned
        exact = self._from_hessian(point, face, learned)
        self._exact = exact if face.atoms is None else None
        # Until a step has borne the Hessian out, this one counts against it.
        self._strikes += 1
        return exact

    def learn(
        self, columns: Columns, s: Array, y: Array, along_face: Array, modelled: float
    ) -> None:
        expected = s.dot(self._exact.times(s)) if self._exact else modelled
        if expected / AGREEMENT <= s.dot(along_face) <= expected * AGREEMENT:
            self._strikes = 0
        super().learn(columns, s, y, along_face, modelled)

    def _from_hessian(self, point: Point, face: Face, learned: Quadratic) -> Quadratic:
        hessian = self._hessian(point.x)
        if face.atoms is None:
            basis = self._embedding.matrix(face.members)
            sizes = np.maximum(np.abs(point.x), self.metric.scale)[face.members]
        else:
            basis, sizes = face.atoms.T, np.ones(len(face.cost))
        # This vanishes with the slopes, so Newton's rate is kept.
        slopes = np.abs(face.cost) * np.minimum(
            sizes, np.where(face.cost > 0, -face.lower, face.upper)
        )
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
        return Operator(
            matrix.dot, np.where(diagonal > 0, 1 / (diagonal + least), learned.weights), least
        )
