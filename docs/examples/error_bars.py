"""Shares that sum to one, by maximum likelihood, with standard errors from `return_hess_inv`.

`hess_inv` is measured along the constraint, so it is the covariance of the constrained fit. For
counts, the multinomial's own formula checks it.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from pvmin import pvm

Array = NDArray[np.float64]

counts = np.random.default_rng(0).multinomial(1000, [0.45, 0.3, 0.15, 0.07, 0.03])


def negative_log_likelihood(shares: Array) -> float:
    """The sum, not the mean: only then is the inverse Hessian a covariance."""
    return float(-counts @ np.log(shares))


if __name__ == "__main__":
    result = minimize(
        negative_log_likelihood,
        np.full(len(counts), 1 / len(counts)),
        method=pvm,
        bounds=[(1e-9, 1)] * len(counts),
        constraints={"type": "eq", "fun": lambda shares: shares.sum() - 1},
        options={"return_hess_inv": True},
    )
    errors = np.sqrt(np.diag(result.hess_inv))
    observed = counts / counts.sum()
    by_formula = np.sqrt(observed * (1 - observed) / counts.sum())
    print(result.message)
    print("count   share    error  by formula")
    for count, share, error, expected in zip(counts, result.x, errors, by_formula, strict=True):
        print(f"{count:5}{share:8.3f}{error:9.5f}{expected:12.5f}")
    assert result.success and np.allclose(errors, by_formula, rtol=1e-3)
