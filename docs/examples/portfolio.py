"""A long-only portfolio of 400 assets, by SLSQP and by pvmin. Only `method=` differs."""

import time

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from pvmin import pvm

Array = NDArray[np.float64]

ASSETS, FACTORS, RISK_AVERSION = 400, 10, 10.0

rng = np.random.default_rng(0)
loadings = rng.normal(0, 0.04, (ASSETS, FACTORS))
loadings[:, 0] = rng.normal(0.16, 0.04, ASSETS)
covariance = loadings @ loadings.T + np.diag(rng.uniform(0.15, 0.45, ASSETS) ** 2)
expected_return = rng.normal(0.07, 0.02, ASSETS)


def cost(w: Array) -> float:
    return float(RISK_AVERSION / 2 * w @ covariance @ w - expected_return @ w)


def gradient(w: Array) -> Array:
    return RISK_AVERSION * (covariance @ w) - expected_return


def gap(w: Array) -> float:
    """No portfolio costs less than `cost(w)` minus this. pvmin reports it as `result.gap`."""
    slopes = gradient(w)
    return float(slopes @ w - slopes.min())


if __name__ == "__main__":
    print(
        f"{ASSETS} assets\n{'method':8}{'seconds':>9}{'value':>16}{'gap':>10}{'held':>6}  success"
    )
    for name, method in (("SLSQP", "SLSQP"), ("pvmin", pvm)):
        start = time.perf_counter()
        result = minimize(
            cost,
            np.full(ASSETS, 1 / ASSETS),
            jac=gradient,
            method=method,
            bounds=[(0, 1)] * ASSETS,
            constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        )
        seconds, held = time.perf_counter() - start, (result.x > 1e-9).sum()
        figures = f"{seconds:9.3f}{result.fun:16.10f}{gap(result.x):10.1e}{held:6}"
        print(f"{name:8}{figures}  {result.success}")
