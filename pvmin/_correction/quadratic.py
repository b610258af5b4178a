"""A model's curvature on one face, in the three forms it can take."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy.linalg import lapack

from .._core.arrays import EPS, TINY, Array, Matrix, dense
from .._core.protocols import Rows, Tangent

#: Eigenvalues of a scaled dense model are raised to this share of the largest.
LEAST_CURVATURE = 1e-13
#: Conjugate gradients stop when the residual has fallen to this share, or after so many steps.
CG_ACCURACY, CG_STEPS = 1e-3, 250


class Quadratic(Protocol):
    """A positive definite matrix B."""

    @property
    def weights(self) -> Array:
        """The inverse of a diagonal matrix that resembles B."""

    def times(self, step: Array) -> Array: ...

    def newton(self, gradient: Array, tangent: Tangent) -> Array:
        """The tangent step that minimizes ``gradient @ p + p @ B @ p / 2``."""


class LowRank:
    """``diag(diagonal) - factor.T @ inv(middle) @ factor``: the compact form of BFGS."""

    def __init__(self, diagonal: Array, factor: Array, middle: Array) -> None:
        self.diagonal, self.weights = diagonal, np.reciprocal(diagonal)
        self.factor, self._middle = factor, middle
        self._lu: list[Any] = []

    def _solve(self, right_side: Array) -> Array:
        if not len(right_side):
            return right_side
        self._lu = self._lu or lapack.dgetrf(self._middle)[:2]
        solution: Array = lapack.dgetrs(*self._lu, right_side)[0]
        return solution

    def times(self, step: Array) -> Array:
        learned: Array = self._solve(self.factor.dot(step)).dot(self.factor)
        return self.diagonal * step - learned

    def newton(self, gradient: Array, tangent: Tangent) -> Array:
        """By Woodbury's formula, in work proportional to the face."""
        reduced, factor = tangent.reduce(-gradient), self.factor
        if len(factor):
            weighted = factor * tangent.weights
            inner = tangent.add_overlap(self._middle - weighted.dot(factor.T), weighted)
            mix = lapack.dgesv(inner.T, weighted.dot(reduced), True, True)[2]
            reduced = tangent.reduce(reduced + mix.dot(factor))
        return tangent.restore(tangent.weights * reduced)

    def between(self, atoms: Matrix) -> Array:
        """``atoms @ B @ atoms.T``."""
        mapped = atoms @ self.factor.T
        result: Array = dense((atoms * self.diagonal) @ atoms.T) - mapped @ self._solve(mapped.T)
        return result


class Dense:
    """A full matrix, made positive definite on the face by turning over negative eigenvalues.

    `least` is a diagonal that is added to it, to give a length to directions with no curvature.
    """

    def __init__(self, matrix: Array, rows: Rows, least: Array | float) -> None:
        diagonal = np.abs(matrix.diagonal())
        least = least + EPS * diagonal + TINY
        self.weights: Array = 1 / (diagonal + least)
        self._matrix = (matrix + matrix.T) / 2
        self._matrix.flat[:: len(diagonal) + 1] += least
        tangent = rows.tangent(self.weights)
        scaled = self._on(tangent, slice(None))
        if (
            lapack.dpotrf(scaled - LEAST_CURVATURE * np.eye(len(scaled)))[1]
            and np.isfinite(scaled).all()
        ):
            values, vectors = np.linalg.eigh(scaled)
            values = np.maximum(np.abs(values), 10 * LEAST_CURVATURE * np.abs(values).max())
            vectors /= np.sqrt(self.weights)[:, None]
            self._matrix = (vectors * values) @ vectors.T

    def _on(self, tangent: Tangent, free: Any) -> Array:
        """The scaled matrix on the tangent steps, and the identity across them."""
        root = np.sqrt(tangent.weights)
        spans, solved = tangent.across(np.diag(root)[:, free])
        root = root[free]
        scaled: Array = self._matrix[free][:, free] * root * root[:, None]
        scaled -= (scaled @ spans.T) @ solved
        scaled -= spans.T @ (solved @ scaled - solved)
        return scaled

    def times(self, step: Array) -> Array:
        return self._matrix @ step

    def newton(self, gradient: Array, tangent: Tangent) -> Array:
        free, step = tangent.weights.nonzero()[0], np.zeros(len(gradient))
        if len(free):
            root = np.sqrt(tangent.weights[free])
            step[free] = (
                -root
                * lapack.dgesv(self._on(tangent, free), root * tangent.reduce(gradient)[free])[2]
            )
        return tangent.restore(step)


class Operator:
    """A matrix known by its products, minimized by conjugate gradients within the face."""

    def __init__(self, times: Callable[[Array], Array], weights: Array, least: Array) -> None:
        self._times, self.weights, self._least = times, weights, least

    def times(self, step: Array) -> Array:
        return self._times(step) + self._least * step

    def newton(self, gradient: Array, tangent: Tangent) -> Array:
        residual, step = tangent.reduce(gradient), np.zeros(len(gradient))
        direction = -tangent.weights * residual
        size = first = -float(residual @ direction)
        for _ in range(CG_STEPS):
            if not size > CG_ACCURACY**2 * first:
                break
            bent = self.times(direction)
            curvature = float(direction @ bent)
            if not curvature > 0:
                # The model falls for ever this way: go as far as if it curved up instead.
                step += size / (TINY - curvature) * direction
                break
            step += size / curvature * direction
            residual = tangent.reduce(residual + size / curvature * bent)
            before, size = size, float(residual @ (tangent.weights * residual))
            direction = size / before * direction - tangent.weights * residual
        return tangent.restore(step)
