"""The least risk for each target return, with limits on every asset and sector.

Each run reuses the one before it through `warm_start`. The last target is out of reach.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, LinearConstraint

from pvmin import minimize_pvm

Array = NDArray[np.float64]

ASSETS, SECTORS = 120, 6

rng = np.random.default_rng(0)
in_sector = 1.0 * (np.arange(ASSETS) % SECTORS == np.arange(SECTORS)[:, None])
loadings = np.c_[rng.normal(0.15, 0.04, ASSETS), 0.1 * in_sector.T]
covariance = loadings @ loadings.T + np.diag(rng.uniform(0.15, 0.4, ASSETS) ** 2)
expected_return = 0.4 * loadings[:, 0] + rng.normal(0, 0.015, ASSETS)

budget = LinearConstraint(np.ones(ASSETS), 1, 1)
sector_limits = LinearConstraint(in_sector, 0.10, 0.25)


def variance(w: Array) -> tuple[float, Array]:
    exposure = covariance @ w
    return float(w @ exposure), 2 * exposure


if __name__ == "__main__":
    print("target  volatility  held  largest sector")
    result = None
    for target in (0.05, 0.06, 0.07, 0.08, 0.09, 0.15):
        result = minimize_pvm(
            variance,
            np.full(ASSETS, 1 / ASSETS),
            jac=True,
            constraints=[budget, sector_limits, LinearConstraint(expected_return, lb=target)],
            bounds=Bounds(0, 0.05),
            warm_start=result,
        )
        if result.success:
            held, largest = np.count_nonzero(result.x), (in_sector @ result.x).max()
            print(f"{target:6.2f}{np.sqrt(result.fun):12.4f}{held:6}{largest:16.3f}")
        else:
            print(f"{target:6.2f}  {result.message}")
