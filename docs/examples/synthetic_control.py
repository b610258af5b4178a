"""The effect of a policy on one region, against a weighted average of untreated regions.

The weights are fitted to the periods before the policy. The call is plain SLSQP code, with a dict
constraint and no jac.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from pvmin import pvm

Array = NDArray[np.float64]

DONORS, BEFORE, AFTER, TRUE_EFFECT = 40, 60, 12, -5.0

rng = np.random.default_rng(0)
trends = rng.normal(size=(BEFORE + AFTER, 4)).cumsum(axis=0)
donors = 100 + trends @ rng.normal(size=(4, DONORS)) + rng.normal(size=(BEFORE + AFTER, DONORS))
treated = donors[:, :3] @ [0.5, 0.3, 0.2] + rng.normal(0, 0.2, BEFORE + AFTER)
treated[BEFORE:] += TRUE_EFFECT


def misfit(weights: Array) -> float:
    return float(np.mean((treated[:BEFORE] - donors[:BEFORE] @ weights) ** 2))


if __name__ == "__main__":
    result = minimize(
        misfit,
        np.full(DONORS, 1 / DONORS),
        method=pvm,
        bounds=[(0, 1)] * DONORS,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
    )
    effect = np.mean(treated[BEFORE:] - donors[BEFORE:] @ result.x)
    print(result.message)
    for donor in np.flatnonzero(result.x > 0.05):
        print(f"donor {donor}: weight {result.x[donor]:.2f}")
    print(f"estimated effect {effect:.2f}, true effect {TRUE_EFFECT:.2f}")
