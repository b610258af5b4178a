"""`hess_inv`: the inverse of the Lagrangian's Hessian on the final face, where it is determined.

The Hessian is measured between steps along the face, each with an estimate of its error. In units
of those errors, an eigenvalue near 1 or below could as well be 0: its axis is unresolved. If any is
weak, the axes become the steps of another pass. They are nearly conjugate, so that each curvature
is then measured by itself, and not as a small difference of large ones.

For least squares the Hessian is Gauss-Newton's, and the singular values of the residuals' Jacobian
take the place of the eigenvalues.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._problem import Array
from .covariance import Face
from .parabola import Parabola, extrapolate_even, fit_parabolas

#: In units of its error: a curvature that counts as known, and one that needs no further pass.
RESOLVED, ACCURATE = 20, 1000
#: Passes end once two in a row agree on each variance to this share.
AGREEMENT = 0.02
PASSES = 6
#: The share of a variance that unresolved axes may add through the errors in their direction.
NEGLIGIBLE = 0.02
#: In sizes of x, an entry below this share of a direction's largest is only rounding.
ROUNDED_ENTRY = 1e-10
#: The error of a product with the user's Jacobian, as a share of its terms or of the model's 1.
JACOBIAN_ROUNDING = 1e-12


class Axes(NamedTuple):
    """Conjugate directions in rows, each with a curvature of 1, or at most 1 if unresolved."""

    directions: Array
    #: Each one's curvature over the error of that.
    clarity: Array


def measure_covariance(face: Face) -> tuple[Array, Array | None]:
    """The inverse over the resolved axes, and the least that the others would add to it."""
    directions, size = face.directions, len(face.sizes)
    if not len(directions):
        return np.zeros((size, size)), None
    before = np.full(size, math.inf)
    for _ in range(PASSES):
        if (axes := _measure_axes(face, directions)) is None:
            return np.full((size, size), math.nan), None
        inverse, unresolved = _split(face, axes)
        variances = determined(inverse, unresolved).diagonal()
        agrees = np.isclose(variances, before, rtol=AGREEMENT, atol=0, equal_nan=True)
        if axes.clarity.min() > ACCURATE or agrees.all():
            return inverse, unresolved
        directions, before = axes.directions, variances
    return inverse, unresolved + np.diag(inverse.diagonal() * ~agrees)


def determined(inverse: Array, unresolved: Array) -> Array:
    """The inverse, with nan in the row and column of each variable that unresolved axes move."""
    is_unknown = unresolved.diagonal() > NEGLIGIBLE * inverse.diagonal()
    return np.where(is_unknown | is_unknown[:, None], math.nan, inverse)


def _split(face: Face, axes: Axes) -> tuple[Array, Array]:
    is_resolved = axes.clarity > RESOLVED
    resolved, unresolved = axes.directions[is_resolved], axes.directions[~is_resolved]
    shares = np.abs(unresolved) / face.sizes
    unresolved[shares < ROUNDED_ENTRY * shares.max(axis=1, keepdims=True)] = 0
    return resolved.T @ resolved, unresolved.T @ unresolved


def _measure_axes(face: Face, directions: Array) -> Axes | None:
    """None if some sample that it needs is not finite."""
    if face.jacobian is not None:
        terms = np.linalg.norm(abs(face.jacobian) @ np.abs(directions.T), axis=0)
        errors = JACOBIAN_ROUNDING * np.maximum(terms, 1)
        return _gauss_newton_axes(directions, (face.jacobian @ directions.T).T, errors)
    if (parabolas := fit_parabolas(face, directions)) is None:
        return None
    if face.residuals is None:
        return _newton_axes(face, parabolas)
    steps, changes, spread, blur = map(
        np.array, zip(*((p.step, p.derivative, p.spread, p.blur) for p in parabolas), strict=True)
    )
    # The noise of f is that of one residual times the length of them all.
    lengths = np.linalg.norm(face.residuals + changes, axis=1) + np.sqrt(blur)
    noise = math.sqrt(len(face.residuals)) * blur / lengths
    return _gauss_newton_axes(steps, changes, spread + noise)


def _gauss_newton_axes(steps: Array, changes: Array, errors: Array) -> Axes:
    """From the residuals' change along each step. Their products would square the condition."""
    count = len(steps)
    padding = np.zeros((count, max(count - changes.shape[1], 0)))
    scaled = np.hstack([changes / errors[:, None], padding])
    axes, values, _ = np.linalg.svd(scaled, full_matrices=False)
    return Axes((axes / np.maximum(values, 1)).T @ (steps / errors[:, None]), values)


def _newton_axes(face: Face, parabolas: list[Parabola]) -> Axes | None:
    steps = np.array([parabola.step for parabola in parabolas])
    if face.has_gradients:
        hessian = steps @ np.array([parabola.derivative for parabola in parabolas]).T
    else:
        hessian = _by_values(face, parabolas)
    if not np.isfinite(hessian).all():
        return None
    units = np.sqrt(_errors(parabolas, hessian))
    values, axes = np.linalg.eigh((hessian + hessian.T) / 2 / units / units[:, None])
    lengths = np.sqrt(np.maximum(values, 1))
    return Axes((axes / lengths).T @ (steps / units[:, None]), values)


def _by_values(face: Face, parabolas: list[Parabola]) -> Array:
    """Halfway between two feasible steps is feasible too, and shows their product."""

    def even(step: Array) -> float:
        return (face.value_change(step) + face.value_change(-step)) / 2

    hessian = np.diag([2 * parabola.rise for parabola in parabolas])
    for i, one in enumerate(parabolas):
        face.announce((one.step + other.step) / 2 for other in parabolas[:i])
        for k, other in enumerate(parabolas[:i]):
            middle = (one.step + other.step) / 2
            rise = even(middle)
            if abs(one.quartic) > one.blur or abs(other.quartic) > other.blur:
                rise = extrapolate_even(rise, even(middle / 2))
            hessian[i, k] = hessian[k, i] = 4 * rise - one.rise - other.rise
    return hessian


def _errors(parabolas: list[Parabola], hessian: Array) -> Array:
    """Of the curvature along each step. An entry between two errs by their geometric mean."""
    slope, rise, quartic, blur = np.array(
        [(p.slope, p.rise, p.quartic, p.blur) for p in parabolas]
    ).T
    quartic = np.maximum(np.abs(quartic), blur)
    # Independent errors in a row of the matrix add up like a random walk.
    noise = blur * math.sqrt(len(blur))
    truncation = np.array([parabola.truncation() for parabola in parabolas])
    # Beside the floor of a bent valley, a straight line shows a curvature that the floor lacks.
    sizes = np.sqrt(np.maximum(np.abs(hessian.diagonal()), noise))
    scaled = hessian / sizes / sizes[:, None]
    values, axes = np.linalg.eigh((scaled + scaled.T) / 2)
    floors = (axes**2).T @ (noise / sizes**2)
    height = np.sum((axes.T @ (slope / sizes)) ** 2 / np.maximum(np.abs(values), floors)) / 2
    displacement = 2 * math.sqrt(height) * np.sqrt(quartic)
    # The user's derivatives have errors of their own, which show as asymmetry and against values.
    mismatch = sizes**2 * np.linalg.norm(scaled - scaled.T, axis=1)
    mismatch += np.abs(hessian.diagonal() - 2 * rise)
    errors: Array = 2 * (noise + truncation + displacement) + mismatch
    return errors
