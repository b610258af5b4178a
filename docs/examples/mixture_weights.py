"""Maximum likelihood weights of a Gaussian mixture whose centres lie on a grid.

Most weights come back exactly zero, so the fit also finds the centres.
"""

import numpy as np
from numpy.typing import NDArray

from pvmin import minimize_pvm
from pvmin.domains import Simplex

Array = NDArray[np.float64]

rng = np.random.default_rng(0)
samples = rng.choice([-4, 0, 5], 2000, p=[0.2, 0.5, 0.3]) + rng.normal(size=2000)
centres = np.linspace(-8, 8, 81)
density = np.exp(-0.5 * (samples[:, None] - centres) ** 2) / np.sqrt(2 * np.pi)


def negative_log_likelihood(weights: Array) -> tuple[float, Array]:
    mixed = density @ weights
    return float(-np.log(mixed).mean()), -(1 / mixed) @ density / len(samples)


if __name__ == "__main__":
    even = np.full(len(centres), 1 / len(centres))
    result = minimize_pvm(negative_log_likelihood, even, jac=True, domain=Simplex(len(centres)))
    print(result.message)
    print(f"The mean log-likelihood, {-result.fun:.6f}, is within {result.gap:.1e} of the best.")
    print("centre  weight")
    for index in np.flatnonzero(result.x):
        print(f"{centres[index]:6.1f}{result.x[index]:8.3f}")
