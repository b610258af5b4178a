"""A controller's starts: states near 0, which curved equalities tie to a bounded input."""

import numpy as np
from scipy.optimize import Bounds, minimize

from pvmin import minimize_pvm

HORIZON, DT = 10, 0.15
WEIGHTS = np.tile([0.1, 1], HORIZON)


def pendulum(angle):
    """The input and the angle at each stage, in turn."""

    def defects(z):
        before = np.r_[angle, z[1:-2:2]]
        return z[1::2] - before - DT * (np.sin(before + 0.5) - np.sin(0.5) + z[::2])

    def jacobian(z):
        return np.array([defects(z + 1e-30j * e).imag * 1e30 for e in np.eye(len(z))]).T

    return {
        "fun": lambda z: WEIGHTS @ z**2,
        "jac": lambda z: 2 * WEIGHTS * z,
        "bounds": Bounds(np.tile([-2, -np.inf], HORIZON), np.tile([2, np.inf], HORIZON)),
        "constraints": {"type": "eq", "fun": defects, "jac": jacobian},
    }


def test_a_few_iterations_answer_a_disturbance_from_rest():
    settled = 1e-4 * np.cos(np.arange(2 * HORIZON))
    best = minimize(**pendulum(0.2), x0=settled, method="SLSQP", tol=1e-14)
    result = minimize_pvm(**pendulum(0.2), x0=settled, maxiter=5)
    assert result.maxcv <= 1e-3 and result.fun <= 1.05 * best.fun
