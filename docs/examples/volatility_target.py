"""The highest expected return at a volatility of 12%: a nonlinear constraint, and no derivatives.

Short sales are allowed, so Merton's closed form for the frontier checks the answer.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from pvmin import pvm

Array = NDArray[np.float64]

ASSETS, TARGET = 12, 0.12

rng = np.random.default_rng(0)
market = rng.normal(0.1, 0.04, ASSETS)
covariance = np.outer(market, market) + np.diag(rng.uniform(0.1, 0.3, ASSETS) ** 2)
expected_return = rng.normal(0.07, 0.02, ASSETS)


def volatility(w: Array) -> float:
    return float(np.sqrt(w @ covariance @ w))


def closed_form() -> Array:
    """The least risky portfolio, plus as much of a self-financing tilt as the target allows."""
    safest = np.linalg.solve(covariance, np.ones(ASSETS))
    safest /= safest.sum()
    tilt = np.linalg.solve(covariance, expected_return - expected_return @ safest)
    weights: Array = safest + np.sqrt(TARGET**2 - volatility(safest) ** 2) / volatility(tilt) * tilt
    return weights


if __name__ == "__main__":
    result = minimize(
        lambda w: -expected_return @ w,
        np.full(ASSETS, 1 / ASSETS),
        method=pvm,
        constraints=[
            {"type": "eq", "fun": lambda w: w.sum() - 1},
            {"type": "ineq", "fun": lambda w: TARGET - volatility(w)},
        ],
    )
    best = expected_return @ closed_form()
    print(result.message)
    print(f"Expected return {-result.fun:.4%} at a volatility of {volatility(result.x):.4%}.")
    print(f"The closed form gives {best:.4%}.")
    print(f"One more point of volatility would earn {result.multipliers[1]:.2f} points of return.")
    assert result.success and abs(-result.fun - best) < 1e-7
