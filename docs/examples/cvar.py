"""The portfolio with the least mean loss on its worst days (CVaR), written with `np.sort`.

The objective has a kink wherever two days swap places at the edge of the tail, and there is no
`jac`. Rockafellar and Uryasev's linear program, with one more variable a day, checks the answer.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog, minimize

from pvmin import pvm

Array = NDArray[np.float64]

ASSETS, DAYS, WORST = 10, 500, 25

rng = np.random.default_rng(0)
losses = rng.standard_t(4, (DAYS, ASSETS)) * rng.uniform(0.005, 0.02, ASSETS)
losses += rng.standard_t(4, (DAYS, 1)) * rng.uniform(0.002, 0.01, ASSETS)


def cvar(w: Array) -> float:
    return float(np.sort(losses @ w)[-WORST:].mean())


def by_linear_program() -> float:
    """Its variables are the weights, a threshold, and each day's loss beyond the threshold."""
    lp = linprog(
        np.r_[np.zeros(ASSETS), 1, np.full(DAYS, 1 / WORST)],
        A_ub=np.c_[losses, -np.ones(DAYS), -np.eye(DAYS)],
        b_ub=np.zeros(DAYS),
        A_eq=[np.r_[np.ones(ASSETS), np.zeros(1 + DAYS)]],
        b_eq=[1],
        bounds=[(0, 1)] * ASSETS + [(None, None)] + [(0, None)] * DAYS,
    )
    return float(lp.fun)


if __name__ == "__main__":
    equal = np.full(ASSETS, 1 / ASSETS)
    result = minimize(
        cvar,
        equal,
        method=pvm,
        bounds=[(0, 1)] * ASSETS,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
    )
    best = by_linear_program()
    print(result.message)
    print(f"CVaR falls from {cvar(equal):.5%} with equal weights to {result.fun:.5%}.")
    print(f"The linear program gives {best:.5%}.")
    print("weights", result.x.round(3))
    assert result.success and abs(result.fun - best) < 1e-5 * best
