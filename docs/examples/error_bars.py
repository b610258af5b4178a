"""Two decays whose shares sum to one, fitted from residuals, with standard errors.

`hess_inv` is measured along the constraint, so it is the covariance of the constrained fit.
`curve_fit` takes no such constraint, but checks the answer once a share is eliminated by hand.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import LinearConstraint, curve_fit, minimize

from pvmin import pvm

Array = NDArray[np.float64]

NAMES = ("fast share", "fast rate", "slow rate", "slow share")
NOISE = 0.002
times = np.linspace(0, 4, 60)


def signal(t: Array, fast_share: float, fast: float, slow: float, slow_share: float) -> Array:
    return fast_share * np.exp(-fast * t) + slow_share * np.exp(-slow * t)


measured = signal(times, 0.3, 4, 0.5, 0.7) + np.random.default_rng(0).normal(0, NOISE, len(times))


def residuals(parameters: Array) -> Array:
    """In units of the noise: only then is `hess_inv` a covariance as it stands."""
    return (signal(times, *parameters) - measured) / NOISE


if __name__ == "__main__":
    result = minimize(
        residuals,
        [0.5, 2, 1, 0.5],
        method=pvm,
        bounds=[(0, None)] * 4,
        constraints=LinearConstraint([1, 0, 0, 1], 1, 1),
        options={"residuals": True, "return_hess_inv": True},
    )
    errors = np.sqrt(np.diag(result.hess_inv))

    _, covariance = curve_fit(
        lambda t, share, fast, slow: signal(t, share, fast, slow, 1 - share),
        times,
        measured,
        [0.5, 2, 1],
        sigma=np.full(len(times), NOISE),
        absolute_sigma=True,
    )
    by_curve_fit = np.sqrt(np.diag(covariance))[[0, 1, 2, 0]]

    print(result.message)
    print("parameter     value    error  by curve_fit")
    for name, value, error, expected in zip(NAMES, result.x, errors, by_curve_fit, strict=True):
        print(f"{name:10}{value:9.4f}{error:9.5f}{expected:14.5f}")
