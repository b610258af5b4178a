"""A kernel support vector machine, trained through its dual.

The support vectors are the entries that are not exactly zero, and the equality's multiplier gives
the intercept.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, LinearConstraint
from scipy.spatial.distance import cdist

from pvmin import minimize_pvm

Array = NDArray[np.float64]

PENALTY = 1.0
rng = np.random.default_rng(0)


def two_rings(count: int) -> tuple[Array, Array]:
    labels, angles = rng.choice([-1.0, 1.0], count), rng.uniform(0, 2 * np.pi, count)
    radii = 1.5 + 0.5 * labels + rng.normal(0, 0.25, count)
    return radii[:, None] * np.c_[np.cos(angles), np.sin(angles)], labels


def kernel(first: Array, second: Array) -> Array:
    return np.exp(-cdist(first, second, "sqeuclidean"))


points, labels = two_rings(500)
signed_kernel = kernel(points, points) * np.outer(labels, labels)


def dual(alpha: Array) -> tuple[float, Array]:
    margins = signed_kernel @ alpha
    return float(0.5 * alpha @ margins - alpha.sum()), margins - 1


if __name__ == "__main__":
    result = minimize_pvm(
        dual,
        np.zeros(len(labels)),
        jac=True,
        constraints=LinearConstraint(labels, 0, 0),
        bounds=Bounds(0, PENALTY),
    )
    support, intercept = np.flatnonzero(result.x), -result.multipliers[0]
    new_points, new_labels = two_rings(1000)
    scores = kernel(new_points, points[support]) @ (labels * result.x)[support] + intercept
    accuracy = np.mean(np.sign(scores) == new_labels)
    print(result.message)
    print(f"{len(support)} support vectors of {len(labels)}; accuracy on new points {accuracy:.1%}")
